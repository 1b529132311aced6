"""One solver on some drawn problems: its objective against its evaluations and its seconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from torch import Tensor

from nfunroll.comparison.entries import Entry
from nfunroll.problem import Problem
from nfunroll.solvers.driver import solve
from nfunroll.solvers.result import Result

_LEAST = 1e-30  # stands for an objective of 0 in a geometric mean
_ROUNDING = 1e-6  # within which two objectives count as one


class Drawn(NamedTuple):
    problem: Problem  # a batch
    starts: Tensor


@dataclass(frozen=True, eq=False)
class Curve:
    """The objective that one solver reached, at the start and after each of T iterations.

    Attributes:
        evaluations: (T + 1,), from 0.
        seconds: (T + 1,), for one problem: the time of the batches over their number of problems.
        objectives: (problems, T + 1), the best so far. A network's last is that of its output.
        is_network: whether it is one of the networks that the others are asked to match.
    """

    evaluations: np.ndarray
    seconds: np.ndarray
    objectives: np.ndarray
    is_network: bool

    @property
    def mean(self) -> np.ndarray:
        """The geometric mean over the problems, or the plain one if any objective is negative."""
        if (self.objectives < 0).any():
            return self.objectives.mean(0)
        return np.exp(np.log(self.objectives.clip(_LEAST)).mean(0))

    def first_at(self, objective: float) -> int | None:
        """Return the first entry whose mean is no higher than `objective`, if there is one."""
        is_there = self.mean <= objective + _ROUNDING * abs(objective)
        return int(is_there.argmax()) if is_there.any() else None


def curve_of(entry: Entry, batches: Sequence[Drawn], evaluations: int) -> Curve:
    """Run a network through all its layers, and any other solver for so many evaluations."""
    each = 2 if entry.options.get("schedule") == "alternating" else 1  # one for each copy
    cap = entry.iterations
    if cap is None and not entry.is_network:
        cap = evaluations // each
    results = [_solved(entry, batch, cap) for batch in batches]
    length = max(len(result.times) for result in results)
    objectives = np.concatenate([_padded(_best_so_far(r, entry), length) for r in results])
    seconds = sum(_padded(result.times.numpy(), length) for result in results) / len(objectives)
    is_to_match = entry.is_network and not entry.is_control
    return Curve(each * np.arange(length), np.asarray(seconds), objectives, is_to_match)


def _solved(entry: Entry, batch: Drawn, cap: int | None) -> Result:
    options = dict(entry.options)
    if "x0" in options:
        options["x0"] = options["x0"](batch.problem)
    elif not (entry.own_start or "like" in options):
        options["x0"] = batch.starts
    tolerance = None if entry.is_network else 0
    result = solve(batch.problem, entry.solver, iterations=cap, tolerance=tolerance, **options)
    if "interrupted" in result.status:
        raise KeyboardInterrupt
    return result


def _best_so_far(result: Result, entry: Entry) -> np.ndarray:
    history = result.history.double().numpy(force=True)
    best = np.fmin.accumulate(history.reshape(math.prod(history.shape[:-1]), -1), axis=1)
    if entry.is_network:
        best[:, -1] = result.objective.numpy(force=True)
    return best


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    """Repeat the last entry along the last axis, for a batch that ended sooner than another."""
    return values[..., np.arange(length).clip(max=values.shape[-1] - 1)]
