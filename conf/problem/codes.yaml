# A set of codes judged by their correlations alone.
array:
  antennas: 4
band:
  carrier_hz: 77.0e+9
  bandwidth_hz: 1.0e+9
  samples: 64
lags: all
gamma: 0
