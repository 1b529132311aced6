# @package _global_
# street, whose echoes `python -m experiments.echoes` sets beside those of two other designs.
defaults:
  - override /problem: street
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: 0
