"""The signal between its samples, and what an amplifier that runs saturated makes of it."""

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.correlation import fast_size
from nfunroll.operators.phases import phase

FINER = 8  # points for each sample, on which a signal's envelope is evaluated


class Interpolator:
    """The band-limited signal through N samples, at some offsets from each.

    Args:
        is_pulse: whether it is 0 beyond those samples, and does not repeat.
        like: gives the precision and the device.
        offsets: in samples. By default they are `FINER`, evenly from −1/2 on.

    Attributes:
        is_within: (offsets, N), false for the points that lie beyond a pulse's first or last
            sample.
    """

    def __init__(
        self, samples: int, is_pulse: bool, like: Tensor, offsets: np.ndarray | None = None
    ) -> None:
        offsets = np.arange(FINER) / FINER - 0.5 if offsets is None else offsets
        size = fast_size(2 * samples) if is_pulse else samples
        if is_pulse:  # whose convolution with a sinc does not wrap at this size
            filters = np.fft.fft(np.sinc(np.fft.fftfreq(size, 1 / size) + offsets[:, None]))
        else:
            filters = np.exp(2j * np.pi * np.outer(offsets, np.fft.fftfreq(size)))
        self._filters, self._samples = torch.as_tensor(filters).to(like), samples
        times = np.arange(samples) + offsets[:, None]
        is_within = ((times >= 0) & (times <= samples - 1)) | (not is_pulse)
        self.is_within = torch.as_tensor(is_within).to(like.device)

    def __call__(self, x: Tensor) -> Tensor:
        """Map (…, N) to (…, offsets, N)."""
        spectrum = torch.fft.fft(x, self._filters.shape[-1]).unsqueeze(-2)
        return torch.fft.ifft(spectrum * self._filters)[..., : self._samples]

    def back(self, values: Tensor) -> Tensor:
        """Apply the adjoint."""
        spectra = torch.fft.fft(values, self._filters.shape[-1]) * self._filters.conj()
        return torch.fft.ifft(spectra.sum(-2))[..., : self._samples]


class Limiter:
    """A saturated amplifier, which keeps the phase of the signal between the samples too."""

    def __init__(self, samples: int, is_pulse: bool, like: Tensor) -> None:
        self._between = Interpolator(samples, is_pulse, like)

    def __call__(self, x: Tensor) -> Tensor:
        """Return its output (…, FINER·N), which has spread far beyond the samples' band."""
        return phase(self._between(x)).mT.flatten(-2)

    def sampled(self, whole: Tensor) -> Tensor:
        """Return the part (…, N) of such an output that a receiver at the sample rate gets."""
        return self._between.back(whole.unflatten(-1, (-1, FINER)).mT) / FINER
