"""Descents, and the layers as solvers. Each is a generator of iterates; `driver` owns the loop that runs them."""
