# A small radar that follows two moving targets. The shipped network `track` is trained for it.
array:
  antennas: 64
band:
  carrier_hz: 140.0e+9
  bandwidth_hz: 4.0e+9
  samples: 256
grid:  # for the pictures, and for where a training draws its foci
  angles_deg: {start: -55, stop: 55, count: 111}
  ranges_m: {start: 0.3, stop: 3, count: 8, even_in: inverse}
target:
  foci:
    - {angle_deg: -15, range_m: 0.6}
    - {angle_deg: 20, range_m: 1.0}
match: foci
correlation: periodic
sidelobes_of: foci
lags: [[0, 25]]
max_speed_mps: 30
require: {sidelobes_db: -55, gain: 0.9}
