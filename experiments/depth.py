"""The objective against layers and against time, for each solver and for SciPy."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

import nfunroll as nf
from experiments.reference.baselines import run_peer, scipy_lbfgs
from experiments.support.harness import run_experiment
from nfunroll.plots.canvas import canvas, finish, log_scale
from nfunroll.starts.random import random_phases


def analyse(results: list[nf.Result]) -> Figure:
    curves = defaultdict(list)
    for result in results:
        given = result.settings
        name = given.get("checkpoint", given["solver"])
        missing = (0, given["iterations"] + 1 - len(result.history))
        best = np.minimum.accumulate(result.history.numpy())
        curves[name].append([np.pad(series, missing, "edge") for series in (best, result.times)])
        if name == "exact":  # SciPy from the same start
            x0 = random_phases(result.problem, 1, given["seed"])
            curve = run_peer(scipy_lbfgs, result.problem, x0, given["iterations"] + 1)
            curves["SciPy L-BFGS-B"].append(list(curve))
    figure, (by_layer, by_time) = canvas(1, 2, (5.6, 4.2))
    for name, runs in sorted(curves.items()):
        values, times = np.array(runs).transpose(1, 0, 2)
        mean, milliseconds = np.exp(np.log(values).mean(0)), 1e3 * np.median(times, 0)
        style = "--" if name == "auto" else "-"
        by_layer.plot(np.arange(1, len(mean)), mean[1:], style, label=name)
        by_time.plot(milliseconds[1:], mean[1:], style, label=name)
        for layer in sorted({min(30, len(mean) - 1), len(mean) - 1}):
            print(f"{name} after {layer}: {mean[layer]:.4f} in {milliseconds[layer]:.0f} ms")
    for axes, label in (
        (by_layer, "layers, or gradient evaluations"),
        (by_time, "wall time for one problem (ms)"),
    ):
        log_scale(axes, "x")
        log_scale(axes, "y")
        finish(axes, label, "best objective so far (geometric mean)")
    return figure


def main(arguments: list[str] | None = None) -> None:
    run_experiment(
        "depth", analyse, ["solver.iterations=4", "seed=0"], arguments, ["constructions=false"]
    )


if __name__ == "__main__":
    main()
