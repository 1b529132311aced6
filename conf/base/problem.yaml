# Every key of a problem, so that each can be set from the command line. See docs/configs.md.
array: {antennas: null, rows: null, spacing_m: null, origin: null, positions_m: null}
band: {carrier_hz: null, bandwidth_hz: null, samples: null}
steering: spherical
wideband: true
grid: {angles_deg: null, ranges_m: null, elevations_deg: null}
target: {foci: null, sectors: null, pattern: null, values: null}
cell_weights: null
lags: all
gamma: 0.5
scaling: normalized
phase_levels: null
sidelobe_norm: integrated
stop_bands_hz: null
stop_weight: 20
