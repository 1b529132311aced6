format_version: 1
command: solve
versions:
  nfunroll: 0.4.0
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
    element:
      cosine: 1
    calibration:
      gain_db:
      - 0
      - 0.2
      - -0.2
      - 0.1
      - 0
      - -0.1
      phase_deg:
      - 0
      - 5
      - -5
      - 10
      - 0
      - -10
  chains: null
  shifter_levels: null
  receivers:
    antennas: null
    rows: null
    spacing_m: null
    origin: null
    positions_m: null
    element: null
    calibration: null
    offset_m: null
  band:
    carrier_hz: 77000000000.0
    bandwidth_hz: 1000000000.0
    sample_rate_hz: 2000000000.0
    samples: 48
    wave_speed_mps: null
  steering: spherical
  wideband: true
  spreading: true
  bin_order: null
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
  - - 4
    - 8
  gamma: 0.5
  scaling: normalized
  phase_levels: null
  sidelobe_norm: integrated
  stop_bands_hz: null
  stop_weight: 20
  correlation: periodic
  max_speed_mps: null
  doppler: null
  sidelobes_of: foci
  match: foci
  nulls: null
  null_weight: 20
  tolerances:
    gain_db: null
    phase_deg: null
    delay_s: null
    failed: null
    share: null
  require:
    sidelobes_db: -25
    outside_db: null
    null_db: null
    stop_band_db: null
    stop_band_peak_db: null
    gain: 0.5
    envelope_db: 1
    out_of_band_db: -20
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
  shifters: null
seed: 0
starts: 1
constructions: true
x0: null
like: null
precision: complex64
memory_gb: null
export: []
full_scale: null
plots: false
solver:
  name: auto
  iterations: 200
  checkpoint: null
  module: null
  arguments: null
  tolerance: null
