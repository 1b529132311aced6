# @package _global_
# Each solver on `focus`, from the same random starts. `nfunroll compare experiment=depth` does
# that on held-out problems, and draws the objective against layers and against time.
defaults:
  - override /problem: focus
constructions: false
plots: false
solver:
  iterations: 300
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: exact_bound,monotone,unrolled_rho_gamma,unrolled,auto
      seed: range(8)
