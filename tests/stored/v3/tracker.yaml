array: {antennas: 8}
band: {carrier_hz: 77.0e+9, bandwidth_hz: 1.0e+9, samples: 32}
target:
  foci: [{angle_deg: -15, range_m: 0.04}, {angle_deg: 20, range_m: 0.06}]
match: foci
correlation: periodic
sidelobes_of: foci
lags: [[0, 3]]
max_speed_mps: 30
