"""Solvers and networks side by side, on the same held-out problems and from the same starts."""
