"""The matrix R(x) of a CyPMLI step, and the loading λ that the step takes from it.

The paper's R is γ·Ĝ(x) + (1 − γ)·𝒥(x). A quadratic term adds its own matrix to that. Any other term
adds its gradient to the product R·z, and an estimate of its curvature to λ.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from nfunroll._support.tracing import is_mapped, is_recorded, is_traced
from nfunroll.errors import InputError
from nfunroll.operators.eigen import top_of_each
from nfunroll.operators.lanczos import Bordered, WarmStart, dense, top_eigenpair
from nfunroll.operators.phases import power, rms
from nfunroll.terms.objective import Objective, PaperWeights, weighted_sum
from nfunroll.terms.quadratic import ConstantMatrix

LOADINGS = ("eig", "bound", "rms")
_DENSE = 160  # below this MN, a dense decomposition is faster than Lanczos
_RMS_FACTOR = 3


def product_at(objective: Objective, x: Tensor, weights: PaperWeights) -> tuple[Tensor, Tensor]:
    """Return the objective at x and `PaperMatrix.apply(x)`, for the cost of one gradient."""
    parts = [term.product(x) for term in objective.terms]
    value = weighted_sum(objective.weights, [part.value for part in parts])
    return value, weighted_sum(weights.on_products, [part.gradient for part in parts])


def rms_loading(product: Tensor) -> Tensor:
    """Return the λ (B,) of `loading=rms`, which needs no eigenvalue."""
    return _RMS_FACTOR * rms(product).flatten()


class PaperMatrix:
    """R at the waveform x, in the paper's units: its sidelobe term is (1−γ)·𝒥.

    Attributes:
        value: the problem's own objective at x.
    """

    def __init__(
        self, objective: Objective, x: Tensor, weights: PaperWeights | None = None
    ) -> None:
        weights = weights or objective.paper_weights()
        self._x, self._weights = x, weights
        self._parts = [term.linearize(x) for term in objective.terms]
        self.value = weighted_sum(objective.weights, [part.value for part in self._parts])
        rows = zip(self._parts, *weights, strict=True)
        self._matrices = [(part.matrix, w, factor) for part, w, factor in rows if part.matrix]

    def apply(self, z: Tensor) -> Tensor:
        """Return what the step subtracts from λ·z: R·z, with every term's offset."""
        total = self._product(z)
        for part, factor in zip(self._parts, self._weights.on_products, strict=True):
            total = total if part.offset is None else torch.addcmul(total, factor, part.offset)
        return total

    def loading(self, kind: str, rho: Tensor | None, warm: WarmStart | None = None) -> Tensor:
        """Return λ (B,): the top eigenvalue of [[R, −ρx], [−ρxᴴ, 2ρMN]], or a bound on it."""
        matrices = [matrix for matrix, _, _ in self._matrices]
        # The bound is exact without a matrix, and for a single constant one without a border.
        is_one_constant = len(matrices) == 1 and isinstance(matrices[0], ConstantMatrix)
        if kind == "bound" or not matrices or (is_one_constant and rho is None):
            loading = self._bound(rho).expand(len(self._x))
        else:
            loading = self._eigenvalue(self.value.new_zeros(1) if rho is None else rho, warm)
        for part, weight in zip(self._parts, self._weights.plain, strict=True):
            loading = loading if part.curvature is None else loading + weight * part.curvature()
        return loading

    def _product(self, z: Tensor) -> Tensor:
        if not self._matrices:
            return torch.zeros_like(z)
        factors = [factor for _, _, factor in self._matrices]
        return weighted_sum(factors, [matrix.apply(z) for matrix, _, _ in self._matrices])

    def _bound(self, rho: Tensor | None) -> Tensor:
        weights = [weight for _, weight, _ in self._matrices]
        bounds = [matrix.bound().expand(len(self._x)) for matrix, _, _ in self._matrices]
        top = weighted_sum(weights, bounds) if bounds else self.value.new_zeros(1)
        if rho is None:
            return top.clamp_min(0)
        # The larger eigenvalue of [[top, ρ·√size], [ρ·√size, 2ρ·size]].
        size, half = self._x.shape[1] * self._x.shape[2], top / 2
        gap = torch.hypot(half.sub(rho, alpha=size), rho * size**0.5)
        return half.add(rho, alpha=size) + gap

    def _eigenvalue(self, rho: Tensor, warm: WarmStart | None) -> Tensor:
        batch, antennas, samples = self._x.shape
        forms = [matrix.on_spectra(factor) for matrix, _, factor in self._matrices]
        within, across, whole = map(_sum_of, zip(*forms, strict=True))
        within = None if within is None else within.expand(batch, -1, -1, -1)
        border = torch.fft.fft(self._x, norm="ortho").mT * -rho.view(-1, 1, 1)
        corner = (2 * antennas * samples * rho).expand(batch)
        matrix = Bordered(within, across, border, corner, whole)
        if antennas * samples < _DENSE:
            return top_of_each(dense(matrix))
        if is_recorded() or is_mapped(self.value + rho if is_traced() else rho):
            raise InputError(
                "loading=eig runs until λ has converged, which neither an exported graph nor vmap "
                "can follow. Use loading=bound or loading=rms."
            )
        inputs = (self.value, rho, *self._weights.plain)
        is_tracked = torch.is_grad_enabled() and any(given.requires_grad for given in inputs)
        value, vector = top_eigenpair(matrix, is_tracked, warm)
        return self._quotient(matrix, vector) if is_tracked and vector is not None else value

    def _quotient(self, matrix: Bordered, vector: Tensor) -> Tensor:
        """Return Rayleigh's quotient, which at an eigenvector has the eigenvalue's gradient."""
        body, last = vector[:, :-1], vector[:, -1, 0]
        z = torch.fft.ifft(body.mT, norm="ortho")
        inner = (z.conj() * self._product(z)).real.sum((1, 2))
        edge = 2 * ((body.conj() * matrix.border).sum((1, 2)) * last).real
        return (inner + edge + matrix.corner * power(last)) / power(vector).sum((1, 2))


def _sum_of(parts: Sequence[Any]) -> Any:
    """Add the parts that are not None. Only the sidelobes act across bins, maybe as a function."""
    given = [part for part in parts if part is not None]
    return reduce(torch.add, given) if given else None
