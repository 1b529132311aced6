defaults:
  - base/common
  - base/problem@problem
  - base/read@read
  - _self_
  - problem: null

waveform: null         # the file or the result's folder to score
precision: complex128  # complex64 or complex128
memory_gb: null        # a budget for the tensors
export: []             # any of npy, mat, csv, sigmf_cf32, sigmf_ci16, iq
plots: true            # draw the figures
