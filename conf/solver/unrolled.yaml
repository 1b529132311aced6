name: unrolled
iterations: null
checkpoint: null
