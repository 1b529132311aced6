"""The terms of a `Quadratic` and of a `Link`. Each adds Q/2 to R, and b/2 to the step.

Data is (…) for one problem, or has a leading axis of the rows. Q is never formed as MN × MN where
it acts on the antennas, and a link's is applied through its channel.
"""

from abc import abstractmethod
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.fft import fft, ifft

from nfunroll._support.cost import Cost
from nfunroll._support.types import Metrics
from nfunroll.operators.eigen import ends_of_spectrum
from nfunroll.operators.phases import conjugated, power
from nfunroll.problem import Problem
from nfunroll.problem.penalties import Link, Quadratic, row_of
from nfunroll.problem.tensors import as_real, like
from nfunroll.terms.penalty import penalty_metrics
from nfunroll.terms.term import Evaluation, Linearization, SpectralForm, Term

_NANOSECONDS_A_PRODUCT = 0.5  # of two complex numbers, in a small matrix product


class ConstantMatrix(Term):
    """A term whose part of R does not depend on x. It is its own `Matrix`.

    Attributes:
        top: (B or 1,), the largest eigenvalue of that part, which is positive semidefinite.
        offset: −b/2.
    """

    origin = "other"
    top: Tensor
    offset: Tensor | None = None

    def __init__(self, problem: Problem, given: Link | Quadratic) -> None:
        self.name, self._given = f"the penalty '{given.name}'", given
        self.scale = as_real(problem, given.weight)
        self._shape = problem.antennas, problem.samples
        self._diagonal: Tensor | float  # of Q, shaped to multiply (B, M, N)

    @abstractmethod
    def apply(self, z: Tensor) -> Tensor: ...

    @abstractmethod
    def on_spectra(self, weight: Tensor) -> SpectralForm: ...

    def bound(self) -> Tensor:
        return self.top

    def linearize(self, x: Tensor) -> Linearization:
        return Linearization(self.value(x), self, self.offset)

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        return self._diagonal * power(deltas)

    def repeated(self, times: int) -> Self:
        """Repeat each tensor that has a row for each problem: those of 1 or 3 axes."""
        tensors = {key: t for key, t in vars(self).items() if isinstance(t, Tensor)}
        by_row = {key: t for key, t in tensors.items() if t.ndim % 2 and len(t) > 1}
        return self.replaced(**{key: torch.cat([t] * times) for key, t in by_row.items()})

    def _in_each_bin(self, matrix: Tensor, weight: Tensor) -> SpectralForm:
        return SpectralForm((matrix * weight).unsqueeze(1).expand(-1, self._shape[1], -1, -1))


class QuadraticTerm(ConstantMatrix):
    """xᴴ·Q·x − 2·Re(bᴴ·x).

    On the unit circle Q + c·I is the same problem. So R takes the least such shift that makes Q
    positive semidefinite: λ is then positive, and ρ can be a multiple of it.
    """

    may_be_negative = True

    def __init__(self, problem: Problem, given: Quadratic) -> None:
        super().__init__(problem, given)
        matrix, size = given.matrix.to(like(problem)), problem.antennas * problem.samples
        self._half = ((matrix + matrix.mH) / 4).contiguous()
        self._is_of_antennas = matrix.shape[-1] == problem.antennas
        lowest, highest = ends_of_spectrum(self._half)
        self._shift = (-lowest).clamp_min(0)[:, None, None]
        self.top, self.floor = highest + self._shift.flatten(), 2 * size * lowest
        if given.vector is not None:
            self.offset = (given.vector.to(like(problem)) / -2).resolve_conj()
            self.floor = self.floor - 4 * self.offset.detach().abs().sum((-2, -1))
        diagonal = 2 * self._half.diagonal(0, -2, -1).real
        self._diagonal = diagonal.unflatten(-1, (problem.antennas, -1))
        self.cost = Cost(4 * size, _NANOSECONDS_A_PRODUCT * size * matrix.shape[-1])
        self.eigen_entries = (2 if self._is_of_antennas else 4) * size * matrix.shape[-1]

    def evaluate(self, x: Tensor) -> Evaluation:
        gradient = within = self._times(x)
        if self.offset is not None:
            gradient, within = gradient + self.offset, within + 2 * self.offset
        products = torch.view_as_real(x) * torch.view_as_real(within)
        return Evaluation(2 * products.sum((1, 2, 3)), gradient)

    def product(self, x: Tensor) -> Evaluation:
        value, gradient = self.evaluate(x)
        return Evaluation(value, gradient + self._shift * x)

    def apply(self, z: Tensor) -> Tensor:
        return self._times(z) + self._shift * z

    def on_spectra(self, weight: Tensor) -> SpectralForm:
        identity = torch.eye(self._half.shape[-1], dtype=weight.dtype, device=weight.device)
        matrix = self._half + self._shift * identity
        if self._is_of_antennas:
            return self._in_each_bin(matrix, weight)
        in_time = matrix.reshape(-1, *self._shape, *self._shape)
        by_bin = ifft(fft(in_time, dim=2, norm="ortho"), dim=4, norm="ortho")
        return SpectralForm(whole=by_bin.permute(0, 2, 1, 4, 3).reshape(matrix.shape) * weight)

    def metrics(self, x: np.ndarray, index: int) -> Metrics:
        given = self._given
        assert isinstance(given, Quadratic)
        columns = x if self._is_of_antennas else x.reshape(-1, 1)
        value = np.vdot(columns, row_of(given.matrix, index) @ columns).real
        if given.vector is not None:
            value -= 2 * np.vdot(row_of(given.vector, index), x).real
        return penalty_metrics(given, float(value))

    def _times(self, z: Tensor) -> Tensor:
        """Return Q·z/2."""
        if self._is_of_antennas and self._shape[1] > 1:
            return self._half @ z
        return (z.flatten(1).unsqueeze(1) @ self._half.mT).view(z.shape)


