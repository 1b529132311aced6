# @package _global_
# track, solved once. `python -m experiments.track` then follows two moving targets from there.
defaults:
  - override /problem: track
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: 0
