"""What a target's motion does to its echo: it shifts the carrier, and it scales time.

Both are one effect. Each frequency is shifted in proportion to itself, so a component f cycles a
sample from the carrier turns by ν·(1 + f·rate/carrier) cycles over the waveform, where the carrier
turns by ν. The band is split into a few smooth parts, and each part gets the ramp of its own shift.
"""

import math
from functools import reduce

import numpy as np
import torch
from torch import Tensor
from torch.fft import fft, ifft

from nfunroll._support.chebyshev import chebyshev_points, from_nodes
from nfunroll._support.types import Values
from nfunroll.operators.arrivals import bin_frequencies, pulse_times
from nfunroll.operators.phases import conjugated, phasor

_WORTH_MATRICES = 3  # parts and shifts, from which a matrix product is faster than a sum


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
        self.radians_a_sample = 2 * np.pi * own_cycles  # (parts, Q)
        self._times, self._like = times, like

    def ramps(self, shifts: slice = slice(None)) -> Tensor:
        """Return each part's phase ramp at some of the shifts, as (T, parts, Q)."""
        phases = torch.as_tensor(self._times[:, None, None] * self.radians_a_sample[:, shifts])
        return phasor(phases).to(self._like)

    def __call__(self, spectra: Tensor, ramps: Tensor) -> Tensor:
        """Turn spectra at rest (…, T) into the samples (…, Q, T) of the echo at each shift."""
        return _at_each_time(self.parts(spectra), ramps)

    def back(self, samples: Tensor, ramps: Tensor) -> Tensor:
        """Apply the adjoint."""
        return self.joined(_at_each_time(samples, conjugated(ramps).mT))

    def parts(self, spectra: Tensor) -> Tensor:
        """Split spectra (…, T) into the samples of the band's parts, (…, parts, T)."""
        return ifft(spectra.unsqueeze(-2) * self._filters)

    def joined(self, parts: Tensor) -> Tensor:
        """Apply the adjoint of `parts`."""
        return (fft(parts, norm="forward") * self._filters).sum(-2)


def _at_each_time(values: Tensor, matrices: Tensor) -> Tensor:
    """Apply one matrix for each time, (T, I, J), to values (…, I, T). That gives (…, J, T)."""
    if min(matrices.shape[1:]) < _WORTH_MATRICES:
        by_part = matrices.permute(1, 2, 0).contiguous()
        pairs = zip(values.unsqueeze(-2).unbind(-3), by_part, strict=True)
        return reduce(torch.add, (value * factors for value, factors in pairs))
    by_time = values.reshape(-1, *values.shape[-2:]).permute(2, 0, 1).contiguous()
    return (by_time @ matrices).permute(1, 2, 0).reshape(*values.shape[:-2], -1, len(matrices))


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


def delay_filters(delays: Values, samples: int, length: int, like: Tensor) -> Tensor:
    """Return what delays the spectra on such a circle by `delays` (…) samples, as (…, T).

    A pulse's receive window opens with its echo, so only the fraction of a sample remains.
    """
    is_pulse, delays = length > samples, torch.as_tensor(delays, dtype=torch.float64)
    delays = delays - delays.round() if is_pulse else delays
    cycles = torch.fft.fftfreq(length, dtype=delays.dtype, device=delays.device)
    return phasor(-2 * np.pi * delays[..., None] * (cycles + is_pulse / (2 * length))).to(like)


def interpolation_shifts(shifts: np.ndarray, error: float) -> np.ndarray:
    """Return a few shifts, from which a correlation at all of `shifts` can be interpolated.

    It is a smooth function of the shift, where time counts from the waveform's middle.
    """
    count = _parts_needed(math.pi * shifts.max(), error)
    return shifts.max() * chebyshev_points(count) if count < len(shifts) else shifts


def _parts_needed(turn: float, error: float) -> int:
    """Count the Chebyshev points that interpolate exp(j·turn·t) over |t| ≤ 1 to within `error`."""
    count = 1
    while turn and math.log(4 / error) + count * math.log(turn / 2) > math.lgamma(count + 1):
        count += 1
    return count
