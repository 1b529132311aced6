# The paper's setting, with its target of 1 in one cell.
array:
  antennas: 4
band:
  carrier_hz: 1.0e+9
  bandwidth_hz: 200.0e+6
  samples: 64
steering: fresnel
wideband: false
grid:
  angles_deg: {start: -81, stop: 90, count: 20}
  ranges_m: {start: 0.1, stop: 1.0, count: 10}
target:
  sectors:
    - {angles_deg: [36, 36], ranges_m: [0.5, 0.5], power: 1}
lags: all
gamma: 0.5
scaling: paper
