defaults:
  - base/common
  - base/problem@problem
  - _self_
  - problem: focus
  - comparison: null

solvers: [exact, unrolled_rho_gamma, lbfgs, cg]  # solvers, checkpoints, or {name: exact, rho: 9}
module: null          # the class of your own network, for its checkpoints among the solvers
problems: 24          # how many held-out problems to draw
iterations: 300       # the evaluations of each solver; a network runs all its layers
own_starts: false     # initialise each solver as `solve` would, and not from common random phases
seed: 0               # the seed of the problems and their initial waveforms
precision: complex64  # complex64 or complex128
family:
  foci: [1, 3]        # the fewest and the most foci of a drawn target
  vary: {}            # for dotted keys of the problem, values to draw from
  batch_size: null    # the most problems that run at once; 1 times them one by one
  move_sectors: null  # whether sectors move, as in training
