name: unrolled
iterations: null
checkpoint: null
module: null
arguments: null
