"""What a target's motion does to its echo: it shifts the carrier, and it scales time.

Both are one effect. Each frequency is shifted in proportion to itself, so a component f cycles a
sample from the carrier turns by ν·(1 + f·rate/carrier) cycles over the waveform, where the carrier
turns by ν. The band is split into a few smooth parts, and each part gets the ramp of its own shift.
"""

import math

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.chebyshev import chebyshev_points, from_nodes
from nfunroll.operators.arrivals import bin_frequencies, pulse_times


class Motion:
    """The map from an echo's spectrum at rest to its samples at some Doppler shifts.

    Args:
        cycles: (Q,), the carrier's shifts in cycles a sample. Above 0 the target approaches.
        frequencies: (T,), those of the bins, in cycles a sample from the carrier.
        times: (T,), those of the samples, counted from the instant that is not displaced.
        rate_over_carrier: the sample rate over the carrier. With 0 the echo is not stretched.
        error: the largest that is allowed, as a share of the echo's amplitude.
        like: gives the precision and the device.
    """

    def __init__(
        self,
        cycles: np.ndarray,
        frequencies: np.ndarray,
        times: np.ndarray,
        rate_over_carrier: float,
        error: float,
        like: Tensor,
    ) -> None:
        displacement = np.abs(cycles).max() * rate_over_carrier * np.abs(times).max()  # in samples
        count = _parts_needed(math.pi * displacement, error)
        middles = chebyshev_points(count) / 2
        filters = from_nodes(middles, frequencies).T.copy()  # a program cannot store a view
        own_cycles = np.outer(1 + rate_over_carrier * middles, cycles)
        self._filters = torch.as_tensor(filters).to(like)  # (parts, T)
        self._turns = 2 * np.pi * own_cycles[..., None], times
        self._like = like

    def ramps(self, shifts: slice = slice(None)) -> Tensor:
        """Return each part's phase ramp at some of the shifts, as (parts, Q, T)."""
        radians_a_sample, times = self._turns
        phases = torch.as_tensor(radians_a_sample[:, shifts] * times)
        return torch.complex(phases.cos(), phases.sin()).to(self._like)

    def parts(self, spectra: Tensor) -> Tensor:
        """Split spectra (…, T) into the samples of the band's parts, (…, parts, T)."""
        return torch.fft.ifft(spectra.unsqueeze(-2) * self._filters)

    def back(self, samples: Tensor, ramps: Tensor) -> Tensor:
        """Apply the adjoint of `parts` and then `moved` to (…, Q, T)."""
        parts = torch.stack([(samples * ramp.conj()).sum(-2) for ramp in ramps], -2)
        return (torch.fft.fft(parts, norm="forward") * self._filters).sum(-2)


def moved(parts: Tensor, ramps: Tensor) -> Tensor:
    """Add up the band's parts, each under its ramps, to the echo's samples (…, Q, T)."""
    each = parts.unsqueeze(-2).unbind(-3)
    total = each[0] * ramps[0]
    for part, ramp in zip(each[1:], ramps[1:], strict=True):
        total = torch.addcmul(total, part, ramp)
    return total


def motion_on_circle(
    shifts: np.ndarray,
    samples: int,
    length: int,
    rate_over_carrier: float,
    error: float,
    like: Tensor,
) -> Motion:
    """Return the motion within one period, or of a pulse that lies on a longer circle.

    `shifts` are in cycles over the waveform's `samples`, and time is scaled about its middle.
    """
    times = pulse_times(samples, length) - (samples - 1) / 2
    frequencies = bin_frequencies(length, half_off=length > samples)
    return Motion(shifts / samples, frequencies, times, rate_over_carrier, error, like)


def delay_filters(delays: np.ndarray, samples: int, length: int, like: Tensor) -> Tensor:
    """Return what delays the spectra on such a circle by `delays` (…) samples, as (…, T).

    A pulse's receive window opens with its echo, so only the fraction of a sample remains.
    """
    is_pulse = length > samples
    delays = delays - np.round(delays) if is_pulse else delays
    turns = np.multiply.outer(delays, bin_frequencies(length, half_off=is_pulse))
    return torch.as_tensor(np.exp(-2j * np.pi * turns)).to(like)


def _parts_needed(turn: float, error: float) -> int:
    """Count the Chebyshev points that interpolate exp(j·turn·t) over |t| ≤ 1 to within `error`."""
    count = 1
    while turn and math.log(4 / error) + count * math.log(turn / 2) > math.lgamma(count + 1):
        count += 1
    return count
