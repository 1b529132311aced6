"""How a solver or a training sees inside a network that it has called.

A network is an ordinary module, which returns only its last waveform. But whatever it is made of,
it learns about the problem through our functions, and each of those tells the present `Watcher`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import torch
from torch import Tensor


class Depth(NamedTuple):
    """So many `layers`, with a network's settings spread over `stretch` times its own number."""

    layers: int
    stretch: int = 1


class Watcher:
    """The default, which notes nothing and changes nothing.

    Attributes:
        allows_nan: whether a waveform of NaN may pass through a step, and is not refused.
    """

    allows_nan = False

    def evaluated(self, problem: object, x: Tensor, value: Tensor) -> None:
        """Hear of one evaluation of `problem`, at waveforms (B, M, N) whose objective is (B,)."""

    def returned(self, x: Tensor, value: Tensor) -> None:
        """Hear which waveforms one of our networks has chosen as its best, and their objective."""

    def settings(self, network: object, table: Tensor) -> Tensor:
        """Return the settings (B, knots, settings) with which one of our networks is to run."""
        return table

    def depth(self, network: object) -> Depth | None:
        """Return how far one of our networks is to run, or None for all its layers."""
        return None


_NOBODY = Watcher()
_PRESENT: ContextVar[Watcher] = ContextVar("watcher", default=_NOBODY)


def watcher() -> Watcher:
    """Return the present watcher. A compiled graph has none."""
    return _NOBODY if torch.compiler.is_dynamo_compiling() else _PRESENT.get()


@contextmanager
def watched_by(present: Watcher) -> Iterator[None]:
    token = _PRESENT.set(present)
    try:
        yield
    finally:
        _PRESENT.reset(token)
