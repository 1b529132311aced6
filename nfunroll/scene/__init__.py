"""Physics in, tensors out: arrays, bands, grids, steering models and targets."""
