format_version: 1
command: simulate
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
    antennas: null
    rows: null
    spacing_m: null
    origin: null
    positions_m: null
    element: null
    calibration: null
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
    carrier_hz: null
    bandwidth_hz: null
    sample_rate_hz: null
    samples: null
    wave_speed_mps: null
  steering: spherical
  wideband: true
  spreading: false
  bin_order: null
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
  correlation: aperiodic
  max_speed_mps: null
  doppler: null
  sidelobes_of: antennas
  match: each_bin
  nulls: null
  null_weight: 20
  tolerances:
    gain_db: null
    phase_deg: null
    delay_s: null
    failed: null
    share: null
  require:
    sidelobes_db: null
    outside_db: null
    null_db: null
    stop_band_db: null
    stop_band_peak_db: null
    gain: null
    envelope_db: null
    out_of_band_db: null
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
waveform: result
targets:
- angle_deg: 20
  range_m: 0.1
  speed_mps: 5
looks: null
receive: array
window: hann
filter: matched
taps: null
max_loss_db: null
noise_db: null
false_alarm: 1.0e-06
seed: 0
periods: 4
interval_s: null
drawn_array: null
plots: false
