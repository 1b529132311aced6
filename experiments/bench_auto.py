"""How fast? The time to come within 0.1% of what SciPy has after 300 evaluations."""

import importlib.util
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

import nfunroll as nf
from experiments.reference.baselines import (
    DenseCyPMLI,
    NumpyProblem,
    NumpyStreet,
    run_peer,
    scipy_lbfgs,
)
from experiments.support.measuring import UNSEEN, clock, geometric_mean, options, timed, unseen
from experiments.support.results import publish
from nfunroll.starts.random import random_phases

_WITHIN = 1.001
Curves = Callable[[int], tuple[np.ndarray, float]]  # for a cap: the mean best values, and seconds
_HEADER = [
    "problems",
    "SciPy, ms each",
    "`auto`, one batch",
    "one by one",
    "from its own starts",
    "JAX",
]


def singles(name: str, count: int, seed: int) -> tuple[list[nf.Problem], nf.Problem, torch.Tensor]:
    """Each problem alone, all as one, and their random starts. A scene only has more starts."""
    if name == "street":
        whole = nf.load_problem(name, {"require": None})
        return [whole] * count, whole, random_phases(whole, count, UNSEEN + seed)
    whole, x0 = unseen(name, count, seed=seed)
    if not whole.batch_shape:
        return [whole] * count, whole, x0
    shared = whole.lag_weights, whole.gamma, whole.scaling
    return [nf.Problem(whole.steering, target, *shared) for target in whole.target], whole, x0


def fewest_iterations(curves: Curves, goal: float, most: int) -> int | None:
    """That reach the goal. A run depends on its cap, so the one that is timed is the one judged."""
    count = min(most, int((curves(most)[0] > goal).sum()) + 1)
    while curves(count)[0][-1] > goal:
        if count == most:
            return None
        count = min(most, count + 1 + count // 20)
    return count


def of_auto(
    problems: list[nf.Problem], starts: list[Any], device: torch.device, cap: int
) -> tuple[np.ndarray, float]:
    started, histories = clock(), []
    for seed, (problem, x0) in enumerate(zip(problems, starts, strict=True)):
        # On a fresh copy, so that preparing the operators is timed too.
        result = nf.solve(problem.to(device), x0=x0, seed=seed, iterations=cap)
        histories += [*np.atleast_2d(result.history.numpy(force=True))]
    return _mean_curve(histories), clock() - started


def of_jax(problems: list[nf.Problem], x0: np.ndarray, cap: int) -> tuple[np.ndarray, float]:
    from experiments.reference.jax_baseline import compiled_lbfgs

    each = [NumpyProblem(problem) for problem in problems]
    run = compiled_lbfgs(each[0], cap)
    run(each[0], x0[0])  # compiling is not timed
    histories, seconds = zip(*map(run, each, x0), strict=True)
    return _mean_curve(list(histories)), sum(seconds)


def race(name: str, count: int, given: dict[str, Any]) -> list[str]:
    problems, whole, x0 = singles(name, count, given["seed"])
    budget, kind = given["evaluations"], NumpyStreet if name == "street" else NumpyProblem
    baseline = partial(run_peer, scipy_lbfgs, whole, x0, budget, kind)
    has_jax = given["jax"] and whole.batch_shape and importlib.util.find_spec("optax")
    solvers: list[Curves | None] = [
        partial(of_auto, [whole], [x0], given["device"]) if count > 1 else None,
        partial(of_auto, problems, list(x0), given["device"]),
        partial(of_auto, problems, [None] * count, given["device"]),
        partial(of_jax, problems, x0.numpy()) if has_jax else None,
    ]
    goal = _WITHIN * baseline()[0][-1]
    caps = {each: fewest_iterations(each, goal, 2 * budget) for each in solvers if each}
    base_seconds, ratios = [], defaultdict(list)
    for _ in range(given["repeats"]):  # by turns, since a shared machine changes its pace
        base_seconds.append(baseline()[1][-1])
        for each, cap in caps.items():
            if cap is not None:
                ratios[each].append(base_seconds[-1] / each(cap)[1])
    cells = dict.fromkeys(caps, "not reached")
    cells |= {each: f"{np.median(own):.1f}×" for each, own in ratios.items()}
    row = [cells[each] if each else "" for each in solvers]
    return [f"{count} × `{name}`", f"{1e3 * np.median(base_seconds) / count:.0f}", *row]


def exact(count: int, device: torch.device) -> dict[str, str]:
    """An iteration on `paper`, against the paper's matrices formed in NumPy."""
    problem = nf.load_problem("paper", precision="complex128")
    dense, x0 = DenseCyPMLI(problem), random_phases(problem, 1, 0)[0].numpy()
    np.testing.assert_allclose(nf.CyPMLI(1)(problem, x0), dense.step(x0), atol=1e-9)
    base, ratios = timed(partial(dense.step, x0), count), {}
    for loading in ("eig", "bound"):
        solve = partial(nf.solve, problem.to(device), "exact", x0=x0, loading=loading)
        seconds = timed(partial(solve, iterations=10 * count)) / (10 * count)
        ratios[f"exact_{loading}"] = f"{base / seconds:.0f}×"
    return ratios


def command(repeats: int) -> dict[str, str]:
    """A process that solves `focus` without pictures, by turns with one that imports PyTorch."""
    solve = ["-m", "nfunroll", "solve", "problem=focus", "plots=false"]
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*words: str) -> float:
            started = clock()
            subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)
            return clock() - started

        ratios = [seconds(*solve) / seconds("-c", "import torch") for _ in range(repeats)]
    return {"command": f"{np.median(ratios):.1f}×"}


def rows(given: dict[str, Any], figures: dict[str, str]) -> Iterator[list[str]]:
    many = given["problems"]
    for name, count in {"focus": many, "paper": many, "thz": min(many, 4), "street": 1}.items():
        if given["only"] in ("", name):
            yield (row := race(name, count, given))
            figures |= {f"{name}_batch": row[2], f"{name}_alone": row[3]}
    figures |= exact(given["repeats"], given["device"])
    figures |= {} if given["only"] else command(given["repeats"])


def _mean_curve(histories: list[np.ndarray]) -> np.ndarray:
    longest = max(map(len, histories))
    best = [np.pad(np.fmin.accumulate(h), (0, longest - len(h)), "edge") for h in histories]
    return geometric_mean(best, 0)


def main(arguments: list[str] | None = None) -> None:
    sizes = {"problems": 64, "evaluations": 300, "repeats": 5}
    given = options(arguments, device="cpu", seed=0, only="", jax=1, **sizes)
    figures: dict[str, str] = {}
    publish("speed", _HEADER, rows(given, figures), figures, given)


if __name__ == "__main__":
    main()
