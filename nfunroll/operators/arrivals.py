"""What arrives at a few points, and the adjoint of that."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.correlation import fast_size
from nfunroll.operators.phases import conjugated
from nfunroll.operators.subspace import Mixer, padded, subspace_of
from nfunroll.scene.steering import DelaySteering, Steering

_WORTH_MATRICES = 256  # points times beams, from which a product in each bin is the faster
_SHORTEST = 64  # samples: a shorter pulse has tails as long as this one's


class Arrivals:
    """The spectrum at each point, `Σ_m a[u,m]·fft(x_m, bins)[u]`.

    A code that repeats has N bins. A wideband pulse needs more, since fractional delays have long
    tails, and has them half a bin off the usual ones. The steering jumps at the band's edge, and
    with no bin on that jump the error of a correlation falls as 1/bins² and not as 1/bins.

    Args:
        steerings: to the points, one for all problems or one for each.
        like: gives the precision and the device.
        pulse: the bins for each sample of a pulse, or None for a code that repeats.
    """

    def __init__(
        self, steerings: Sequence[Steering], samples: int, like: Tensor, pulse: int | None = None
    ) -> None:
        spaces = [subspace_of(steering, like.dtype) for steering in steerings]
        self._mixer, self._samples = Mixer(spaces, like.dtype, like.device), samples
        self.is_long = pulse is not None and len(spaces[0].taps) > 1
        self.bins = pulse_bins(steerings[0], samples, pulse) if pulse and self.is_long else samples
        frequencies = bin_frequencies(self.bins, self.is_long)
        is_flat = len(spaces[0].taps) == 1
        taps = [s.taps if is_flat else s.at(s.taps, frequencies) for s in spaces]
        self._taps = padded(taps).permute(0, 2, 3, 1).contiguous().to(like)  # (B, P, r, bins)
        self.problems, self.points, self.beams = self._taps.shape[:3]
        self._has_matrices = not is_flat and self.points * self.beams >= _WORTH_MATRICES
        if self._has_matrices:  # one in each bin, as they lie in memory
            self._taps = self._taps.permute(0, 3, 1, 2).contiguous().permute(0, 2, 3, 1)
        self._adjoint = conjugated(self._taps)
        self._twist = torch.as_tensor(half_bin_twist(samples, self.bins)).to(like)

    def spectra(self, x: Tensor) -> Tensor:
        """Map waveforms (rows, M, N) to the spectra (rows, P, bins) that arrive at the points."""
        beams = self._mixer.down(x)
        spectrum = torch.fft.fft(beams * self._twist if self.is_long else beams, self.bins)
        if self._has_matrices:
            return _in_each_bin(self._taps.permute(0, 3, 2, 1), spectrum).flatten(0, 1)
        return (self._taps * spectrum.unsqueeze(2)).sum(3).flatten(0, 1)

    def overlaps(self) -> Tensor:
        """Return the mean over the band of a_pᵀ·conj(a_q) for each pair of points, as (B, P, P)."""
        return self._taps.flatten(2) @ self._adjoint.flatten(2).mT / self._taps.shape[-1]

    def back(self, spectra: Tensor) -> Tensor:
        """Apply the adjoint of `spectra`, from the points back to the antennas."""
        spectra = spectra.unflatten(0, (-1, self._mixer.problems))
        if self._has_matrices:
            on_beams = _in_each_bin(self._adjoint.permute(0, 3, 1, 2), spectra)
        else:
            on_beams = (self._adjoint * spectra.unsqueeze(3)).sum(2)
        beams = torch.fft.ifft(on_beams, norm="forward")
        beams = beams[..., : self._samples] * self._twist.conj() if self.is_long else beams
        return self._mixer.up(beams)


def _in_each_bin(matrices: Tensor, spectra: Tensor) -> Tensor:
    """Apply (B, bins, I, J) to (rows, B, I, bins), which gives (rows, B, J, bins)."""
    return (spectra.permute(1, 3, 0, 2).contiguous() @ matrices).permute(2, 0, 3, 1).contiguous()


def pulse_bins(steering: Steering, samples: int, for_each_sample: int) -> int:
    """Return an even number of bins that has room for the pulse and for its delays."""
    delay = steering.longest_delay if isinstance(steering, DelaySteering) else 0
    return 2 * fast_size(for_each_sample * max(samples + 2 * int(delay) + 2, _SHORTEST) // 2)


def bin_frequencies(bins: int, half_off: bool) -> np.ndarray:
    return np.fft.fftfreq(bins) + half_off / (2 * bins)


def half_bin_twist(samples: int, bins: int) -> np.ndarray:
    """Return the phase ramp that moves an FFT's bins up by half a bin."""
    return np.exp(-1j * np.pi * np.arange(samples) / bins)


def pulse_times(samples: int, bins: int) -> np.ndarray:
    """Return each sample's time, for a pulse on a circle whose last samples come before 0."""
    times = np.arange(bins)
    return np.where(times < (bins + samples) / 2, times, times - bins)
