"""Benchmarks and the named experiments. Run them from the checkout, as `python -m experiments.NAME`."""
