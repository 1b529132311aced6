"""Two targets cross the scene, and four methods design the waveform anew in every frame."""

import re
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import nfunroll as nf
from experiments.support.harness import run_experiment
from nfunroll.plots.canvas import canvas, finish, log_scale, power_db

_FRAMES, _AUTO_EVALUATIONS, _LIKE_EVALUATIONS = 40, 1000, 12
# Each target's angle and range, in the first frame and in the last. Their angles meet midway.
_ROUTES = (((-35, 0.5), (30, 0.8)), ((40, 1.6), (-25, 1.1)))


def frames(problem: nf.Problem, count: int) -> list[list[nf.Focus]]:
    routes = [np.linspace(first, last, count) for first, last in _ROUTES]
    return [[nf.Focus(*place) for place in places] for places in zip(*routes, strict=True)]


def methods(first: nf.Result) -> dict[str, Callable[[nf.Problem], nf.Result]]:
    most = min(_AUTO_EVALUATIONS, len(first.times))
    return {
        "the network, 8 layers": lambda p: nf.solve(p, "unrolled", checkpoint="track"),
        f"like=, {_LIKE_EVALUATIONS} evaluations": lambda p: nf.solve(
            p, like=first, iterations=_LIKE_EVALUATIONS
        ),
        "general, 30 layers": lambda p: nf.solve(p, "unrolled", checkpoint="general"),
        f"auto, up to {most} evaluations": lambda p: nf.solve(p, iterations=most),
    }


def follow(
    design: Callable[[nf.Problem], nf.Result], problem: nf.Problem, count: int
) -> np.ndarray:
    """By frame: the sidelobes and the lowest gain in dB, the milliseconds, and the verdict."""
    rows = []
    for foci in frames(problem, count):
        moved = problem.replace(target=foci)
        started = time.perf_counter()
        result = design(moved)
        milliseconds, metrics = 1e3 * (time.perf_counter() - started), result.metrics
        levels = metrics["focus_sidelobes_db"], power_db(metrics["min_gain"])
        rows.append([*levels, milliseconds, metrics["requirements_met"]])
    return np.array(rows).T


def analyse(figures: dict[str, str], results: list[nf.Result]) -> Figure:
    (first,) = results
    problem, count = first.problem, min(_FRAMES, len(first.times))
    figure, panels = canvas(1, 3, (5.2, 4))
    for name, design in methods(first).items():
        *curves, met = follow(design, problem, count)
        for axes, curve in zip(panels, curves, strict=True):
            axes.plot(curve, ".-", label=name)
        figures[re.split("[,=]", name)[0].split()[-1]] = f"{met.sum():.0f}"
        sidelobes, gain, milliseconds = np.median(curves, 1)
        print(
            f"{name}: met in {met.sum():.0f} of {count} frames; in the median {sidelobes:.1f} dB, "
            f"a gain of {gain:.2f} dB, and {milliseconds:.0f} ms"
        )
    limits = problem.require["sidelobes_db"], float(power_db(problem.require["gain"]))
    for axes, limit in zip(panels, limits, strict=False):
        axes.axhline(limit, color="0.3", ls=":", label="required")
    log_scale(panels[2], "y")
    finish(panels[0], "frame", "dB", "The highest sidelobe at the foci")
    finish(panels[1], "frame", "dB", "The lower of the two gains", legend=False)
    finish(
        panels[2], "frame", "ms", "The time to design, with the solver's own checks", legend=False
    )
    return figure


def main(arguments: list[str] | None = None) -> None:
    tiny = ["solver.iterations=1", "problem.require.sidelobes_db=-5", "problem.require.gain=0.1"]
    figures: dict[str, str] = {}
    run_experiment("track", partial(analyse, figures), tiny, arguments, figures)


if __name__ == "__main__":
    main()
