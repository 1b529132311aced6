"""One problem at a time: how soon each solver has what SciPy has after 300 evaluations.

SciPy and JAX start from random phases. `auto` is timed from those too, and from its own starts.
"""

import importlib.util
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

import nfunroll as nf
from experiments.reference.baselines import NumpyProblem, NumpyStreet, run_peer, scipy_lbfgs
from experiments.support.measuring import (
    UNSEEN,
    clock,
    geometric_mean,
    options,
    print_table,
    unseen,
)
from nfunroll.starts.random import random_phases

_WITHIN = 1.001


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


def soonest(
    curves: Callable[[int], tuple[np.ndarray, float]], goal: float, most: int
) -> tuple[int, float, bool]:
    """The fewest iterations that reach the goal, their seconds, and whether any did."""
    count = min(most, int((curves(most)[0] > goal).sum()) + 1)
    while (run := curves(count))[0][-1] > goal and count < most:  # the timed run is the judged one
        count = min(most, count + 1 + count // 20)
    return count, min(run[1], curves(count)[1]), bool(run[0][-1] <= goal)


def race(name: str, count: int, given: dict[str, Any]) -> Iterator[list[str]]:
    problems, whole, x0 = singles(name, count, given["seed"])
    budget, kind = given["evaluations"], NumpyStreet if name == "street" else NumpyProblem
    values, seconds = run_peer(scipy_lbfgs, whole, x0, budget, kind)
    goal, base = _WITHIN * values[-1], seconds[-1]
    yield [
        f"`{name}`",
        "SciPy L-BFGS-B",
        str(budget),
        f"{1e3 * base / count:.0f}",
        f"objective {values[-1]:.5g}",
    ]

    def ours(starts: list[Any]) -> Callable[[int], tuple[np.ndarray, float]]:
        def curves(iterations: int) -> tuple[np.ndarray, float]:
            started, found = clock(), []
            for seed, (problem, start) in enumerate(zip(problems, starts, strict=True)):
                # On a fresh copy, so that preparing the operators is timed too.
                result = nf.solve(
                    problem.to(given["device"]), x0=start, seed=seed, iterations=iterations
                )
                found.append(result.history)
            return _mean_curve([h.numpy(force=True) for h in found]), clock() - started

        return curves

    def in_jax(iterations: int) -> tuple[np.ndarray, float]:
        from experiments.reference.jax_baseline import compiled_lbfgs

        each = [NumpyProblem(problem) for problem in problems]
        run, starts = compiled_lbfgs(each[0], iterations), x0.numpy()
        run(each[0], starts[0])  # compiling is not timed
        found, times = zip(*map(run, each, starts), strict=True)
        return _mean_curve(list(found)), sum(times)

    solvers = {"`auto`, the same starts": ours(list(x0)), "`auto`, its own": ours([None] * count)}
    if given["jax"] and whole.batch_shape and importlib.util.find_spec("optax"):
        solvers = {"JAX, once compiled": in_jax} | solvers
    for label, curves in solvers.items():
        iterations, spent, reached = soonest(curves, goal, 2 * budget)
        verdict = f"{base / spent:.1f}×" if reached else "not reached"
        yield ["", label, str(iterations), f"{1e3 * spent / count:.0f}", verdict]


def _mean_curve(histories: list[np.ndarray]) -> np.ndarray:
    longest = max(map(len, histories))
    best = [np.pad(np.fmin.accumulate(h), (0, longest - len(h)), "edge") for h in histories]
    return geometric_mean(best, 0)


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, device="cpu", problems=16, evaluations=300, seed=0, only="", jax=1)
    many = given["problems"]
    work = {"focus": many, "paper": many, "thz": min(many, 4), "street": 1}
    rows = (
        row
        for name, count in work.items()
        if given["only"] in ("", name)
        for row in race(name, count, given)
    )
    print_table(["problem", "solver", "iterations", "ms a problem", "against SciPy"], rows)


if __name__ == "__main__":
    main()
