"""The solvers. Each is a generator of iterates; `driver` owns the loop that runs them."""
