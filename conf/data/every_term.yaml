# Every smooth term, at small sizes, around the two standard families and `street`.
batch_size: 8
held_out_batches: 4
families:
  - {problem: focus, weight: 8, batch_size: 12}
  - {problem: paper, weight: 4, batch_size: 32}
  - problem: focus
    weight: 5
    vary:
      array.antennas: [5, 10, 28]
      band.samples: [40, 96]
      lags: [[[1, 4]], [[1, 12]], [[0, 6]], [[4, 20]], all]
      gamma: [0.1, 0.4, 0.7, 0.95]
      correlation: [aperiodic, periodic]
  - problem: focus
    weight: 2
    batch_size: 4
    vary:
      wideband: [true]
      array.antennas: [20, 36]
      band.samples: [40]
      band.bandwidth_hz: [20.0e+9]
      lags: [[[4, 10]]]
      gamma: [0.7, 0.95]
      stop_bands_hz: [null, [[143.0e+9, 145.0e+9]]]
  - problem: paper
    weight: 2
    batch_size: 12
    vary:
      array.antennas: [3, 6, 12]
      band.samples: [40, 160]
      lags: [[[1, 10]], all]
      gamma: [0.2, 0.8]
  - problem: focus
    weight: 2
    vary:
      array.antennas: [6, 10]
      band.samples: [40, 96]
      correlation: [aperiodic, periodic]
      doppler: [0.03, 0.4]
  - problem: focus
    weight: 5
    vary:
      array.antennas: [10, 28]
      band.samples: [40, 96]
      lags: [[[1, 6]], [[0, 12]]]
      match: [each_bin, band_mean, foci]
      sidelobes_of: [antennas, foci]
      correlation: [aperiodic, periodic]
  - problem: focus
    weight: 3
    vary:
      array.antennas: [6, 10, 28]
      band.samples: [40, 96]
      match: [band_mean, band_mean, each_bin]
      gamma: [0.5, 0.9, 1]
      target:
        - {sectors: [{angles_deg: [-25, 25]}]}
        - {sectors: [{angles_deg: [-50, -30]}, {angles_deg: [10, 30]}]}
    move_sectors: true
  - problem: focus
    weight: 2
    vary:
      array.antennas: [10, 28]
      band.samples: [40, 96]
      match: [each_bin, band_mean, foci]
      nulls: [[{angles_deg: [50, 60]}], [{angles_deg: [0, 0]}]]
      null_weight: [5, 20, 60]
  - problem: focus
    weight: 2
    vary:
      array.antennas: [6, 20]
      band.samples: [40, 96]
      match: [each_bin, band_mean, foci]
      stop_bands_hz: [[[140.5e+9, 140.9e+9]], [[138.0e+9, 139.0e+9]]]
      stop_weight: [5, 20]
  - problem: focus
    weight: 3
    stand_ins: [0.03, 3]
    vary:
      array.antennas: [6, 20]
      band.samples: [40, 96]
      match: [each_bin, each_bin, band_mean, foci]
  - problem: street
    weight: 7
    batch_size: 4
    vary:
      require: [null]
      array.antennas: [24, 40]
      band.samples: [96, 200]
      band.bandwidth_hz: [4.0e+9, 20.0e+9]
      grid: [{angles_deg: [-40, 0, 40], ranges_m: [0.012, 0.05]}]
      nulls: [[{angles_deg: [20, 20], ranges_m: [0.25, 1]}], [{angles_deg: [35, 41], ranges_m: [0.3, 1]}]]
      lags: [[[0, 10]], [[0, 22]]]
      max_speed_mps: [30, 150]
  - problem: street
    weight: 1
    batch_size: 4
    vary:
      require: [null]
      array.antennas: [24, 72]
      band.samples: [96]
      grid: [{angles_deg: [-40, 0, 40], ranges_m: [0.05, 0.3]}]
      nulls: [null, [{angles_deg: [35, 38], ranges_m: [1, 3]}]]
      lags: [[[0, 10]]]
      correlation: [aperiodic, periodic]
  - problem: codes
    weight: 4
    vary:
      array.antennas: [1, 3, 6]
      band.samples: [40, 160]
      lags: [[[1, 6]], [[0, 16]], all]
      correlation: [aperiodic, periodic]
      doppler: [null, 0.05]
  - problem: codes
    weight: 1
    vary:
      array.antennas: [1, 3]
      band.samples: [40, 160]
      lags: [[[0, 8]], all]
      stop_bands_hz: [[[77.1e+9, 77.2e+9]]]
