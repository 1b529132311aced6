# Many sizes, lag zones and trade-offs, around the two standard families.
batch_size: 12
held_out_batches: 4
families:
  - {problem: focus, weight: 10}
  - {problem: paper, weight: 7, batch_size: 48}
  - problem: focus
    weight: 7
    batch_size: 8
    vary:
      array.antennas: [5, 6, 10, 12]
      band.samples: [40, 48, 96, 192]
      lags: [[[1, 4]], [[1, 12]], [[0, 6]], [[4, 20]], all]
      gamma: [0.1, 0.3, 0.7, 0.95]
  - problem: focus
    weight: 3
    batch_size: 4
    vary:
      array.antennas: [24, 40]
      band.samples: [40, 80]
      lags: [[[1, 6]], [[3, 12]], all]
      gamma: [0.3, 0.7, 0.95]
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
  - problem: paper
    weight: 3
    batch_size: 12
    vary:
      array.antennas: [3, 6, 12]
      band.samples: [40, 160]
      lags: [[[1, 10]], all]
      gamma: [0.2, 0.8]
  - problem: codes
    weight: 3
    batch_size: 8
    vary:
      array.antennas: [1, 3, 6]
      band.samples: [40, 160]
      lags: [[[1, 6]], [[0, 16]], all]
