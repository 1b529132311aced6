"""Does each special form of a term earn its lines? Whole solves, with it and without it."""

import statistics
from collections.abc import Iterator
from typing import Any
from unittest import mock

import torch

import nfunroll as nf
from experiments.support.measuring import clock, options
from experiments.support.results import publish
from nfunroll.operators import choice

# For each form, the function that chooses it and a stand-in that never does.
_TURNED_OFF = {
    "`MirroredBeam`": ("mirror_images", lambda steering, _: torch.arange(steering.shape[1])),
    "`GramSidelobes`": ("gram_cost", lambda *_: float("inf")),
}
_WIDE_ZONE = {"array.antennas": 64, "lags": [[1, 30]]}
_SOLVES: list[tuple[str, str, str, dict[str, Any], int]] = [
    ("`MirroredBeam`", "`thz`", "thz", {}, 1),
    ("`MirroredBeam`", "`thz`, two starts", "thz", {}, 2),
    ("`GramSidelobes`", "`focus`, 32 starts", "focus", {}, 32),
    ("`GramSidelobes`", "`focus` with 64 antennas and lags 1–30", "focus", _WIDE_ZONE, 1),
]


def rows(given: dict[str, Any]) -> Iterator[list[str]]:
    def seconds(problem: nf.Problem, starts: int) -> float:
        started = clock()
        nf.solve(problem, starts=starts, iterations=given["iterations"], tolerance=0)
        return clock() - started

    for form, label, name, changes, starts in _SOLVES:
        special = nf.load_problem(name, changes)
        with mock.patch.object(choice, *_TURNED_OFF[form]):
            plain = nf.load_problem(name, changes)
        turns = range(given["repeats"])
        ratios = [seconds(plain, starts) / seconds(special, starts) for _ in turns]
        yield [form, label, f"{statistics.median(ratios):.2f}×"]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, iterations=100, repeats=9)
    publish("forms", ["form", "solve", "speed-up"], rows(given), {}, given)


if __name__ == "__main__":
    main()
