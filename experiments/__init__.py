"""Benchmarks and named experiments. Run each from the checkout, as `python -m experiments.NAME`."""
