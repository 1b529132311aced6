name: lbfgs
iterations: null
tolerance: null
