# @package _global_
# The paper's experiment as printed, and again with a target that its array can reach.
defaults:
  - override /solver: exact
precision: complex128
plots: false
solver:
  iterations: 1000
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      problem: paper,paper_reachable
