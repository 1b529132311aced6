format_version: 1
command: train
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
    antennas: 4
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
    carrier_hz: 140000000000.0
    bandwidth_hz: 4000000000.0
    sample_rate_hz: null
    samples: 12
    wave_speed_mps: null
  steering: spherical
  wideband: false
  spreading: false
  bin_order: null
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
    - angle_deg: 22
      range_m: 0.045
    - angle_deg: -30
      range_m: 0.075
    sectors: null
    pattern: null
    values: null
  cell_weights: null
  lags:
  - - 1
    - 8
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
seed: 0
data:
  batch_size: 4
  held_out_batches: 1
  families:
  - problem:
      array:
        antennas: 4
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
        carrier_hz: 140000000000.0
        bandwidth_hz: 4000000000.0
        sample_rate_hz: null
        samples: 12
        wave_speed_mps: null
      steering: spherical
      wideband: false
      spreading: false
      bin_order: null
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
        - angle_deg: 22
          range_m: 0.045
        - angle_deg: -30
          range_m: 0.075
        sectors: null
        pattern: null
        values: null
      cell_weights: null
      lags:
      - - 1
        - 8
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
    foci:
    - 1
    - 3
    vary: {}
model:
  name: own
  module: stored_networks.Own
  arguments:
    layers: 3
  layers: null
  gradient: backprop
  learning_rate: 0.02
trainer:
  max_steps: 20
  val_every: 5
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  log_every_n_steps: 10
  accumulate_grad_batches: 1
logger:
  name: csv
