name: unrolled
iterations: null
checkpoint: null  # a shipped network's name, or a path; by default the best for the problem
