# @package _global_
defaults:
  - _self_
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

# `--help` prints the comment beside each key, here and in the other configs.
out: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}  # the folder to write to
overwrite: false  # replace an earlier result in that folder
device: auto      # auto, cpu, cuda or cuda:INDEX
threads: null     # the most CPU threads; by default all, or a share in a parallel sweep
progress: true    # show a progress bar, or occasional lines in a log

# The command writes its own records, so Hydra's folders and logs are turned off.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: .
  job:
    chdir: false
  callbacks:
    nfunroll:
      _target_: nfunroll.cli.sweep.state.SweepStart
