name: can
iterations: null
tolerance: null
