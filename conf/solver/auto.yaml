name: auto
iterations: null
tolerance: null
