defaults:
  - base/common
  - base/problem@problem
  - base/read@read
  - _self_
  - problem: null

waveform: null         # the file or the result's folder to score
precision: complex128  # complex64 or complex128
memory_gb: null        # a budget for the tensors
export: []             # any of npy, mat, csv, sigmf_cf32, sigmf_ci16, sigmf_ci8, iq, iq8
full_scale: null       # the whole number that stands for 1 in them, such as 2047
plots: true            # draw the figures
