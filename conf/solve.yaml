defaults:
  - base/common
  - base/problem@problem
  - base/read@read
  - _self_
  - problem: thz
  - solver: auto
  - experiment: null

seed: 0               # of the random start
starts: 1             # how many starts to try as one batch
constructions: true   # let auto start from chirps and textbook codes; false for random starts
x0: null              # a waveform's file, to start from
like: null            # a result's folder, whose codes are steered to these foci as the start
precision: complex64  # complex64 or complex128
memory_gb: null       # a budget for the tensors
export: []            # any of mat, csv, sigmf_cf32, sigmf_ci16, sigmf_ci8, iq, iq8
full_scale: null      # the whole number that stands for 1 in them, such as 2047
plots: true           # draw the figures
