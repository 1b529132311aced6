# Four binary codes that repeat, with low sidelobes out to 4.8 m at closing speeds of up to 55 m/s.
array:
  antennas: 4
band:
  carrier_hz: 79.0e+9
  bandwidth_hz: 1.0e+9
  samples: 1024
gamma: 0
correlation: periodic
lags: [[0, 32]]
max_speed_mps: 55
phase_levels: 2
sidelobe_norm: peak
