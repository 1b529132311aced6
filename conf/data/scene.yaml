# The array, band and grid of `problem`, with targets of its kind drawn at random.
batch_size: 8
held_out_batches: 4
families:
  - problem: ${problem}
    foci: [1, 3]
    vary: {}
