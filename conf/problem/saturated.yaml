# A radar whose amplifiers run saturated. It is sampled at twice its bandwidth, so that its envelope
# is constant between the samples too, and its power stays in its band.
array:
  antennas: 64
band:
  carrier_hz: 140.0e+9
  bandwidth_hz: 4.0e+9
  sample_rate_hz: 8.0e+9
  samples: 512
correlation: periodic
target:
  foci:
    - {angle_deg: -15, range_m: 0.6}
    - {angle_deg: 20, range_m: 1.0}
match: foci
nulls:
  - {angles_deg: [35, 40], ranges_m: [3, 10]}
sidelobes_of: foci
lags: [[6, 50]]
max_speed_mps: 30
require: {sidelobes_db: -50, null_db: -37, out_of_band_db: -31, envelope_db: 0.45}
