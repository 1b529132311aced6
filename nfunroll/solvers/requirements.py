"""Meeting `require`: rounds of descent, between which each requirement's multipliers move."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import repeat, takewhile

import torch
from torch import Tensor

from nfunroll._support.tracing import has_values
from nfunroll.operators.phases import quantize
from nfunroll.solvers.continuation import Stage, annealing, continuation
from nfunroll.solvers.iterates import (
    Best,
    Descent,
    Iterate,
    IterationBudget,
    Run,
    better_of,
    follow,
    split,
)
from nfunroll.terms.limits import LagrangeTerm
from nfunroll.terms.objective import Objective, Rank

_ROUND, _SEARCH_ROUND = 50, 100  # iterations
_LAST_ROUNDS = 4  # before a cap, in which meeting the requirements comes before all else
_MOST_DOUBLINGS = 8  # of the order of a peak norm that has no requirement of its own
_MOST_FREE = 25_000  # iterations before an alphabet, during which no problem may stop
_PATIENCE = 4  # rounds that meet the requirements, and gain nothing, before a problem stops
_INFEASIBLE_PATIENCE = 16  # rounds that come no nearer to them
_NEARER_DB = 0.1
NEAR_MISS_DB = 1.0  # a design that misses by less is worth more work
_NEAR_MISS_FACTOR = 3  # times the patience, that such a design gets
_TOLERANCE_A_ROUND = 300  # times the tolerance, since a round's end is not a minimum


@dataclass
class Multipliers:
    """The augmented Lagrangian's terms, which one part of a design hands on to the next."""

    terms: list[LagrangeTerm] = field(default_factory=list)


def meet_requirements(
    descend: Descent,
    objective: Objective,
    x: Tensor,
    budget: IterationBudget,
    multipliers: Multipliers,
) -> Run:
    """Descend with the fixed weights, and then on what has no requirement, inside the limits.

    It goes on from the `multipliers`, and leaves its own there.
    """
    budget, has_alphabet = budget.remaining(), objective.levels is not None
    warm_up = min(budget.warm_up, budget.iterations)
    rounds = _Rounds(objective, x, budget.tolerance, multipliers)
    first = descend(objective.with_order(2), x, warm_up, budget.tolerance)
    x = yield from follow(first, rounds.warming)
    rounds.begin(x)
    left = budget.iterations - warm_up
    stages = _stages(left, has_alphabet)
    for stage in _with_extra_stages(stages, budget.extra_iterations, rounds.miss_narrowly):
        if rounds.are_over():
            yield rounds.best()  # which says that every problem has stopped
            break
        x = yield from follow(stage.run(descend, rounds.objective(), x, 0), rounds.best)
        left -= stage.iterations
        is_urgent = not (has_alphabet or budget.extra_iterations) and left <= _LAST_ROUNDS * _ROUND
        rounds.end(x, not has_alphabet or stage.order is None, is_urgent)
    return rounds.best().x


