"""What a solver hands to the driver.

A *run* works on a flat batch. It yields once for each gradient evaluation, and returns the
point that it would evaluate next. Runs therefore chain with `x = yield from run`.
"""

from collections import deque
from collections.abc import Callable, Generator
from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll._tracing import has_values

CHECK_EVERY = 10  # iterations between the reads that make the host wait for the device


class Iterate(NamedTuple):
    x: Tensor  # (B, M, N)
    value: Tensor  # (B,), the objective at x
    done: Tensor | None = None  # (B,), problems that have stopped, and no longer move


Run = Generator[Iterate, None, Tensor]


def follow(run: Run, rewrite: Callable[[Iterate], Iterate]) -> Run:
    """`run`, with each iterate passed through `rewrite`."""
    while True:
        try:
            iterate = next(run)
        except StopIteration as end:
            return end.value
        yield rewrite(iterate)


def finish(run: Run) -> Tensor:
    """The point at which `run` ends."""
    while True:
        try:
            next(run)
        except StopIteration as end:
            return end.value


def pick(condition: Tensor, yes: Tensor, no: Tensor) -> Tensor:
    """For each problem, `yes` where the (B,) condition holds and else `no`."""
    return torch.where(condition.reshape(-1, *[1] * (yes.ndim - 1)), yes, no)


def dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).flatten(1).sum(-1)


def all_done(done: Tensor | None, count: int) -> bool:
    """The occasional stop check."""
    return done is not None and count % CHECK_EVERY == 0 and has_values(done) and bool(done.all())


class Best:
    """The best iterate so far of each problem. A NaN never wins."""

    iterate: Iterate | None = None

    def offer(self, new: Iterate) -> Iterate:
        old = self.iterate
        if old is not None:
            better = new.value < old.value
            value = torch.where(better, new.value, old.value)
            new = Iterate(pick(better, new.x, old.x), value, new.done)
        self.iterate = new
        return new


class Stall:
    """A problem has stalled once 20 evaluations change it by at most `tolerance` of what is left.

    What is left is the objective less its known floor, such as the bound on ISL.
    """

    def __init__(self, tolerance: float | None, floor: Tensor) -> None:
        self._tolerance, self._floor = tolerance, floor
        self._recent: deque[Tensor] = deque(maxlen=21)
        self.done: Tensor | None = None

    def update(self, value: Tensor) -> Tensor | None:
        self._recent.append(value)
        if self._tolerance and len(self._recent) == self._recent.maxlen:
            spread = torch.stack(tuple(self._recent)).aminmax(dim=0)
            left = (value - self._floor).maximum(1e-5 * value)
            stalled = spread.max - spread.min <= self._tolerance * left
            self.done = stalled if self.done is None else self.done | stalled
        return self.done

    def hold(self, moved: Tensor, x: Tensor) -> Tensor:
        """`moved`, except that problems that have stopped stay at x."""
        return moved if self.done is None else pick(self.done, x, moved)
