# Many sizes, lag zones and trade-offs, around the two standard families.
batch_size: 12
held_out_batches: 4
families:
  - {problem: focus, weight: 5}
  - {problem: paper, weight: 4, batch_size: 48}
  - problem: focus
    weight: 4
    vary:
      array.antennas: [4, 6, 8, 12]
      band.samples: [32, 48, 96, 192]
      lags: [[[1, 4]], [[1, 12]], [[0, 6]], [[4, 20]], all]
      gamma: [0.1, 0.3, 0.7, 0.95]
  - problem: focus
    weight: 2
    batch_size: 4
    vary:
      array.antennas: [24, 40]
      band.samples: [32, 64]
      lags: [[[1, 6]], [[3, 12]], all]
      gamma: [0.2, 0.5, 0.9]
  - problem: paper
    weight: 1
    batch_size: 16
    vary:
      array.antennas: [3, 6, 12]
      band.samples: [32, 128]
      lags: [[[1, 10]], all]
      gamma: [0, 0.2, 0.8]
