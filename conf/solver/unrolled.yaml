name: unrolled
iterations: null
checkpoint: momentum   # a shipped name, or a path
