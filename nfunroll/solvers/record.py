"""The one loop that runs any plan: it keeps the best waveforms, the history and the time."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from nfunroll._support.progress import Progress
from nfunroll._support.tracing import has_values
from nfunroll._support.watching import watcher
from nfunroll.errors import InputError, warn
from nfunroll.problem import Problem
from nfunroll.solvers.iterates import CHECK_EVERY, Best, Iterate, finish, follow, index_of_best
from nfunroll.solvers.plans import Plan
from nfunroll.solvers.result import Result
from nfunroll.terms.objective import Objective
from nfunroll.terms.prepared import objective_of


class Record:
    """Runs a plan and remembers it, reading from the device only for the progress bar."""

    def __init__(self, problem: Problem, plan: Plan, progress: bool) -> None:
        self._problem, self._plan, self._best = problem, plan, Best()
        self._progress = Progress("solving", plan.budget.iterations, progress)
        self._values, self._times, self._watcher = list[Tensor](), list[float](), watcher()
        self._rounds: list[tuple[int, Tensor]] = []  # the iteration, and the levels there
        self._done: Tensor | None = None
        self._idle: Tensor | int = 0
        self._interrupted = False
        self._start = time.perf_counter()

    def run(self, objective: Objective, x: Tensor) -> Iterate:
        network, self._require_finite = self._plan.network, partial(_require_finite, objective, x)
        try:
            if network is not None:
                try:
                    x = network(x, self._count)
                except KeyboardInterrupt:
                    x = network.best()
                    raise
                finally:
                    self._values, self._times = network.history()
            budget = replace(self._plan.budget, spent=len(self._values))
            with torch.inference_mode():
                x = finish(follow(self._plan.start(objective, x, budget), self._note))
        except KeyboardInterrupt:
            self._interrupted = True
            warn("Interrupted: this is the best waveform so far.")
            x = x if self._best.iterate is None else self._best.iterate.x
        finally:
            self._progress.close()
        x = self._plan.realizable(x)
        rank = None
        if self._plan.is_ranked:
            shortfalls = objective.shortfalls(x)
            rank = objective.rank(x, shortfalls)
            if self._rounds:  # the last round ends after the last iterate
                self._rounds.append((len(self._times), objective.reached(shortfalls)))
        value = None if network is None else network.value_at(x)
        last = Iterate(x, objective.value(x) if value is None else value, rank=rank)
        last = self._best.offer(last) if self._plan.keeps_best else last
        if not self._times:
            self._require_finite(last.value)
        self._values = [*self._values[: len(self._times)], last.value]
        if x.is_cuda and has_values(x):  # or the clock would show only how fast work was queued
            torch.cuda.synchronize(x.device)
        self._times.append(time.perf_counter() - self._start)
        return last

    def _note(self, iterate: Iterate) -> Iterate:
        self._watcher.evaluated(self._problem, iterate.x, iterate.value)
        best = self._best.offer(iterate)
        reached = iterate.reached
        if reached is not None and not (self._rounds and self._rounds[-1][1] is reached):
            self._rounds.append((len(self._values), reached))
        self._values.append(iterate.value)
        self._times.append(time.perf_counter() - self._start)
        if iterate.done is not None and self._done is not None:
            self._idle = self._idle + self._done.long()
        self._done = iterate.done
        self._count(len(self._times), best.value)
        return iterate

    def _count(self, evaluations: int, lowest: Tensor) -> None:
        if evaluations == 1:
            self._require_finite(lowest)
        if self._progress.shown and evaluations % CHECK_EVERY == 0:
            self._progress.update(evaluations, f"objective {lowest.min():.5g}")

    def result(
        self,
        last: Iterate,
        starts: list[str],
        leading: tuple[int, ...],
        settings: dict[str, Any],
    ) -> Result:
        """Make the result, from the best start of each problem."""
        count = math.prod(leading)
        winners = index_of_best(last, len(starts))
        rows = winners * count + torch.arange(count, device=winners.device)
        names = [starts[winner] for winner in _read(winners)]
        spent = torch.full_like(last.value, len(self._times) - 1, dtype=torch.long) - self._idle
        done = torch.zeros_like(spent) if self._done is None else self._done
        unfinished = "interrupted" if self._interrupted else "iteration limit"
        status = ["converged" if flag else unfinished for flag in _read(done[rows])]
        return Result(
            problem=self._problem,
            waveform=last.x[rows].reshape(*leading, *last.x.shape[1:]),
            objective=last.value[rows].reshape(leading),
            history=torch.stack(self._values, -1)[rows].reshape(*leading, -1),
            times=torch.tensor(self._times, dtype=torch.float64),
            iterations=_read(spent[rows]) if leading else _read(spent[rows])[0],
            status=status if leading else status[0],
            settings=settings,
            start=names if leading else names[0],
            rounds=self._levels(rows, leading),
        )

    def _levels(self, rows: Tensor, leading: tuple[int, ...]) -> dict[str, Tensor]:
        if not self._rounds:
            return {}
        iterations, reached = zip(*self._rounds, strict=True)
        by_limit = torch.stack(reached, -1)[rows].unbind(1)
        pairs = zip(objective_of(self._problem).limits, by_limit, strict=True)
        levels = {limit.key: level.reshape(*leading, -1) for limit, level in pairs}
        return {"iteration": torch.tensor(iterations), **levels}


def _require_finite(objective: Objective, x: Tensor, value: Tensor) -> None:
    """Refuse starts whose objective, `value`, is not finite, and name the term at fault."""
    if has_values(x) and not value.isfinite().all():
        for term in objective.terms:
            term.check(x)
        pairs = zip(objective.terms, objective.weights, strict=True)
        values = {term.name: weight * term.value(x) for term, weight in pairs}
        names = [name for name in values if not values[name].isfinite().all()]
        raise InputError(
            f"the objective overflows {x.dtype}, in the term of {' and '.join(names)}. "
            "Scale that term's target, gain or weight down, or use precision complex128."
        )


def _read(integers: Tensor) -> list[int]:
    return integers.tolist() if has_values(integers) else [0] * len(integers)
