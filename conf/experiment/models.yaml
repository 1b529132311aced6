# @package _global_
# thz, designed under each steering model.
defaults:
  - override /problem: thz
constructions: false
plots: false
problem:
  array:
    origin: centre   # for Fresnel too, so that every model aims at the same two points
solver:
  iterations: 400
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      problem.steering: far,fresnel,spherical
      problem.wideband: false,true
