"""What a term of the objective must do, and what it may do."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.types import Metrics
from nfunroll.operators.phases import phasor, power, rms
from nfunroll.problem import Problem

_PROBE_SHARE = 1 / 16  # of the samples, that move at once when a curvature is estimated
# The estimate of a Hessian's norm: its steps, their rms size, and the factor on what they find.
_POWER_STEPS, _DIFFERENCE, _CURVATURE_MARGIN = 3, 0.05, 1.25
_ANY_DIRECTION = 0.3  # of a chirp beside the gradient, so that every eigenvector has a part


class Evaluation(NamedTuple):
    value: Tensor  # (B,)
    gradient: Tensor  # (B, M, N)


class SpectralForm(NamedTuple):
    """A matrix as it acts on unitary spectra (B, N, M): within each bin, across them, or on all."""

    within_bins: Tensor | None = None  # (B, N, M, M)
    across_bins: Tensor | Callable[[Tensor], Tensor] | None = None  # (B, N, N), or its product
    whole: Tensor | None = None  # (B, NM, NM)


class Stiff(NamedTuple):
    """The beams and bins in which a term curves most, for a preconditioner to damp."""

    beams: Tensor | None = None  # D, (B or 1, r, M), with the eigenvalues of DᴴD from 0 to 1
    bins: Tensor | None = None  # (N,), 1 in those bins and else 0


class Matrix(Protocol):
    """A term's part of the paper's R, at one x."""

    def apply(self, z: Tensor) -> Tensor:
        """Return the matrix's product with z, (B, M, N)."""

    def bound(self) -> Tensor:
        """Return a proven upper bound on its eigenvalues, as (B,)."""

    def on_spectra(self, weight: Tensor) -> SpectralForm:
        """Return the matrix times `weight` (B, 1, 1), in the form that acts on spectra."""


class Linearization(NamedTuple):
    """How a term enters CyPMLI at one x: the step subtracts matrix·z + offset."""

    value: Tensor
    matrix: Matrix | None = None
    offset: Tensor | None = None  # (B or 1, M, N)
    curvature: Callable[[], Tensor] | None = None  # estimates (B,) what λ needs beside the matrix


class Term(ABC):
    """The objective gains `scale` times this. A subclass needs `applies_to` and `evaluate`.

    Attributes:
        name: what a user calls it, for a refusal.
        scale: (B,) or (1,).
        origin: `paper` for the paper's two terms, `radar` for those of docs/radar.md, or `other`.
        is_smooth: whether it can be descended as it is, without going through `with_order`.
        stiff: where its curvature lies, if that is known.
        floor: what no waveform's value goes below, unless it `may_be_negative`.
        cost: that of one waveform's evaluation.
        eigen_entries: the complex numbers that `on_spectra` holds beside, for `loading=eig`.
    """

    name: str
    scale: Tensor
    origin = "radar"
    is_smooth = True
    stiff: Stiff | None = None
    floor: Tensor | float = 0.0
    may_be_negative = False
    cost = Cost()
    eigen_entries = 0.0

    def __init__(self, problem: Problem) -> None:  # noqa: B027  (optional)
        """Prepare all that does not depend on the waveform."""

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        """Tell whether the problem's objective has this term."""
        return False

    @abstractmethod
    def evaluate(self, x: Tensor) -> Evaluation:
        """Return the term's value and its gradient, both without `scale`."""

    def value(self, x: Tensor) -> Tensor:
        return self.evaluate(x).value

    def is_a(self, kinds: tuple[type["Term"], ...]) -> bool:
        """Tell whether it is, or stands for, a term of one of those kinds."""
        return isinstance(self, kinds)

    def weight(self, gamma: Tensor) -> Tensor:
        """Return the term's factor in the objective at this trade-off."""
        return self.scale

    def overshoot(self, x: Tensor, excess: Tensor) -> Evaluation:
        """Return `evaluate`, with the gradient for (1 + excess) times any target that it has."""
        return self.evaluate(x)

    def linearize(self, x: Tensor) -> Linearization:
        """Return its part of a CyPMLI step. By default that is its gradient, with no matrix."""
        value, gradient = self.evaluate(x)
        return Linearization(value, None, gradient, lambda: self._curvature(x, gradient))

    def product(self, x: Tensor) -> Evaluation:
        """Return the value, and what `linearize` subtracts at z = x, for the cost of a gradient."""
        return self.evaluate(x)

    def _curvature(self, x: Tensor, gradient: Tensor) -> Tensor:
        """Estimate the Hessian's norm by power iteration on differences of the gradient."""
        index = torch.arange(x[0].numel(), device=x.device).to(x.real).view(x.shape[1:])
        change = gradient / rms(gradient) + _ANY_DIRECTION * phasor(index**1.5)
        for _ in range(_POWER_STEPS):
            change = self.evaluate(x + change * (_DIFFERENCE / rms(change))).gradient - gradient
        return rms(change).flatten().nan_to_num(0, 0) * (_CURVATURE_MARGIN / _DIFFERENCE)

    def with_order(self, order: float) -> Self:
        """Return the term with an ℓp norm of that order in the place of its peak, if it has one."""
        return self

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        """Return what each move in `deltas` (C, B, M, N) adds to the term beyond the first order.

        This is an estimate: one curvature for all, from a trial that makes a few of the moves.
        """
        count = max(1, int(_PROBE_SHARE * x[0].numel()))
        chosen = torch.arange(x[0].numel(), device=x.device) * 7919 % x[0].numel() < count
        trial = deltas[0] * chosen.view(x.shape[1:])
        first_order = 4 * (here.gradient.conj() * trial).real.sum((1, 2))
        beyond = self.value(x + trial) - here.value - first_order
        curvature = beyond / power(trial).sum((1, 2)).clamp_min(1e-30)
        return curvature[:, None, None] * power(deltas)

    def repeated(self, times: int) -> Self:
        """Return the term for a batch that holds this one's problems `times` over."""
        return self if len(self.scale) == 1 else self.replaced(scale=self.scale.repeat(times))

    def retargeted(self, problem: Problem) -> Self:
        """Return the term for a problem with another target and other foci, keeping what it can."""
        return self

    def check(self, x: Tensor) -> None:  # noqa: B027  (optional)
        """Refuse what shows only in use. It is called once, and may wait for the device."""

    def metrics(self, x: np.ndarray, index: int) -> Metrics:
        """Return the term's own metrics, for a waveform (M, N) of that problem of a batch."""
        return {}

    def replaced(self, **attributes: object) -> Self:
        other = copy.copy(self)
        for name, value in attributes.items():
            setattr(other, name, value)
        return other


class PatternTerm(Term):
    """The term that γ weighs.

    Attributes:
        level: (B,) or (1,), the target's mean power, where a random waveform gives N.
    """

    level: Tensor

    def weight(self, gamma: Tensor) -> Tensor:
        return gamma * self.scale


class SidelobeTerm(Term):
    """The term that 1 − γ weighs.

    Attributes:
        coverage: the share of all sidelobes that it counts.
        is_at_foci: whether they are those of what arrives there, and not the antennas'.
    """

    coverage: Tensor
    is_at_foci = False

    def weight(self, gamma: Tensor) -> Tensor:
        return (1 - gamma) * self.scale
