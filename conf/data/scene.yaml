# The array, band and grid of `problem`, with targets of its kind drawn at random.
batch_size: 8        # problems in a step, on each rank
held_out_batches: 4  # batches of each family for validation, and for test
families:  # each with a problem, a range of foci, a weight, and keys to vary
  - problem: ${problem}
    foci: [1, 3]
    vary: {}
