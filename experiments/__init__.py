"""Benchmarks, named experiments and examples. Each runs as `python -m experiments.NAME`."""
