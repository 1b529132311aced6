"""One solver on some drawn problems: its objective against its evaluations and its seconds."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from nfunroll.comparison.entries import Entry
from nfunroll.comparison.figures_of_merit import main_metrics
from nfunroll.errors import call_users_code
from nfunroll.problem import Problem
from nfunroll.solvers.driver import SolveOptions, initialize_solve, run_solve
from nfunroll.solvers.result import Result
from nfunroll.starts.built import RANDOM, X0, Start
from nfunroll.terms.prepared import objective_of

_LEAST = 1e-30  # stands for an objective of 0 in a geometric mean
_ROUNDING = 1e-6  # within which two objectives count as one


class Drawn(NamedTuple):
    problem: Problem  # a batch
    starts: Tensor
    seed: int  # of whatever else a solver draws


@dataclass(frozen=True, eq=False)
class Curve:
    """The objective that one solver reached, at the start and after each of T iterations.

    Attributes:
        evaluations: (T + 1,), from 0.
        seconds: (T + 1,), for one problem: the time of the batches over their number of problems.
        objectives: (problems, T + 1), the best so far. A network's last is that of its output.
        is_network: whether it is one of the networks that the others are asked to match.
        is_signed: whether it, or a curve that it is compared with, has a negative objective.
        waveforms: what the solver returned for each problem, each (M, N).
        metrics: their main figures, each (problems,).
    """

    evaluations: np.ndarray
    seconds: np.ndarray
    objectives: np.ndarray
    is_network: bool
    is_signed: bool = False
    waveforms: list[Tensor] = field(default_factory=list)
    metrics: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def mean(self) -> np.ndarray:
        """The geometric mean over the problems, or the plain one if it `is_signed`."""
        if self.is_signed:
            return self.objectives.mean(0)
        return np.exp(np.log(self.objectives.clip(_LEAST)).mean(0))

    def first_at(self, objective: float) -> int | None:
        """Return the first entry whose mean is no higher than `objective`, if there is one."""
        is_there = self.mean <= objective + _ROUNDING * abs(objective)
        return int(is_there.argmax()) if is_there.any() else None


def with_one_mean(curves: Iterable[Curve]) -> list[Curve]:
    """Return curves whose means can be compared, since they are all geometric or all plain."""
    each = list(curves)
    return [replace(curve, is_signed=any(c.is_signed for c in each)) for curve in each]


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
    is_signed = any(objective_of(r.problem).is_negative(r.history) for r in results)
    waveforms = [x for result in results for x in result.waveform.cpu()]
    of_each = [main_metrics(result.problem, result.waveform) for result in results]
    shared = [name for name in of_each[0] if all(name in metrics for metrics in of_each)]
    metrics = {name: np.concatenate([batch[name] for batch in of_each]) for name in shared}
    costs = each * np.arange(length), np.asarray(seconds)
    return Curve(*costs, objectives, is_to_match, is_signed, waveforms, metrics)


def _solved(entry: Entry, batch: Drawn, cap: int | None) -> Result:
    problem, options = batch.problem, dict(entry.options)
    build, like = options.pop("x0", None), options.pop("like", None)
    x0 = None if entry.own_start or like else batch.starts
    x0 = x0 if build is None else call_users_code(build, problem)
    tolerance = None if entry.is_network else 0
    solve_options = SolveOptions(entry.solver, cap, tolerance, seed=batch.seed, options=options)
    initial = initialize_solve(problem, solve_options, x0, like)
    # Where `solve` would give every problem the same random start, each gets its own.
    starts = [Start(X0, batch.starts) if s.name == RANDOM else s for s in initial.starts]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Interrupted")  # a comparison has its own words for that
        result = run_solve(problem, initial._replace(starts=starts), solve_options)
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
