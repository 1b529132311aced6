format_version: 1
command: train
versions:
  nfunroll: 0.3.0
  python: 3.11.7
  torch: 2.13.0+cpu
  numpy: 2.4.6
  scipy: 1.17.1
  lightning: 2.6.6
  hydra-core: 1.3.8
device: auto
problem:
  array:
    antennas: 8
    rows: null
    spacing_m: null
    origin: null
    positions_m: null
  chains: null
  shifter_levels: null
  receivers:
    antennas: null
    rows: null
    spacing_m: null
    origin: null
    positions_m: null
    offset_m: null
  band:
    carrier_hz: 77000000000.0
    bandwidth_hz: 1000000000.0
    samples: 32
    wave_speed_mps: null
  steering: spherical
  wideband: true
  grid:
    angles_deg: null
    ranges_m: null
    elevations_deg: null
  target:
    foci:
    - angle_deg: -15
      range_m: 0.04
    - angle_deg: 20
      range_m: 0.06
    sectors: null
    pattern: null
    values: null
  cell_weights: null
  lags:
  - - 0
    - 3
  gamma: 0.5
  scaling: normalized
  phase_levels: null
  sidelobe_norm: integrated
  stop_bands_hz: null
  stop_weight: 20
  correlation: periodic
  max_speed_mps: 30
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
    sidelobes_db: null
    outside_db: null
    null_db: null
    stop_band_db: null
    stop_band_peak_db: null
    gain: null
seed: 0
data:
  batch_size: 2
  held_out_batches: 1
  families:
  - problem:
      array:
        antennas: 8
        rows: null
        spacing_m: null
        origin: null
        positions_m: null
      chains: null
      shifter_levels: null
      receivers:
        antennas: null
        rows: null
        spacing_m: null
        origin: null
        positions_m: null
        offset_m: null
      band:
        carrier_hz: 77000000000.0
        bandwidth_hz: 1000000000.0
        samples: 32
        wave_speed_mps: null
      steering: spherical
      wideband: true
      grid:
        angles_deg: null
        ranges_m: null
        elevations_deg: null
      target:
        foci:
        - angle_deg: -15
          range_m: 0.04
        - angle_deg: 20
          range_m: 0.06
        sectors: null
        pattern: null
        values: null
      cell_weights: null
      lags:
      - - 0
        - 3
      gamma: 0.5
      scaling: normalized
      phase_levels: null
      sidelobe_norm: integrated
      stop_bands_hz: null
      stop_weight: 20
      correlation: periodic
      max_speed_mps: 30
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
        sidelobes_db: null
        outside_db: null
        null_db: null
        stop_band_db: null
        stop_band_peak_db: null
        gain: null
    foci:
    - 2
    - 2
    vary: {}
model:
  name: steered
  layers: 3
  gradient: backprop
  learning_rate: 0.02
  activation_checkpointing: false
trainer:
  max_steps: 20
  val_every: 5
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  log_every_n_steps: 10
logger:
  name: csv
