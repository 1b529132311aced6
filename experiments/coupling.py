"""ρ against the schedule: where the two copies converge, and where they part."""

from collections import defaultdict

import numpy as np
import torch
from matplotlib.figure import Figure

import nfunroll as nf
from experiments.support.harness import run_experiment
from nfunroll.plots.canvas import canvas, finish, log_scale
from nfunroll.solvers.exact import rms_distance, run_exact
from nfunroll.solvers.iterates import finish as run_out
from nfunroll.starts.random import random_phases
from nfunroll.terms.prepared import flatten


def distance(result: nf.Result) -> float:
    """Between the copies at the end. A result holds one copy, so the run is made again."""
    given, found = result.settings, [0.0]
    if given["schedule"] == "alternating":
        layer = nf.CyPMLI(
            **{k: given[k] for k in ("iterations", "rho", "schedule", "loading", "rho_unit")}
        )
        objective, x, _ = flatten(result.problem, random_phases(result.problem, 1, given["seed"]))
        with torch.no_grad():
            run_out(
                run_exact(
                    layer,
                    result.problem,
                    objective,
                    x,
                    on_end=lambda *copies: found.append(rms_distance(*copies)),
                )
            )
    return found[-1]


def analyse(results: list[nf.Result]) -> Figure:
    table: dict[str, dict[float, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for result in results:
        uphill = 100 * float((result.history.diff() > 0).double().mean())
        row = [float(result.objective), distance(result), uphill]
        table[result.settings["schedule"]][result.settings["rho"]].append(row)
    figure, panels = canvas(1, 3, (4.6, 3.6))
    for schedule, rows in sorted(table.items()):
        rhos = sorted(rows)
        values = np.array([rows[rho] for rho in rhos])
        for axes, series in zip(panels, values.transpose(2, 0, 1), strict=True):
            axes.plot(rhos, np.median(series, 1), "o-", ms=4, label=schedule)
            axes.fill_between(rhos, series.min(1), series.max(1), alpha=0.2)
        for rho, (objective, apart, uphill) in zip(rhos, np.median(values, 1), strict=True):
            print(
                f"{schedule} ρ/λ={rho:g}: {objective:.4g}, {apart:.3f} apart, {uphill:.0f}% uphill"
            )
    panels[0].axhline(float(results[0].history[0]), color="0.4", ls=":", label="a random start")
    panels[0].set_yscale("log")
    labels = (
        "final objective (paper scaling)",
        "distance between the copies (rms)",
        "steps that go uphill (%)",
    )
    for axes, label in zip(panels, labels, strict=True):
        log_scale(axes, "x")
        finish(axes, "ρ / λ (the paper's is about 1e-5)", label)
    return figure


def main(arguments: list[str] | None = None) -> None:
    run_experiment(
        "coupling", analyse, ["solver.iterations=5", "solver.rho=0.001,1", "seed=0"], arguments
    )


if __name__ == "__main__":
    main()
