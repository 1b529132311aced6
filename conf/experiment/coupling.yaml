# @package _global_
# ρ against the schedule, on the paper's problem.
defaults:
  - override /problem: paper
  - override /solver: exact_bound
precision: complex128
plots: false
solver:
  iterations: 400
  rho_unit: loading
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver.schedule: simultaneous,alternating
      solver.rho: 0.00001,0.001,0.01,0.03,0.1,0.2,0.3,0.5,1,2,4
      seed: 0,1,2
