"""How long a user waits: for the command to start, and for a solve with the default cap."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np
import torch

import nfunroll as nf
from experiments.support.measuring import clock, options, print_table
from nfunroll._support.resources import CONF

LONG_CODES = {
    "array.antennas": 31,
    "band.samples": 1023,
    "phase_levels": 2,
    "correlation": "periodic",
}


def seconds_of_python(words: list[str]) -> float:
    start = clock()
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    return clock() - start


def commands(repeats: int) -> Iterator[list[str]]:
    """The processes take turns, so that a slow minute slows them all."""
    with tempfile.TemporaryDirectory() as out:
        solve = ["-m", "nfunroll", "solve", "problem=focus", "overwrite=true", f"out={out}"]
        processes = {
            "`import torch`": ["-c", "import torch"],
            "`solve problem=focus plots=false`": [*solve, "plots=false"],
            "`solve problem=focus`": solve,
        }
        turns = [[seconds_of_python(words) for words in processes.values()] for _ in range(repeats)]
    medians = np.median(turns, axis=0)
    for name, seconds in zip(processes, medians, strict=True):
        yield [name, f"{seconds:.2f}", f"{seconds / medians[0]:.2f}×"]


def problems() -> Iterator[tuple[str, nf.Problem]]:
    for path in sorted((CONF / "problem").glob("*.yaml")):
        yield f"`{path.stem}`", nf.load_problem(path.stem)
    yield "31 × 1,023, binary, periodic", nf.load_problem("codes", LONG_CODES)


def solves(only: str, device: torch.device) -> Iterator[list[object]]:
    for name, problem in problems():
        if only in name:
            start = clock()
            result = nf.solve(problem.to(device))
            yield [name, f"{result.objective:.4g}", result.iterations, f"{clock() - start:.1f}"]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, device="cpu", repeats=5, only="")
    if given["repeats"]:
        print_table(["process", "seconds", "against the import"], commands(given["repeats"]))
    header = ["problem", "objective", "iterations", "seconds"]
    print_table(header, solves(given["only"], given["device"]))


if __name__ == "__main__":
    main()
