"""What a solver hands to the driver.

A *run* works on a flat batch. It yields once for each gradient evaluation, and returns the
point that it would evaluate next. Runs therefore chain with `x = yield from run`.
"""

from collections import deque
from collections.abc import Callable, Generator
from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll._support.tracing import has_values, is_traced

CHECK_EVERY = 10  # iterations between the reads that make the host wait for the device
_STALL_SPAN = 20
_LEAST_LEFT = 1e-5  # of the objective, below which its height above the floor is rounding


class Iterate(NamedTuple):
    x: Tensor  # (B, M, N)
    value: Tensor  # (B,), the objective at x
    done: Tensor | None = None  # (B,), problems that have stopped, and no longer move
    rank: Tensor | None = None  # (B,), to compare by in place of the value
    reached: Tensor | None = None  # (B, limits), the levels where the latest round ended

    @property
    def score(self) -> Tensor:
        return self.value if self.rank is None else self.rank


Run = Generator[Iterate, None, Tensor]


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
    better = new.score < old.score
    rank = None if new.rank is None else pick(better, new.rank, old.score)
    return Iterate(pick(better, new.x, old.x), pick(better, new.value, old.value), new.done, rank)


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
            left = (value - self._floor).maximum(_LEAST_LEFT * value.abs())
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
            left = max(value - self._floor, _LEAST_LEFT * abs(value))
            self.is_done = max(self._recent) - min(self._recent) <= self._tolerance * left
        return torch.ones(1, dtype=torch.bool) if self.is_done else None
