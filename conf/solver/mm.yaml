name: mm
iterations: null
tolerance: null
