name: auto        # the algorithm, which solver=NAME sets
iterations: null  # a cap on gradient evaluations; by default it follows the size
tolerance: null   # stop once 20 iterations gain no more than this share
