name: auto        # the algorithm, which solver=NAME sets
iterations: null  # a cap on gradient evaluations; by default it follows the size
checkpoint: null  # a network to run first: a shipped one's name, or a path
tolerance: null   # stop once 20 iterations gain no more than this share
