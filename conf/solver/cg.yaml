name: cg
iterations: null
tolerance: null
