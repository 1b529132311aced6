# A small sonar in water, which focuses at 1 m and keeps its sidelobes low for half a metre around.
array:
  antennas: 32
band:
  carrier_hz: 200.0e+3
  bandwidth_hz: 40.0e+3
  samples: 128
  wave_speed_mps: 1500
target:
  foci:
    - {angle_deg: 20, range_m: 1.0}
match: foci
sidelobes_of: foci
lags: [[1, 27]]
require: {sidelobes_db: -40}
