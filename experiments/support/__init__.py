"""What the benchmarks and the named experiments share."""
