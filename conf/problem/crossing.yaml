# A parking radar as it can be built. It lights two spots that have a size, spares a lorry in the
# next lane, and does so on 95 of 100 arrays with ordinary errors of calibration.
array:
  antennas: 256
band:
  carrier_hz: 140.0e+9
  bandwidth_hz: 4.0e+9
  samples: 1024
correlation: periodic
target:
  foci:
    - {angle_deg: -15, range_m: 1.2, width_deg: 0.4, depth_m: 0.24}
    - {angle_deg: 20, range_m: 2.0, width_deg: 0.4, depth_m: 0.4}
match: foci
nulls:
  - {angles_deg: [28, 40], ranges_m: [8, 30]}
sidelobes_of: foci
lags: [[2, 100]]
max_speed_mps: 30
tolerances: {gain_db: 0.5, phase_deg: 3}
require: {sidelobes_db: -50, null_db: -36}
