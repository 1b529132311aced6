format_version: 1
command: evaluate
versions:
  nfunroll: 0.1.0
  python: 3.11.7
  torch: 2.13.0+cpu
  numpy: 2.4.6
  scipy: 1.17.1
  lightning: 2.6.6
  hydra-core: 1.3.8
device: auto
problem:
  array:
    antennas: null
    rows: null
    spacing_m: null
    origin: null
    positions_m: null
  band:
    carrier_hz: null
    bandwidth_hz: null
    samples: null
  steering: spherical
  wideband: true
  grid:
    angles_deg: null
    ranges_m: null
    elevations_deg: null
  target:
    foci: null
    sectors: null
    pattern: null
    values: null
  cell_weights: null
  lags: all
  gamma: 0.5
  scaling: normalized
  phase_levels: null
  sidelobe_norm: integrated
  stop_bands_hz: null
  stop_weight: 20
read:
  variable: waveform
  values: null
  levels: null
  layout: null
  columns: null
  decimal: null
  header: null
  max_mb: null
waveform: waveform.mat
precision: complex128
memory_gb: null
export: []
plots: false
