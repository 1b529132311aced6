"""The sidelobe term W, its ℓp relatives, and the paper's 𝒥(x)/2N.

W is always a sum of small squares and never the difference between a total and the peaks,
so it stays accurate down to the rounding of the correlations themselves.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nfunroll.operators.correlation import Correlator, correlator
from nfunroll.operators.eigen import bound_on_gram
from nfunroll.operators.norms import power_mean
from nfunroll.operators.phases import power


class SidelobeMatrix(NamedTuple):
    """𝒥(x)/2N, which unlike W includes the zero-lag peaks."""

    value: Tensor  # W at x
    apply: Callable[[Tensor], Tensor]  # to z, which may have any number of rows
    bound: Callable[[], Tensor]  # a proven upper bound on its eigenvalues


class PairWeights(NamedTuple):
    """The weights on the correlations (M, lags, M), with 0 on the main lobes."""

    levels: Tensor  # ω²
    one_sided: Tensor  # the same, but half at lag 0
    counted: Tensor  # the number of the sidelobes that have a weight


class Sidelobes:
    """Weighted sidelobes of M sequences.

    Args:
        weights: ω, (N,).
        lags: those lags whose weight may be other than 0, rising.
        uniform: whether every weight is the same, so that only the summed spectrum matters.
        entries: how many numbers a block of work may hold.
        by_spectrum_alone: whether it is uniform and only asked for W. Its `on_pairs`, which
            for a large array takes gigabytes, is then not made beforehand.
    """

    def __init__(
        self,
        weights: Tensor,
        antennas: int,
        lags: list[int],
        uniform: bool,
        entries: int,
        by_spectrum_alone: bool = False,
    ) -> None:
        samples, device = len(weights), weights.device
        self.squares, self.lags, self.uniform = weights.square(), lags, uniform
        self._first, self._largest_square = self.squares[0], self.squares.max()
        self._sum_of_squares = 2 * self.squares.sum() - self._first
        self._pairs: Correlator[Any] = correlator(lags, antennas, samples, entries, device)
        chosen = self.squares[torch.tensor(lags).to(device)][:, None]
        zero_lag = (torch.tensor(lags) == 0).to(device)[:, None]
        # Lags ≥ 0 stand for both signs, except lag 0, which therefore counts half.
        self.sides = torch.where(zero_lag, 0.5, 1.0).to(weights.dtype)
        self._with_peaks = chosen * self.sides
        self._chosen, self._zero_lag, self._antennas = chosen, zero_lag, antennas
        if not by_spectrum_alone:
            self.on_pairs = self._weights_on_pairs()
        overlaps = torch.arange(samples, 0, -1, device=device)
        mean = (self.squares * overlaps).sum() / overlaps.sum()
        self.coverage = mean.detach() / self.squares.detach().max().clamp_min(1e-30)
        self.floor = self.squares.min() * (samples**2 * antennas * (antennas - 1))

    @cached_property
    def on_pairs(self) -> PairWeights:
        return self._weights_on_pairs()

    def _weights_on_pairs(self) -> PairWeights:
        antennas, levels = self._antennas, self._chosen
        if self.lags[0] == 0:
            is_auto = torch.eye(antennas, dtype=torch.bool, device=levels.device)[:, None]
            levels = levels * ~(self._zero_lag & is_auto)
        counted = (2 * self.sides * (levels > 0)).expand(antennas, -1, antennas)
        return PairWeights(levels, levels * self.sides, counted.sum().clamp_min(1))

    def value(self, x: Tensor, order: float = 2) -> Tensor:
        """Return W for order 2, and else the number of sidelobes times their squared ℓp mean."""
        if self.uniform and order == 2:
            return self._by_spectrum(x)[0]
        return self._weigh(self.correlations(x), order)[0]

    def evaluate(self, x: Tensor, order: float = 2) -> tuple[Tensor, Tensor]:
        """Return W, or its ℓp relative of that order, and its gradient."""
        if self.uniform and order == 2:
            value, spectrum, summed, energy = self._by_spectrum(x)
            return value, self._filter(spectrum, summed - energy)
        prepared = self._pairs.prepare(x)
        value, weighted = self._weigh(self._pairs.correlate(x, prepared), order)
        return value, self._pairs.spread(weighted, weighted, prepared)

    def correlations(self, x: Tensor) -> Tensor:
        """Return every pair's correlation at the weighted lags, as (B, M, lags, M)."""
        return self._pairs.correlate(x, self._pairs.prepare(x))

    def linearize(self, x: Tensor) -> SidelobeMatrix:
        return self._uniform_matrix(x) if self.uniform else self._weighted_matrix(x)

    def _uniform_matrix(self, x: Tensor) -> SidelobeMatrix:
        value, spectrum, summed, _ = self._by_spectrum(x)

        def apply(z: Tensor) -> Tensor:
            return self._filter(spectrum if z is x else torch.fft.fft(z, 2 * z.shape[-1]), summed)

        # The bound by σ_max is never the smaller here, since the summed spectrum is ≤ N·σ_max².
        return SidelobeMatrix(value, apply, lambda: self._first * summed.amax((1, 2)))

    def _weighted_matrix(self, x: Tensor) -> SidelobeMatrix:
        pairs, prepared = self._pairs, self._pairs.prepare(x)
        correlations = pairs.correlate(x, prepared)

        def apply(z: Tensor) -> Tensor:
            ahead = (correlations if z is x else pairs.correlate(z, prepared)) * self._with_peaks
            behind = ahead if z is x else pairs.correlate(x, pairs.prepare(z)) * self._with_peaks
            return pairs.spread(ahead, behind, prepared)

        def bound() -> Tensor:
            summed = power(torch.fft.fft(x, 2 * x.shape[-1])).sum(1)
            gram = x @ x.mH if x.shape[1] <= x.shape[2] else x.mH @ x
            by_norm = self._sum_of_squares * bound_on_gram(gram)
            return torch.minimum(self._largest_square * summed.amax(-1), by_norm)

        return SidelobeMatrix(self._weigh(correlations, 2)[0], apply, bound)

    def _by_spectrum(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        size = 2 * x.shape[-1]
        spectrum = torch.fft.fft(x, size)
        density = power(spectrum)
        summed = density.sum(1, keepdim=True)
        energy = density.sum(-1, keepdim=True) / size
        total = energy.sum(1, keepdim=True)
        floor = (energy * (total - energy)).sum((1, 2))
        ripple = torch.linalg.vector_norm(summed - total, dim=(1, 2))
        value = self._first * floor.addcmul(ripple, ripple, value=1 / size)
        return value, spectrum, summed, energy

    def _filter(self, spectrum: Tensor, response: Tensor) -> Tensor:
        return torch.fft.ifft(spectrum * (self._first * response))[..., : len(self.squares)]

    def _weigh(self, r: Tensor, order: float) -> tuple[Tensor, Tensor]:
        """Return the value, and half its derivative with respect to conj(r)."""
        if order == 2:
            weighted = r * self.on_pairs.one_sided
            products = torch.view_as_real(weighted) * torch.view_as_real(r)
            return 2 * products.sum((1, 2, 3, 4)), weighted
        levels, _, counted = self.on_pairs
        value, slopes = power_mean(power(r) * levels, 2 * self.sides, counted, order)
        return value, r * (slopes * self.on_pairs.one_sided)
