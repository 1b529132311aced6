"""A sweep from conf/experiment, and the figure that it leads to."""
