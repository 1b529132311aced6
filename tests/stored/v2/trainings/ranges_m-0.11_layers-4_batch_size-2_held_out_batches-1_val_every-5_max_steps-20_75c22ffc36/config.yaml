format_version: 1
command: train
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
    ranges_m:
    - 0.1
    - 1
  null_weight: 20
  require: null
seed: 0
data:
  batch_size: 2
  held_out_batches: 1
  families:
  - problem:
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
        ranges_m:
        - 0.1
        - 1
      null_weight: 20
      require: null
    foci:
    - 1
    - 3
    vary: {}
model:
  name: general
  layers: 4
  gradient: evolution
  noise: 0.15
  backprop_steps: 0
  learning_rate: 0.015
  early_weight: 0.3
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
