"""`read` on a long, clean table, against `numpy.loadtxt` on the same file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import nfunroll as nf
from experiments.support.measuring import options, print_table, timed


def main(arguments: list[str] | None = None) -> None:
    count = options(arguments, rows=200_000)["rows"]
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, (count, 3))
    tables = [
        ("I and Q", "waveform", "I,Q", np.c_[np.cos(phases[:, 0]), np.sin(phases[:, 0])]),
        ("phases, with no header", "waveform", "", phases[:, 0]),
        ("positions", "positions", "x,y,z", phases),
        ("a pattern", "pattern", "angle,dB", np.c_[np.linspace(-90, 90, count), phases[:, 0]]),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, kind, header, values in tables:
            np.savetxt(
                path := Path(folder, "table.csv"), values, "%.6f", ",", header=header, comments=""
            )
            base = timed(partial(np.loadtxt, path, delimiter=",", skiprows=int(bool(header))), 5)
            ours = timed(partial(nf.read, path, kind), 5)
            rows.append([name, f"{1e3 * ours:.0f}", f"{ours / base:.1f}×"])
    print_table([f"{count:,} rows of", "ms", "against `loadtxt`"], rows)


if __name__ == "__main__":
    main()
