name: unrolled
iterations: null
checkpoint: momentum  # a shipped network's name, or a path
