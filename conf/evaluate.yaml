defaults:
  - base/common
  - base/problem@problem
  - base/read@read
  - _self_
  - problem: null

waveform: null
precision: complex128
memory_gb: null
export: []            # any of npy, mat, csv, sigmf_cf32, sigmf_ci16, iq
plots: true
