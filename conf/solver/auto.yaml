name: auto        # the algorithm, which solver=NAME sets
iterations: null  # a cap on gradient evaluations; by default it follows the size
checkpoint: null  # a network to run first: a shipped one's name, or a path
module: null      # the class of your own network, such as mine.Own
arguments: null   # arguments of its constructor, which override those in the checkpoint
tolerance: null   # stop once 20 iterations change the objective by at most this fraction
