format_version: 1
command: solve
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
    antennas: 6
    rows: null
    spacing_m: null
    origin: null
    positions_m: null
  band:
    carrier_hz: 140000000000.0
    bandwidth_hz: 4000000000.0
    samples: 10
  steering: spherical
  wideband: false
  grid:
    angles_deg:
      start: -90
      stop: 90
      count: null
      count_per_antenna: 2
      even_in: sine
      endpoint: false
    ranges_m:
      start: 0.08333333333333333
      stop: 1
      count: 6
      even_in: inverse
      relative_to: fraunhofer
    elevations_deg: null
  target:
    foci:
    - angle_deg: 20
      range_m: 0.006
    sectors: null
    pattern: null
    values: null
  cell_weights: null
  lags:
  - - 1
    - 3
  gamma: 0.5
  scaling: normalized
  phase_levels: null
  sidelobe_norm: integrated
  stop_bands_hz: null
  stop_weight: 20
read:
  variable: null
  values: null
  levels: null
  layout: null
  columns: null
  decimal: null
  header: null
  max_mb: null
seed: 0
starts: 1
x0: null
precision: complex128
memory_gb: null
export: []
plots: false
solver:
  name: exact
  iterations: 3
  tolerance: null
  rho: 2.0
  rho_unit: paper
  schedule: simultaneous
  loading: eig
