"""The mean power in the stop bands, relative to a flat spectrum: about 1 for random phases."""

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.types import Bands, WithAdjoint
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import OVERSAMPLING, in_bands, passing_shares
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real
from nfunroll.problem.traits import quiet_bands
from nfunroll.problem.zone import objective_unit
from nfunroll.terms.limits import Limit
from nfunroll.terms.term import Evaluation, Stiff, Term

_PEAK_OVERSAMPLING = 16


class StopBands(Term):
    """The power in the stop bands, on `oversampling` points of the spectrum for each sample."""

    name, origin = "stop_bands", "other"

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return bool(problem.stop_bands)

    def __init__(
        self, problem: Problem, oversampling: int = OVERSAMPLING, bands: Bands = ()
    ) -> None:
        size = problem.antennas * problem.samples
        self.stopped = in_bands(bands or problem.stop_bands, oversampling * problem.samples)
        self._weights = as_real(problem, self.stopped / (max(self.stopped.sum(), 1) * size))
        self.scale = problem.stop_weight * objective_unit(problem)
        touched = np.roll(self.stopped, oversampling // 2).reshape(-1, oversampling).any(1)
        self.stiff = Stiff(bins=as_real(problem, touched))
        self.cost = Cost(3 * oversampling * size)

    def evaluate(self, x: Tensor) -> Evaluation:
        spectrum = torch.fft.fft(x, len(self._weights))
        value = (power(spectrum) * self._weights).sum((1, 2))
        gradient = torch.fft.ifft(spectrum * (self._weights / 2), norm="forward")
        return Evaluation(value, gradient[..., : x.shape[-1]])

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        return power(deltas) / x[0].numel()


class BandPowers:
    """The antennas' mean power spectrum in some `bands`, over its mean beside those `left_out`.

    The levels are one mean, or with `is_peak` one for each frequency. A code that repeats has power
    on its lines alone, and a pulse has it between them too.
    """

    def __init__(
        self, problem: Problem, bands: Bands, left_out: Bands, is_peak: bool, finer: int = 1
    ) -> None:
        size, self._is_peak = finer * problem.samples, is_peak
        if problem.is_pulse or not in_bands(bands, size).any():
            size *= _PEAK_OVERSAMPLING if is_peak else OVERSAMPLING
            if is_peak:  # the skirts are steep, so a band's edge is held by the first bin beyond it
                wider = [(low - 1 / size, high + 1 / size) for low, high in bands]
                bands = [*wider, *((low - 1, high - 1) for low, high in wider)]
        self._bins = torch.as_tensor(np.flatnonzero(in_bands(bands, size))).to(problem.device)
        self._on_the_rest = as_real(problem, passing_shares(left_out, size))
        self.count = len(self._bins) if is_peak else 1

    def __call__(self, x: Tensor) -> WithAdjoint:
        """Return the levels as amplitudes, (B, count)."""
        spectrum = torch.fft.fft(x, len(self._on_the_rest))
        density = power(spectrum).sum(1)
        within, rest = density.index_select(-1, self._bins), (density @ self._on_the_rest)[:, None]
        powers = within if self._is_peak else within.mean(-1, keepdim=True)
        levels = (powers / rest).clamp_min(1e-24).sqrt()

        def back(slopes: Tensor) -> Tensor:
            on_within = (slopes / levels).expand_as(within) * (self.count / len(self._bins))
            on_rest = -(slopes * levels).sum(-1, keepdim=True) * self._on_the_rest
            on_density = on_rest.index_add(-1, self._bins, on_within) / (2 * rest)
            gradient = torch.fft.ifft(spectrum * on_density[:, None], norm="forward")
            return gradient[..., : x.shape[-1]]

        return WithAdjoint(levels, back)


class StopBandLimit(Limit):
    """The mean power in the stop bands, over that in the rest of the bandwidth."""

    key, margin_db, is_peak = "stop_band_db", 0.02, False
    replaces: type[Term] = StopBands

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._levels = self._levels_of(problem)
        self._allowed = 10 ** ((self.asked - self.margin_db) / 20)
        self.stiffness = self._allowed / self._levels.count

    def ratios(self, x: Tensor) -> WithAdjoint:
        levels, back = self._levels(x)
        return WithAdjoint(levels / self._allowed, lambda slopes: back(slopes / self._allowed))

    def shortfall_db(self, x: Tensor) -> Tensor:
        return 20 * self.ratios(x).values.amax(-1).log10()

    def _levels_of(self, problem: Problem) -> BandPowers:
        return BandPowers(problem, problem.stop_bands, quiet_bands(problem), self.is_peak)


class StopBandPeakLimit(StopBandLimit):
    """The same at every frequency in the stop bands."""

    key, margin_db, is_peak = "stop_band_peak_db", 0.15, True
