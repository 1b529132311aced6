# A wideband automotive array that focuses on two objects close by.
array:
  antennas: 64
band:
  carrier_hz: 140.0e+9
  bandwidth_hz: 14.0e+9
  samples: 128
steering: spherical
wideband: true
grid:
  angles_deg: {start: -90, stop: 90, count: null, count_per_antenna: 2, even_in: sine, endpoint: false}
  ranges_m: {start: 0.15, stop: 4.0, count: 8, even_in: inverse}
target:
  foci:
    - {angle_deg: 35, range_m: 0.25}
    - {angle_deg: -20, range_m: 0.5}
lags: [[5, 16]]
gamma: 0.9
