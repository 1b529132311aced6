format_version: 1
command: train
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
    antennas: 4
    rows: null
    spacing_m: null
    origin: null
    positions_m: null
  band:
    carrier_hz: 140000000000.0
    bandwidth_hz: 4000000000.0
    samples: 12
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
      band:
        carrier_hz: 140000000000.0
        bandwidth_hz: 4000000000.0
        samples: 12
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
    foci:
    - 1
    - 3
    vary: {}
model:
  name: momentum
  layers: 4
  gradient: evolution
  noise: 0.1
  backprop_steps: 0
  learning_rate: 0.03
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
