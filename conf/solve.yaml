defaults:
  - base/common
  - base/problem@problem
  - base/read@read
  - _self_
  - problem: thz
  - solver: auto
  - experiment: null

seed: 0
starts: 1
x0: null              # a waveform's file, to start from
precision: complex64
memory_gb: null
export: []            # any of mat, csv, sigmf_cf32, sigmf_ci16, iq
plots: true
