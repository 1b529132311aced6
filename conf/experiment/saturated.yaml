# @package _global_
# saturated, which `python -m experiments.saturated` sets beside a plain design of the same radar.
defaults:
  - override /problem: saturated
plots: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: 0
