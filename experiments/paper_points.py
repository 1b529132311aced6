"""Each point where the paper needs care, shown by a number. Name one, or see them all."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

import nfunroll as nf
from experiments.support.results import quote
from nfunroll.layers.cypmli import Step
from nfunroll.solvers.exact import rms_distance
from nfunroll.starts.random import random_phases
from nfunroll.terms.prepared import flatten

ITERATIONS = 300


def _paper() -> nf.Problem:
    return nf.load_problem("paper", precision="complex128")


def _exact(problem: nf.Problem, **options: Any) -> nf.Result:
    return nf.solve(problem, "exact", iterations=ITERATIONS, loading="bound", **options)


def order() -> str:
    problem = _paper()
    same, apart = _exact(problem), _exact(problem, schedule="alternating")
    held = _exact(problem, schedule="alternating", rho=1, rho_unit="loading")
    objective, first, _ = flatten(problem, random_phases(problem, 1, 0))
    second = first * torch.exp(1e-9j * random_phases(problem, 1, 1).real)
    step = Step("bound", torch.tensor([2.0], dtype=torch.float64))
    for _ in range(ITERATIONS):
        first, second = step(objective, first, second)[0], step(objective, second, first)[0]
    return (
        f"From {same.history[0]:.3g}, the objective ends at {same.objective:.3g} when simultaneous "
        f"and at {apart.objective:.3g} when alternating. With ρ = λ, alternating reaches "
        f"{held.objective:.3g}. Simultaneous copies that start 1e-9 apart end "
        f"{rms_distance(first, second):.2g} apart"
    )


def uphill() -> str:
    runs = _exact(_paper()), _exact(_paper(), rho=0.5, rho_unit="loading")
    shares = [float((run.history.diff() > 0).double().mean()) for run in runs]
    return "Of the steps, {:.0%} go uphill at ρ = 2, and {:.0%} at ρ = λ/2".format(*shares)


def fixed_points() -> str:
    paper = _paper()
    x = random_phases(paper, 1, 0)[0]
    problem = nf.Problem(paper.steering, paper.beampattern(x), paper.lag_weights, gamma=1)
    printed, mended = _exact(problem, x0=x), nf.solve(problem, "monotone", x0=x)
    return (
        "From a waveform that matches its target exactly, `exact` walks off to a relative mismatch "
        f"of {printed.objective:.2f}, and `monotone` ends at {mended.objective:.2f}"
    )


def target() -> str:
    result = _exact(_paper())
    there = result.problem.beampattern(result.waveform).mean(0)[result.problem.target.argmax()]
    return (
        f"At 36° and 0.5 m, where it is asked for, P is {there:.0f}. The peak "
        f"is at {result.metrics['peak_angle_deg']:.0f}° and {result.metrics['peak_range_m']:.1f} m"
    )


def orthogonality() -> str:
    metrics = nf.measure(np.tile(np.exp(1j * np.pi * np.arange(64) ** 2 / 64), (4, 1)))
    return (
        f"Four identical chirps have {metrics['isl'] / metrics['isl_bound']:.2f} times the bound "
        f"on ISL, with a peak cross-correlation of {metrics['peak_cross_db']:.0f} dB"
    )


def squint() -> str:
    design = nf.solve(nf.load_problem("thz", {"wideband": False}), iterations=ITERATIONS)
    real = nf.measure(design.waveform, nf.load_problem("thz"))["min_gain"]
    promised = design.metrics["min_gain"]
    return f"A narrowband design of `thz` promises a gain of {promised:.2f}, and gives {real:.2f}"


def delays() -> str:
    problems = (
        nf.load_problem("thz", {"lags": [zone], "gamma": 0.5}) for zone in ([1, 8], [5, 16])
    )
    gains = [nf.solve(problem, iterations=ITERATIONS).metrics["min_gain"] for problem in problems]
    told = "At γ = 0.5, `thz` has a gain of {:.2f} with lags 1–8, and {:.2f} with lags 5–16"
    return told.format(*gains)


POINTS: dict[str, Callable[[], str]] = {
    point.__name__: point
    for point in (order, uphill, fixed_points, target, orthogonality, squint, delays)
}


def main(names: list[str]) -> None:
    if unknown := set(names) - POINTS.keys():
        raise SystemExit(
            f"there is no point {', '.join(unknown)}. Name any of: {', '.join(POINTS)}."
        )
    with warnings.catch_warnings(action="ignore", category=nf.DesignWarning):
        found = {name: POINTS[name]() for name in names or POINTS}
    print(*(f"{name}: {told}." for name, told in found.items()), sep="\n")
    if not names:
        quote("points", found)


if __name__ == "__main__":
    main(sys.argv[1:])
