"""Short `rho_gamma` networks against L-BFGS, in evaluations and in seconds, on unseen problems."""

import logging
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

import nfunroll as nf
from experiments.reference.baselines import NumpyWithData, scipy_lbfgs
from experiments.support.measuring import geometric_mean, options, timed, unseen
from experiments.support.results import publish
from nfunroll.training import Family, ProblemData, UnrolledTraining, train

_DEPTHS = {"focus": (5, 10, 20, 30), "isac": (5, 10, 20, 30), "uqp": (10,)}
_HEADER = ["family", "layers", "objective", "plain iterations", "SciPy's L-BFGS-B", "our `lbfgs`"]
_HEADER += ["network, ms", "`lbfgs`, ms", "speed-up", "replayed with `eig`"]
_PLAIN_ITERATIONS = 3  # times the evaluations of L-BFGS


def trained(family: str, layers: int, steps: int) -> nf.UnrolledCyPMLI:
    """Train with every default."""
    network = nf.UnrolledCyPMLI(layers, "rho_gamma", loading="rms")
    with tempfile.TemporaryDirectory() as folder:
        data = ProblemData([Family(family)])
        train(UnrolledTraining(network), data, folder, steps, enable_progress_bar=False)
    return network.eval()


def mean(objectives: Any) -> Any:
    """Average over the problems: geometrically, unless the objective is negative."""
    values = np.asarray(objectives, float)
    return values.mean(0) if values.min() < 0 else geometric_mean(values, 0)


def rivals(problem: nf.Problem, x0: torch.Tensor, budget: int) -> dict[str, np.ndarray]:
    """Return each rival's mean objective after 1, 2, … evaluations, the start's included."""
    scipy_runs = [
        scipy_lbfgs(NumpyWithData(problem, row), x.numpy(), budget).padded()[0]
        for row, x in enumerate(x0)
    ]
    plain = nf.solve(problem, "exact", x0=x0, iterations=_PLAIN_ITERATIONS * budget)
    ours = nf.solve(problem, "lbfgs", x0=x0, iterations=budget, tolerance=0)
    best = [result.history.cummin(-1).values for result in (plain, ours)]
    return {"plain": mean(best[0][:, 1:]), "scipy": mean(scipy_runs), "lbfgs": mean(best[1])}


def replayed(network: nf.UnrolledCyPMLI, family: str, problem: nf.Problem, x0: Any) -> float:
    """Return the objective of the paper's iteration at the ρ and γ that `train` reports."""
    shipped = nf.load_problem(family)
    gamma = network.rho_and_gamma(shipped)[1] if shipped.has_radar else None
    rho = network.rho_over_eigenvalue(shipped)
    layer = nf.CyPMLI(network.layers, rho, rho_unit="loading", gamma=gamma)
    return float(mean(problem.objective(layer(problem, x0))))


def rows(given: dict[str, Any], figures: dict[str, str]) -> Iterator[list[str]]:
    for family in (name for name in _DEPTHS if given["only"] in name):
        problem, x0 = unseen(family, given["problems"])
        curves, solve = rivals(problem, x0, given["evaluations"]), partial(nf.solve, problem, x0=x0)
        for depth in (0, *(layers for layers in _DEPTHS[family] if layers <= given["layers"])):
            network = (
                trained(family, depth, given["steps"])
                if depth
                else nf.UnrolledCyPMLI.load(f"rho_gamma_{family}")
            )
            run = partial(solve, "unrolled", checkpoint=network)
            reached = float(mean(run().objective))
            behind = {name: int((curve > reached).sum()) for name, curve in curves.items()}
            rival = partial(solve, "lbfgs", iterations=behind["lbfgs"], tolerance=0)
            seconds = [timed(work, given["repeats"]) for work in (run, rival)]
            cells = {
                name: f"{'≥ ' * (count == len(curves[name]))}{count}"
                for name, count in behind.items()
            }
            cells |= {"ms": f"{1e3 * seconds[0]:.1f}", "lbfgs_ms": f"{1e3 * seconds[1]:.1f}"}
            cells["speed"] = f"{seconds[1] / seconds[0]:.1f}×"
            cells["replay"] = f"{replayed(network, family, problem, x0) / reached:.2f}×"
            if not depth:
                figures |= {f"{family}_{name}": cell for name, cell in cells.items()}
            layers = str(depth) if depth else f"{network.layers}, shipped"
            yield [f"`{family}`", layers, f"{reached:.4g}", *cells.values()]


def main(arguments: list[str] | None = None) -> None:
    given = options(
        arguments, problems=32, evaluations=45, steps=400, layers=30, repeats=15, only=""
    )
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    figures: dict[str, str] = {}
    publish("short", _HEADER, rows(given, figures), figures, given)


if __name__ == "__main__":
    main()
