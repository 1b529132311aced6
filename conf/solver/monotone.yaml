name: monotone
iterations: null
tolerance: null
