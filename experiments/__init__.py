"""Benchmarks, named experiments and examples. Each runs as `python -m experiments.NAME`."""

from pathlib import Path

# So that a module's short name serves, whichever folder it is in.
__path__ += [str(Path(__file__).with_name(name)) for name in ("benchmarks", "named", "reference")]
