array:
  antennas: 6
  element: {cosine: 1}
  calibration: {gain_db: [0, 0.2, -0.2, 0.1, 0, -0.1], phase_deg: [0, 5, -5, 10, 0, -10]}
band: {carrier_hz: 77.0e+9, bandwidth_hz: 1.0e+9, sample_rate_hz: 2.0e+9, samples: 48}
spreading: true
target:
  foci: [{angle_deg: 20, range_m: 0.1}]
match: foci
correlation: periodic
sidelobes_of: foci
lags: [[4, 8]]
require: {sidelobes_db: -25, gain: 0.5, envelope_db: 1, out_of_band_db: -20}
