# @package _global_
defaults:
  - _self_
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
overwrite: false
device: auto      # auto, cpu, cuda or cuda:INDEX
threads: null     # all the cores, or a share of them in a parallel sweep
progress: true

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
  help:
    template: |
      Pick from a group with group=option, and set any key with key=value.

      $APP_CONFIG_GROUPS
      $CONFIG
