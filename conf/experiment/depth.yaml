# @package _global_
# The objective against layers and against time.
defaults:
  - override /problem: focus
plots: false
solver:
  iterations: 300
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: exact_bound,monotone,unrolled_rho_gamma,unrolled,auto
      seed: range(8)