class LinkTerm(ConstantMatrix):
    """The mean of |H·x − s|², which has Q = Hᴴ·H/(UN) and b = Hᴴ·s/(UN)."""

    def __init__(self, problem: Problem, given: Link) -> None:
        super().__init__(problem, given)
        channel = given.channel.to(like(problem)).resolve_conj()
        symbols = given.symbols.to(like(problem)).resolve_conj()
        self._channel, self._symbols = channel.contiguous(), symbols.contiguous()
        users, self.noise = channel.shape[-2], given.noise
        self._count = users * problem.samples
        self._back = conjugated(channel).mT.contiguous() / (2 * self._count)
        gram = channel @ self._back if users <= problem.antennas else self._back @ channel
        self.top, self.offset = ends_of_spectrum(gram)[1], -self._back @ self._symbols
        self._diagonal = power(channel).sum(-2)[..., None] / self._count
        size = problem.antennas * problem.samples
        self.cost = Cost(3 * size + 3 * self._count, 2 * _NANOSECONDS_A_PRODUCT * users * size)
        self.eigen_entries = 2 * size * problem.antennas

    def value(self, x: Tensor) -> Tensor:
        return power(self._channel @ x - self._symbols).mean((1, 2))

    def evaluate(self, x: Tensor) -> Evaluation:
        error = self._channel @ x - self._symbols
        return Evaluation(power(error).mean((1, 2)), self._back @ error)

    def sum_rates(self, x: Tensor) -> Tensor:
        errors = power(self._channel @ x - self._symbols).mean(-1)
        return _sum_rate(power(self._symbols).mean(-1), errors, self.noise)

    def apply(self, z: Tensor) -> Tensor:
        return self._back @ (self._channel @ z)

    def on_spectra(self, weight: Tensor) -> SpectralForm:
        return self._in_each_bin(self._back @ self._channel, weight)

    def metrics(self, x: np.ndarray, index: int) -> Metrics:
        given = self._given
        assert isinstance(given, Link)
        symbols = row_of(given.symbols, index)
        errors = np.mean(np.abs(row_of(given.channel, index) @ x - symbols) ** 2, 1)
        details: Metrics = {"user_errors": errors.tolist()}
        if given.noise is not None:
            powers = torch.as_tensor(np.array([np.mean(np.abs(symbols) ** 2, 1), errors]))
            details["sum_rate"] = float(_sum_rate(powers[0], powers[1], given.noise))
        return penalty_metrics(given, float(errors.mean()), **details)


def _sum_rate(signals: Tensor, errors: Tensor, noise: float | None) -> Tensor:
    """Return Σ log₂(1 + SINR) over the users, for whom a symbol's error is interference."""
    return (1 + signals / (errors + (noise or 0))).log2().sum(-1)