def _stages(iterations: int, has_alphabet: bool) -> Iterator[Stage]:
    """Yield rounds with free phases, and for an alphabet its annealing and rounds of search."""
    free = min(iterations // 4, _MOST_FREE) if has_alphabet else iterations
    for count, length in enumerate(_split_into(free, _ROUND)):
        yield Stage(length, 2 ** min(2 + count // 2, _MOST_DOUBLINGS))
    if has_alphabet:
        yield from (annealed := annealing(iterations // 2))
        left = iterations - free - sum(stage.iterations for stage in annealed)
        yield from map(Stage, _split_into(left, _SEARCH_ROUND))


def _with_extra_stages(
    stages: Iterator[Stage], extra_iterations: int, is_needed: Callable[[], bool]
) -> Iterator[Stage]:
    """Follow the stages with more like the last, for as long as they are needed."""
    last = None
    for last in stages:
        yield last
    if last is not None and extra_iterations:
        extra_stages = repeat(last, extra_iterations // last.iterations)
        yield from takewhile(lambda _: is_needed(), extra_stages)


class _Rounds:
    """Keeps the augmented Lagrangian's terms, and the best waveform that any round has ended on."""

    def __init__(
        self,
        objective: Objective,
        x: Tensor,
        tolerance: float | None,
        multipliers: Multipliers,
    ) -> None:
        self._whole, self._tolerance, self._multipliers = objective, tolerance, multipliers
        self._reached: Tensor | None = None
        self._least_miss = x.real.new_full((len(x),), torch.inf)  # of the worst requirement, in dB
        self._best, self._lowest_of_warm_up = self._ranked(x), Best()
        self._unranked = torch.full_like(self._least_miss, len(objective.limits) + 1)
        self._done = torch.zeros(len(x), dtype=torch.bool, device=x.device)
        self._idle = torch.zeros(len(x), device=x.device)  # a problem stops when this reaches 1

    def begin(self, x: Tensor) -> None:
        """Set up the first round at x. That is the warm-up's next trial, and may be no good."""
        if (lowest := self._lowest_of_warm_up.iterate) is not None:
            self._best = better_of(self._best, self._ranked(lowest.x))
        self._best = better_of(self._best, self._ranked(x))
        fresh = [LagrangeTerm(limit, x, self._whole.unit) for limit in self._whole.limits]
        going_on = list(map(LagrangeTerm.going_on_from, fresh, self._multipliers.terms))
        self._multipliers.terms = going_on or fresh

    def objective(self) -> Objective:
        """Return the augmented Lagrangian: the terms that have no requirement, and the limits'."""
        rest = self._whole.unrequired()
        return rest.with_terms([*rest.terms, *self._multipliers.terms])

    def end(self, x: Tensor, may_stop: bool, is_urgent: bool) -> None:
        """Rank x, and move the multipliers."""
        terms = [term.next_round(x, is_urgent) for term in self._multipliers.terms]
        self._multipliers.terms = terms
        shortfalls = torch.stack([term.shortfall for term in terms], -1)
        before, now = self._best, self._ranked(x, shortfalls)
        self._best = better_of(before, now)
        if may_stop and self._tolerance:
            assert before.rank is not None and now.rank is not None
            has_gained = _has_gained(before.rank, now.rank, self._tolerance * _TOLERANCE_A_ROUND)
            wasted = torch.where(now.rank.misses == 0, 1 / _PATIENCE, 1 / _INFEASIBLE_PATIENCE)
            wasted = torch.where(self._are_near(), wasted / _NEAR_MISS_FACTOR, wasted)
            self._idle = torch.where(has_gained, 0, self._idle + wasted)
            self._done = self._done | (self._idle >= 1)

    def are_over(self) -> bool:
        return has_values(self._done) and bool(self._done.all())

    def miss_narrowly(self) -> bool:
        return has_values(self._done) and bool(self._are_near().any())

    def warming(self, iterate: Iterate) -> Iterate:
        """Rank an iterate of the descent at fixed weights, which comes after any ranked one."""
        if self._whole.levels is not None:
            return self.best()
        self._lowest_of_warm_up.offer(iterate)
        rank = Rank(self._unranked, self._unranked, iterate.value)
        return Iterate(iterate.x, iterate.value, rank=rank, reached=self._reached)

    def best(self, _: Iterate | None = None) -> Iterate:
        return self._best._replace(done=self._done, reached=self._reached)

    def _are_near(self) -> Tensor:
        return (self._least_miss > 0) & (self._least_miss <= NEAR_MISS_DB)

    def _ranked(self, x: Tensor, shortfalls: Tensor | None = None) -> Iterate:
        """Rank x by its requirements. Under an alphabet it is rounded first."""
        whole = self._whole
        if whole.levels is not None:
            x, shortfalls = quantize(x, whole.levels), None
        shortfalls = whole.shortfalls(x) if shortfalls is None else shortfalls
        self._reached = whole.reached(shortfalls)
        self._least_miss = self._least_miss.fmin(shortfalls.amax(-1))
        return Iterate(x, whole.value(x), rank=whole.rank(x, shortfalls))


def _has_gained(before: Rank, now: Rank, least_log_gain: float) -> Tensor:
    """Tell whether a round misses less than the best before it, or else has a lower objective."""
    is_lower = before.value - now.value > math.expm1(min(least_log_gain, 10)) * now.value.abs()
    is_nearer = before.missed_db - now.missed_db > _NEARER_DB
    has_gained = torch.where(now.misses == 0, is_lower, is_nearer)
    return torch.where(now.misses == before.misses, has_gained, now.misses < before.misses)


def _split_into(total: int, each: int) -> Iterator[int]:
    return split(total, max(1, total // each) if total else 0)


def design(
    descend: Descent,
    objective: Objective,
    x: Tensor,
    budget: IterationBudget,
    multipliers: Multipliers | None = None,
) -> Run:
    """Run a descent under the schedule that the objective needs, which may be none."""
    if objective.limits:
        return meet_requirements(descend, objective, x, budget, multipliers or Multipliers())
    if objective.levels or not objective.is_smooth:
        return continuation(descend, objective, x, budget)
    return descend(objective, x, budget.remaining().iterations, budget.tolerance)
