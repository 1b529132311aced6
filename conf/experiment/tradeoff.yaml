# @package _global_
# γ: mismatch against WISL.
defaults:
  - override /problem: focus
constructions: false
plots: false
solver:
  iterations: 1000
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      problem.gamma: 0.01,0.03,0.1,0.3,0.5,0.7,0.9,0.97,0.99,0.999
      seed: 0,1,2,3
