# A small narrowband array. Its grid follows the number of antennas.
array:
  antennas: 16
band:
  carrier_hz: 140.0e+9
  bandwidth_hz: 4.0e+9
  samples: 64
steering: spherical
wideband: false
grid:
  angles_deg: {start: -90, stop: 90, count: null, count_per_antenna: 2, even_in: sine, endpoint: false}
  ranges_m: {start: 0.08333333333333333, stop: 1, count: 6, even_in: inverse, relative_to: fraunhofer}
target:
  foci:
    - {angle_deg: 22, range_m: 0.045}
    - {angle_deg: -30, range_m: 0.075}
lags: [[1, 8]]
gamma: 0.5
