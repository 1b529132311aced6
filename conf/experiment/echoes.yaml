# @package _global_
# crossing, whose echoes `python -m experiments.echoes` sets beside those of two other designs.
defaults:
  - override /problem: crossing
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: 0
