array: {antennas: 12}
band: {carrier_hz: 77.0e+9, bandwidth_hz: 1.0e+9, samples: 32}
target:
  foci: [{angle_deg: 20, range_m: 0.1, width_deg: 2, depth_m: 0.01}]
nulls: [{angles_deg: [-40, -30]}]
match: foci
correlation: periodic
sidelobes_of: foci
lags: [[1, 3]]
max_speed_mps: 30
chains: 4
shifter_levels: 16
tolerances: {gain_db: 0.2, phase_deg: 2}
require: {sidelobes_db: -25, null_db: -15, gain: 0.5}
