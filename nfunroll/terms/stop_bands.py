"""The mean power in the stop bands, relative to a flat spectrum: about 1 for random phases."""

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.types import Bands, WithAdjoint
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import OVERSAMPLING, in_bands
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real
from nfunroll.problem.traits import quiet_bands
from nfunroll.problem.zone import objective_unit
from nfunroll.terms.limits import Limit
from nfunroll.terms.term import Evaluation, Stiff, Term

_PEAK_OVERSAMPLING = 16


class StopBands(Term):
    """The power in the stop bands, on `oversampling` points of the spectrum for each sample.

    Attributes:
        passing: the share of that spectrum that is neither stopped nor beyond the band.
    """

    name, origin = "stop_bands", "other"

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return bool(problem.stop_bands)

    def __init__(
        self, problem: Problem, oversampling: int = OVERSAMPLING, bands: Bands = ()
    ) -> None:
        size = problem.antennas * problem.samples
        self.stopped = in_bands(bands or problem.stop_bands, oversampling * problem.samples)
        self.passing = 1 - in_bands(quiet_bands(problem), len(self.stopped)).mean()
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

    def over(self, x: Tensor, allowed: Tensor | float) -> WithAdjoint:
        """Return its root over that of what is `allowed`, as the ratios (B, 1) of a limit."""
        mean, gradient = self.evaluate(x)
        ratio = (mean / allowed).clamp_min(1e-12).sqrt()[:, None]
        return WithAdjoint(ratio, lambda slope: gradient * (slope / (ratio * allowed))[..., None])

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        return power(deltas) / x[0].numel()


class StopBandLimit(Limit):
    """The mean power in the stop bands, over that in the rest."""

    key, replaces, margin_db = "stop_band_db", StopBands, 0.02

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        term, ratio = _as_it_is_sent(problem), 10 ** ((self.asked - self.margin_db) / 10)
        self._term, self._allowed = term, as_real(problem, _over_flat(ratio, term))
        self.stiffness = ratio**0.5

    def ratios(self, x: Tensor) -> WithAdjoint:
        return self._term.over(x, self._allowed)

    def shortfall_db(self, x: Tensor) -> Tensor:
        mean = self._term.value(x)
        return _over_rest_db(mean, mean, self._term) - self.asked + self.margin_db


class StopBandPeakLimit(Limit):
    """The antennas' mean power at every frequency in the stop bands, over the mean of the rest."""

    key, replaces, margin_db = "stop_band_peak_db", StopBands, 0.15

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        term, ratio = _as_it_is_sent(problem), 10 ** ((self.asked - self.margin_db) / 10)
        self._term, self._size, stopped = term, problem.samples, term.stopped
        if len(stopped) > problem.samples:
            self._size *= _PEAK_OVERSAMPLING
            # The skirts are steep, so a band's edge is held by the first bin beyond it.
            step = 1 / self._size
            wider = [(low - step, high + step) for low, high in problem.stop_bands]
            stopped = in_bands([*wider, *((low - 1, high - 1) for low, high in wider)], self._size)
        self._bins = torch.as_tensor(np.flatnonzero(stopped)).to(problem.device)
        self._allowed = _over_flat(ratio, term) * problem.antennas * problem.samples
        self.stiffness = ratio**0.5 / stopped.sum()

    def ratios(self, x: Tensor) -> WithAdjoint:
        spectrum = torch.fft.fft(x, self._size)
        stopped = spectrum.index_select(-1, self._bins)
        ratios = (power(stopped).sum(1) / self._allowed).clamp_min(1e-12).sqrt()

        def back(slopes: Tensor) -> Tensor:
            gradients = stopped * (slopes / (2 * ratios * self._allowed))[:, None]
            whole = torch.zeros_like(spectrum).index_copy(-1, self._bins, gradients)
            return torch.fft.ifft(whole, norm="forward")[..., : x.shape[-1]]

        return WithAdjoint(ratios, back)

    def shortfall_db(self, x: Tensor) -> Tensor:
        highest = self.ratios(x).values.amax(-1).square() * self._allowed / x[0].numel()
        return _over_rest_db(highest, self._term.value(x), self._term) - self.asked + self.margin_db


def _as_it_is_sent(problem: Problem) -> StopBands:
    """Return the term on the N lines of a code that repeats, or between them too for a pulse."""
    has_lines = not problem.is_pulse and in_bands(problem.stop_bands, problem.samples).any()
    return StopBands(problem, 1 if has_lines else OVERSAMPLING)


def _over_flat(ratio: float, term: StopBands) -> float:
    """Turn a level over the pass band into one over a flat spectrum.

    The power of a unimodular waveform is fixed, so what the stop bands lose the rest gains.
    """
    stopped = float(term.stopped.mean())
    return ratio / (term.passing + ratio * stopped)


def _over_rest_db(level: Tensor, mean: Tensor, term: StopBands) -> Tensor:
    """Turn a level over a flat spectrum into dB over the pass band, given the stopped `mean`."""
    stopped = float(term.stopped.mean())
    return 10 * (level * term.passing / (1 - stopped * mean)).log10()
