"""What an unrolled model is, and the arithmetic that the models share.

A model's weights give each problem a table of settings, (B, knots, settings), which is spread
over the layers. Settings of 0 are the untrained model.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nfunroll._support.tracing import is_traced
from nfunroll.problem import Problem
from nfunroll.terms.objective import Objective


class State(NamedTuple):
    """The waveform and the memory that one layer hands to the next."""

    x: Tensor
    past: Any = None  # whatever its model remembers


class Model(ABC):
    """A kind of layer.

    Attributes:
        settings: the names of what it learns.
        builds_start: whether it is trained on starts that are built from the problem.
        learns_codes: whether that start is its own codes, steered to the foci.
        stretch: over how many times its layers its settings may be spread, given the time.
    """

    settings: tuple[str, ...]
    builds_start = learns_codes = False
    stretch = 1

    @abstractmethod
    def shape(self, layers: int) -> tuple[int, ...]:
        """Return the shape of the weights for so many layers."""

    @abstractmethod
    def require_support(self, problem: Problem, objective: Objective, rows: int) -> None:
        """Refuse a term that it does not support, or more rows than fit in memory."""

    @abstractmethod
    def table(self, weights: Tensor, objective: Objective, x: Tensor) -> Tensor:
        """Return each problem's settings at the knots in depth, as (B, knots, settings)."""

    def by_layer(self, table: Tensor, layers: int) -> Tensor:
        """Return each problem's settings in each layer, as (B, layers, settings)."""
        return table

    def log_loading_and_odds(self, settings: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Return the log of each layer's factor on the loading, and of that on the odds of γ."""
        return settings["rho"], settings["gamma"]

    @abstractmethod
    def layer(self, objective: Objective, state: State, setting: Tensor) -> tuple[State, Tensor]:
        """Run one layer. Return the next state, and the objective of the given one."""


class Copies:
    """A parameter where a problem needs it. Unless it is being learned, it is copied only once."""

    def __init__(self) -> None:
        self._source: tuple[object, ...] = ()
        self._copy = torch.empty(0)

    def of(self, parameter: Tensor, like: Tensor) -> Tensor:
        """Return the parameter in the precision and on the device of `like`, copied only once."""
        if parameter.device == like.device:
            return parameter.to(like.dtype)
        if (parameter.requires_grad and torch.is_grad_enabled()) or is_traced():
            # Not `.to`, which would reach for a real GPU when `like` is only a fake CUDA tensor.
            return like.new_empty(parameter.shape).copy_(parameter)
        source = parameter.data_ptr(), parameter._version, like.device, like.dtype
        if source != self._source:
            with torch.inference_mode(False):
                self._source, self._copy = source, parameter.detach().to(like)
        return self._copy


def shifted(gamma: Tensor, offset: Tensor) -> Tensor:
    """Return γ with `offset` added to its logit. 0 and 1 stay where they are."""
    odds = gamma * offset.exp()
    return odds / (odds + (1 - gamma))


class Dial(NamedTuple):
    """A constant that a setting turns: its untrained value, and what one unit adds."""

    untrained: float
    gain: float

    def at(self, setting: Tensor) -> Tensor:
        turned = self.gain * setting
        return self.untrained + turned if self.untrained else turned


def between_knots(table: Tensor, knots: Sequence[float], layers: int) -> Tensor:
    """Interpolate settings (B, knots, S) to (B, layers, S), linearly in a depth from 0 to 1."""
    depth = torch.linspace(0, 1, layers, dtype=torch.float64, device=table.device)
    ramps = [((depth - a) / (b - a)).clamp(0, 1) for a, b in itertools.pairwise(knots)]
    passed = torch.stack([torch.ones_like(depth), *ramps, torch.zeros_like(depth)], 1)
    return (passed[:, :-1] - passed[:, 1:]).to(table.dtype) @ table


def octaves(ratio: float) -> float:
    """Map a ratio to its octaves over 2, clipped to ±1."""
    return max(-1, min(1, math.log2(ratio) / 2))
