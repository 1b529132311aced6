defaults:
  - base/common
  - base/problem@problem
  - base/read@read
  - _self_
  - problem: null

waveform: null     # a result's folder; or a waveform's file, together with a problem
targets: null      # [{angle_deg, range_m, speed_mps, level_db}, ...], a table or YAML of them, or [] for noise alone
looks: null        # [{angle_deg, range_m}, ...] to steer the receiver to; by default the foci
receive: array     # array for the receive array, or one antenna: origin, or an index
window: hann       # the range window: hann, hamming, blackman, taylor or none
filter: matched    # matched, or mismatched for least squares on the weighted lags
taps: null         # the mismatched filter's length; by default three times a pulse's
max_loss_db: null  # the mismatched filter's largest SNR loss
noise_db: null     # the noise power in each received sample, relative to an echo of 0 dB
false_alarm: 1.0e-6  # the detector's probability of a false alarm in one cell
seed: 0            # the seed of the noise
periods: 32        # periods or pulses in the range-speed map
interval_s: null   # the pulse repetition interval; by default it suits the fastest target
drawn_array: null  # transmit with the errors of the k-th random array that tolerances draw, from 0
plots: true        # draw the figures
