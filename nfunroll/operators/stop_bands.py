"""The stop-band term: mean power in the bands, relative to a flat spectrum."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.phases import power

OVERSAMPLING = 8


def in_bands(bands: Sequence[tuple[float, float]], size: int) -> np.ndarray:
    """Which bins of an FFT of that size lie in bands given in cycles per sample."""
    frequency, inside = np.fft.fftfreq(size), np.zeros(size, bool)
    for low, high in bands:
        inside |= (frequency >= low - 1e-12) & (frequency <= high + 1e-12)
    return inside


class StopBands:
    def __init__(self, bands: Sequence[tuple[float, float]], antennas: int, like: Tensor) -> None:
        """`like` is any real (N,) tensor of the right precision and device."""
        inside = in_bands(bands, OVERSAMPLING * len(like))
        self._weights = torch.as_tensor(inside / (inside.sum() * antennas * len(like))).to(like)

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The term, which is about 1 for random phases, and its pull."""
        spectrum = torch.fft.fft(x, len(self._weights))
        pull = torch.fft.ifft(spectrum * (self._weights / 2), norm="forward")[..., : x.shape[-1]]
        return (power(spectrum) * self._weights).sum((1, 2)), pull
