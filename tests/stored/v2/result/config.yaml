format_version: 1
command: solve
versions:
  nfunroll: 0.1.0
  python: 3.11.7
  torch: 2.14.1
  numpy: 2.4.6
  scipy: 1.17.1
  lightning: 2.6.6
  hydra-core: 1.3.8
device: auto
problem:
  array:
    antennas: 12
    rows: null
    spacing_m: null
    origin: null
    positions_m: null
  band:
    carrier_hz: 77000000000.0
    bandwidth_hz: 1000000000.0
    samples: 32
  steering: spherical
  wideband: true
  grid:
    angles_deg: null
    ranges_m: null
    elevations_deg: null
  target:
    foci:
    - angle_deg: 20
      range_m: 0.1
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
  stop_bands_hz:
  - - 77300000000.0
    - 77400000000.0
  stop_weight: 20
  correlation: periodic
  max_speed_mps: 30
  doppler: null
  sidelobes_of: foci
  match: foci
  nulls:
  - angles_deg:
    - -40
    - -30
    ranges_m: null
  null_weight: 20
  require:
    sidelobes_db: -25
    null_db: -20
    stop_band_db: -10
    gain: 0.5
read:
  variable: null
  values: null
  levels: null
  layout: null
  columns: null
  decimal: null
  header: null
  length: null
  datatype: null
  full_scale: null
  capture: null
  max_mb: null
seed: 0
starts: 1
constructions: true
x0: null
precision: complex128
memory_gb: null
export: []
full_scale: null
plots: false
solver:
  name: auto
  iterations: 300
  tolerance: null
