array: {antennas: 12}
band: {carrier_hz: 77.0e+9, bandwidth_hz: 1.0e+9, samples: 32}
target:
  foci: [{angle_deg: 20, range_m: 0.1}]
nulls: [{angles_deg: [-40, -30], ranges_m: null}]
stop_bands_hz: [[77.3e+9, 77.4e+9]]
match: foci
correlation: periodic
sidelobes_of: foci
lags: [[1, 3]]
max_speed_mps: 30
require: {sidelobes_db: -25, null_db: -20, stop_band_db: -10, gain: 0.5}
