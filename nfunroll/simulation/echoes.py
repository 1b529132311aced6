"""From the transmitted samples to the received ones, along each antenna's own spherical path."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.memory import CPU, require_memory
from nfunroll.scene.geometry import Band
from nfunroll.scene.scatterers import Scatterer
from nfunroll.scene.steering import DelaySteering, delay_steering, path_differences
from nfunroll.scene.tolerances import Errors

_PULSE_ROOM = 4  # times the pulse's length, for the tails of its fractional delays
_SHORTEST_WINDOW = 1024


class Channel:
    """The air between an array and its scatterers, over one receive window.

    Delays are exact for signals of the band's width. The window is one period of a code that
    repeats. For a pulse it is long enough for every echo, and has an odd number of samples, so
    that no bin lies on the band's edge.

    Attributes:
        band: with the window's length as its samples.
        size: the bytes that it needs.
        spectrum: of the waveform as it was intended, (bins, M). The receiver knows no other.
        times: of the window's samples. A pulse's last ones come before 0.
    """

    def __init__(
        self,
        x: np.ndarray,
        positions: Tensor,
        receivers: Tensor,
        band: Band,
        window: int,
        errors: Errors | None,
    ) -> None:
        self.size = 8 * 16 * window * len(positions)
        require_memory("This simulation", self.size, CPU, None, "Bring the targets nearer.")
        self.positions, self.receivers = positions, receivers
        self.band = replace(band, samples=window)
        self.spectrum = torch.fft.fft(torch.as_tensor(x), window).T.contiguous()
        self._sent = self.spectrum
        if errors is not None:  # of one array
            self._sent = self.spectrum * errors.at(np.fft.fftfreq(window))[:, 0]
        self.times = np.arange(window)
        if window > band.samples:
            self.times = np.where(
                self.times < window - band.samples, self.times, self.times - window
            )
        self._hertz = torch.as_tensor(self.band.frequencies_hz)

    def steering(
        self, cells: np.ndarray, dtype: torch.dtype = torch.complex128
    ) -> tuple[DelaySteering, DelaySteering]:
        """To points (K, 3), from the transmitters and from the receivers."""

        def from_antennas(positions: Tensor) -> DelaySteering:
            return delay_steering(path_differences("spherical", positions, cells), self.band, dtype)

        out = from_antennas(self.positions)
        return out, out if self.receivers is self.positions else from_antennas(self.receivers)

    def there_and_back(self, cell: Sequence[float], as_sent: bool = False) -> tuple[Tensor, Tensor]:
        """The spectrum that arrives at a point, (bins,), and unit-norm steering back, (bins, R)."""
        out, back = self.steering(np.array([cell]))
        vectors = out.dense()[:, 0]
        arriving = (vectors * (self._sent if as_sent else self.spectrum)).sum(1)
        return arriving, vectors if back is out else back.dense()[:, 0]

    def received(self, scatterers: Sequence[Scatterer], start_s: float = 0) -> Tensor:
        """(bins, R) samples, in the window that opens `start_s` after the first.

        Under even illumination, a scatterer of 0 dB gives each receiver a power of 1.
        """
        samples = self.spectrum.new_zeros(len(self.times), len(self.receivers))
        for scatterer in scatterers:
            distance = scatterer.range_m + scatterer.speed_mps * start_s
            arriving, back = self.there_and_back((*scatterer.cell[:2], distance), as_sent=True)
            delay = torch.exp(self._hertz * (-4j * math.pi * distance / self.band.wave_speed_mps))
            amplitude = 10 ** (scatterer.strength_db / 20) * math.sqrt(len(self.receivers))
            echo = torch.fft.ifft(back * (amplitude * arriving * delay)[:, None], dim=0)
            cycles = -2 * scatterer.speed_mps / self.band.wavelength_m
            shift = np.exp(2j * np.pi * cycles / self.band.bandwidth_hz * self.times)
            samples.addcmul_(echo, torch.as_tensor(shift)[:, None])
        return samples


def pulse_window(band: Band, farthest_m: float, taps: int) -> int:
    delay = math.ceil(farthest_m / band.range_per_sample_m)
    size = max(_PULSE_ROOM * max(band.samples, taps) + 2 * delay, _SHORTEST_WINDOW) | 1
    while 105 ** size.bit_length() % size:  # until it has no prime factor but 3, 5 and 7
        size += 2
    return size
