defaults:
  - base/common
  - base/problem@problem
  - base/read@read
  - _self_
  - problem: thz
  - solver: auto
  - experiment: null

seed: 0               # the seed of the random initial waveform
starts: 1             # the number of initial waveforms to try as one batch
constructions: true   # let auto start from chirps and textbook codes; false for random starts
x0: null              # a waveform's file, to start from
like: null            # an earlier result to start from, after steering its codes to the new foci
precision: complex64  # complex64 or complex128
memory_gb: null       # a memory budget for the tensors
export: []            # any of mat, csv, sigmf_cf32, sigmf_ci16, sigmf_ci8, iq, iq8
full_scale: null      # the integer that represents 1 in an export, such as 2047
plots: true           # draw the figures
