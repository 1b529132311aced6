"""What a solver hands to the driver.

A *run* works on a flat batch. It yields once for each gradient evaluation, and returns the
point that it would evaluate next. Runs therefore chain with `x = yield from run`.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll._support.tracing import has_values, is_traced
from nfunroll.terms.objective import Objective, Rank

CHECK_EVERY = 10  # iterations between the reads that make the host wait for the device
_STALL_SPAN = 20
_LEAST_LEFT = 1e-5  # of the objective, below which its height above the floor is rounding


class Iterate(NamedTuple):
    x: Tensor  # (B, M, N)
    value: Tensor  # (B,), the objective at x
    done: Tensor | None = None  # (B,), problems that have stopped, and no longer move
    rank: Rank | None = None  # to compare by in place of the value
    reached: Tensor | None = None  # (B, limits), the levels where the latest round ended
    supersedes: bool = False  # whether it counts as better than every earlier iterate


Run = Generator[Iterate, None, Tensor]
# A descent takes the objective, the starts, a cap on its evaluations and a tolerance.
Descent = Callable[[Objective, Tensor, int, float | None], Run]


@dataclass(frozen=True)
class IterationBudget:
    """The evaluations that a solve, or one stage of it, may spend.

    Attributes:
        iterations: the cap on all of them.
        tolerance: that of the stop check, which is off at 0 or None.
        warm_up: how many come first, at the fixed weights, before requirements take over.
        spent: how many a network has taken already. They count toward the warm-up.
        extra_iterations: so many may follow the cap, while a requirement is missed narrowly.
    """

    iterations: int
    tolerance: float | None = None
    warm_up: int = 0
    spent: int = 0
    extra_iterations: int = 0

    def remaining(self) -> "IterationBudget":
        """Return what a network has left of it."""
        iterations, warm_up = (max(n - self.spent, 0) for n in (self.iterations, self.warm_up))
        return replace(self, iterations=iterations, warm_up=warm_up, spent=0)


def split(total: int, parts: int) -> Iterator[int]:
    """Share out `total` evenly, one part at a time, since a large cap has very many."""
    return ((total + part) // parts for part in range(parts))


def follow(run: Run, rewrite: Callable[[Iterate], Iterate]) -> Run:
    """Yield each of a run's iterates through `rewrite`, and return what the run returns."""
    while True:
        try:
            iterate = next(run)
        except StopIteration as end:
            return end.value
        yield rewrite(iterate)


def finish(run: Run) -> Tensor:
    """Run `run` to its end, and return the point at which it ends."""
    while True:
        try:
            next(run)
        except StopIteration as end:
            return end.value


def is_alone(rows: Tensor) -> bool:
    """Tell whether this is one problem whose numbers the host can read at no cost."""
    return type(rows) is Tensor and rows.is_cpu and rows.shape[0] == 1 and not is_traced()


def pick(condition: Tensor, yes: Tensor, no: Tensor) -> Tensor:
    """Take `yes` for each problem where the condition (B,) holds, and else `no`."""
    if is_alone(condition):
        return yes if condition.numpy()[0] else no
    return torch.where(condition.reshape(-1, *[1] * (yes.ndim - 1)), yes, no)


def dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).flatten(1).sum(-1)


def all_done(done: Tensor | None, count: int) -> bool:
    """Tell whether every problem has stopped. It looks only now and then, to spare a GPU."""
    return done is not None and count % CHECK_EVERY == 0 and has_values(done) and bool(done.all())


def better_of(old: Iterate, new: Iterate) -> Iterate:
    """Return each problem's better iterate, with the stops of `new`. A NaN never wins."""
    if new.supersedes or (new.value is old.value and new.rank is old.rank):
        return new
    rank = None
    if new.rank is None or old.rank is None:
        better = new.value < old.value
    else:
        better = new.rank.is_better_than(old.rank)
        rank = Rank(*(pick(better, *pair) for pair in zip(new.rank, old.rank, strict=True)))
    return Iterate(pick(better, new.x, old.x), pick(better, new.value, old.value), new.done, rank)


def index_of_best(iterate: Iterate, candidates: int) -> Tensor:
    """Return each problem's best candidate, where the rows hold the problems so many times over."""
    criteria = iterate.rank or [iterate.value]
    keys = (key.reshape(candidates, -1).nan_to_num(math.inf) for key in criteria)
    return reduce(lambda first, then: then.where(first == first.amin(0), math.inf), keys).argmin(0)


class Best:
    """The best iterate so far of each problem."""

    iterate: Iterate | None = None

    def offer(self, new: Iterate) -> Iterate:
        self.iterate = new if self.iterate is None else better_of(self.iterate, new)
        return self.iterate


class Stall:
    """A problem has stalled once 20 evaluations change it by at most `tolerance` of what is left.

    What is left is the objective less its known floor, such as the bound on ISL.
    """

    def __init__(self, tolerance: float | None, floor: Tensor) -> None:
        self._tolerance, self._floor = tolerance, floor
        self._recent: deque[Tensor] = deque(maxlen=_STALL_SPAN + 1)
        self.done: Tensor | None = None

    def update(self, value: Tensor) -> Tensor | None:
        self._recent.append(value)
        if self._tolerance and len(self._recent) == self._recent.maxlen:
            spread = torch.stack(tuple(self._recent)).aminmax(dim=0)
            left = (value - self._floor).abs().maximum(_LEAST_LEFT * value.abs())
            stalled = spread.max - spread.min <= self._tolerance * left
            self.done = stalled if self.done is None else self.done | stalled
        return self.done

    def hold(self, moved: Tensor, x: Tensor) -> Tensor:
        """Return `moved`, except that the problems that have stopped stay at x."""
        return moved if self.done is None else pick(self.done, x, moved)


class StallAlone:
    """The stop check of `Stall`, for one problem whose values the host has."""

    def __init__(self, tolerance: float | None, floor: float) -> None:
        self._tolerance, self._floor = tolerance, floor
        self._recent: deque[float] = deque(maxlen=_STALL_SPAN + 1)
        self.is_done = False

    def update(self, value: float) -> Tensor | None:
        self._recent.append(value)
        if self._tolerance and len(self._recent) == self._recent.maxlen:
            left = max(abs(value - self._floor), _LEAST_LEFT * abs(value))
            self.is_done = max(self._recent) - min(self._recent) <= self._tolerance * left
        return torch.ones(1, dtype=torch.bool) if self.is_done else None
