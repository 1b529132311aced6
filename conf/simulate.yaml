defaults:
  - base/common
  - base/problem@problem
  - base/read@read
  - _self_
  - problem: null

waveform: null     # a result's folder; or a waveform's file, together with a problem
targets: null      # [{angle_deg, range_m, speed_mps, level_db}, ...], a table or YAML of them, or [] for noise alone
looks: null        # [{angle_deg, range_m}, ...] to steer the receiver to; by default the foci
receive: array     # its receivers, if it has any; or on one antenna: origin, or its index
window: hann       # over the band: hann, hamming, blackman, taylor or none
filter: matched    # or mismatched: least squares on the weighted lags
taps: null         # the mismatched filter's length; by default three times a pulse's
max_loss_db: null  # the most SNR that it may lose
noise_db: null     # in each sample of each receiver, where an echo of 0 dB has 1
false_alarm: 1.0e-6  # the chance that the detector takes noise in one cell for a target
seed: 0            # of the noise
periods: 32        # periods or pulses in the range-speed map
interval_s: null   # between their starts; by default it suits the fastest speed
drawn_array: null  # transmit with the errors of this array, from 0, of the problem's tolerances
plots: true        # draw the figures
