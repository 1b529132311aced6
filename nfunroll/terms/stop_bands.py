"""The mean power in the stop bands, relative to a flat spectrum: about 1 for random phases."""

import numpy as np
import torch
from torch import Tensor

from nfunroll._types import Metrics
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import OVERSAMPLING, in_bands, level_db, power_spectrum
from nfunroll.terms.inputs import Inputs
from nfunroll.terms.term import Evaluation, Term


class StopBands(Term):
    name = "stop_bands"

    def __init__(self, inputs: Inputs) -> None:
        asked = inputs.asked
        size = asked.antennas * asked.samples
        self._stopped = in_bands(asked.stop_bands, OVERSAMPLING * asked.samples)
        stopped = inputs.real(self._stopped)
        self._weights = stopped / (stopped.sum() * size)
        self.scale = asked.stop_weight * inputs.unit()
        self.memory = 3 * OVERSAMPLING * size

    def evaluate(self, x: Tensor) -> Evaluation:
        spectrum = torch.fft.fft(x, len(self._weights))
        pull = torch.fft.ifft(spectrum * (self._weights / 2), norm="forward")[..., : x.shape[-1]]
        return Evaluation((power(spectrum) * self._weights).sum((1, 2)), pull)

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        return power(deltas) / x[0].numel()

    def metrics(self, x: np.ndarray, index: int) -> Metrics:
        spectrum = power_spectrum(x)
        ratio = spectrum[self._stopped].mean() / max(spectrum[~self._stopped].mean(), 1e-300)
        return {"stop_band_db": level_db(ratio**0.5)}
