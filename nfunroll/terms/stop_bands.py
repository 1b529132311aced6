"""The mean power in the stop bands, relative to a flat spectrum: about 1 for random phases."""

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.types import Metrics, WithAdjoint
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import OVERSAMPLING, in_bands, level_db, power_spectrum
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real
from nfunroll.problem.zone import objective_unit
from nfunroll.terms.limits import Limit, root_ratio
from nfunroll.terms.term import Evaluation, Stiff, Term

_MARGIN_DB = 0.02


class StopBands(Term):
    name = "stop_bands"

    def __init__(self, problem: Problem) -> None:
        size = problem.antennas * problem.samples
        self.stopped = in_bands(problem.stop_bands, OVERSAMPLING * problem.samples)
        stopped = as_real(problem, self.stopped)
        self._weights = stopped / (stopped.sum() * size)
        self.scale = problem.stop_weight * objective_unit(problem)
        touched = np.roll(self.stopped, OVERSAMPLING // 2).reshape(-1, OVERSAMPLING).any(1)
        self.stiff = Stiff(bins=as_real(problem, touched))
        self.memory = 3 * OVERSAMPLING * size

    def evaluate(self, x: Tensor) -> Evaluation:
        spectrum = torch.fft.fft(x, len(self._weights))
        pull = torch.fft.ifft(spectrum * (self._weights / 2), norm="forward")[..., : x.shape[-1]]
        return Evaluation((power(spectrum) * self._weights).sum((1, 2)), pull)

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        return power(deltas) / x[0].numel()

    def metrics(self, x: np.ndarray, index: int) -> Metrics:
        spectrum = power_spectrum(x)
        ratio = spectrum[self.stopped].mean() / max(spectrum[~self.stopped].mean(), 1e-300)
        return {"stop_band_db": level_db(ratio**0.5)}


class StopBandLimit(Limit):
    """The mean power in the stop bands, over that in the rest."""

    key, replaces = "stop_band_db", StopBands

    def __init__(self, problem: Problem, term: StopBands, depth_db: float) -> None:
        ratio, stopped = 10 ** ((depth_db - _MARGIN_DB) / 10), float(term.stopped.mean())
        # The power of a unimodular waveform is fixed, so what the stop bands lose the rest gains.
        self._term, self._allowed = term, as_real(problem, ratio / (1 - stopped + ratio * stopped))
        self.stiffness = ratio**0.5

    def ratios(self, x: Tensor) -> WithAdjoint:
        return root_ratio(*self._term.evaluate(x), self._allowed)

    def shortfall_db(self, x: Tensor) -> Tensor:
        return 10 * (self._term.value(x) / self._allowed).log10()
