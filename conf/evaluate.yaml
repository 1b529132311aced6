defaults:
  - base/common
  - base/problem@problem
  - base/read@read
  - _self_
  - problem: null

waveform: null         # the waveform's file, or a result's folder
precision: complex128  # complex64 or complex128
memory_gb: null        # a memory budget for the tensors
export: []             # any of npy, mat, csv, sigmf_cf32, sigmf_ci16, sigmf_ci8, iq, iq8
full_scale: null       # the integer that represents 1 in an export, such as 2047
plots: true            # draw the figures
