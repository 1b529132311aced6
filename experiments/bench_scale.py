"""How large? Time and memory as the problem grows, each size in a process of its own."""

import multiprocessing
import resource
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Any

import torch

import nfunroll as nf
from experiments.support.measuring import options
from experiments.support.results import publish
from nfunroll.cli.tuning import keeping_large_blocks

_LARGE = {"array.antennas": 256, "band.samples": 256, "lags": [[14, 25]]}
Sizes = dict[str, tuple[dict[str, Any], float | None]]
_STREETS: Sizes = {
    "`street`": ({}, None),
    "`street` with M = 1,024, N = 4,096": ({"array.antennas": 1024, "band.samples": 4096}, None),
}
_SIZES: Sizes = {
    "`thz`": ({}, None),
    "10 × the samples": ({"band.samples": 1280}, None),
    "10 × the cells": ({"grid.ranges_m.count": 80}, None),
    "M = N = 256, 4,096 cells": (_LARGE, None),
    "the same, `memory_gb=0.5`": (_LARGE, 0.5),
}


def _peak_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device)
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux `ru_maxrss` is inherited from the parent, and this is not.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def measure(
    name: str, changes: dict[str, Any], memory_gb: float | None, given: dict[str, Any]
) -> tuple[float, ...]:
    """Seconds an iteration, the peak bytes, and the peak bytes before the problem."""
    warnings.simplefilter("ignore", nf.DesignWarning)
    idle = _peak_bytes(given["device"])
    problem = nf.load_problem(
        name, changes | {"require": None}, memory_gb=memory_gb, device=given["device"]
    )
    with keeping_large_blocks(problem.antennas * problem.samples * 8):  # as the command does
        result = nf.solve(problem, iterations=given["iterations"], constructions=name == "street")
    return float(result.times.diff().median()), _peak_bytes(given["device"]), idle


def rows(name: str, sizes: Sizes, given: dict[str, Any]) -> Iterator[list[str]]:
    first = None
    for label, size in list(sizes.items())[: given["sizes"]]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, peak, idle = pool.submit(measure, name, *size, given).result()
        first = first or (seconds, peak - idle)
        growth = f"{seconds / first[0]:.1f}×", f"{(peak - idle) / first[1]:.1f}×"
        yield [
            label,
            f"{1e3 * seconds:.1f}",
            growth[0],
            f"{peak / 1e9:.2f}",
            f"{(peak - idle) / 1e9:.2f}",
            growth[1],
        ]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, device="cpu", iterations=20, sizes=len(_SIZES), foci=1)
    header = ["problem", "ms an iteration", "growth", "peak GB", "GB over the imports", "growth"]
    streets = rows("street", _STREETS if given["foci"] else {}, given)
    publish("size", header, chain(rows("thz", _SIZES, given), streets), {}, given)


if __name__ == "__main__":
    main()
