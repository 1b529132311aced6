"""From the transmitted samples to the received ones, along each antenna's own spherical path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.motion import Motion
from nfunroll.scene.antennas import Antennas
from nfunroll.scene.geometry import Band
from nfunroll.scene.scatterers import Scatterer
from nfunroll.scene.steering import DelaySteering
from nfunroll.scene.tolerances import Errors

_PULSE_ROOM = 4  # times the pulse's length, for the tails of its fractional delays
_SHORTEST_WINDOW = 1024
_STRETCH_ERROR = 1e-6  # of an echo, whose sidelobes it changes by far less
_WORTH_A_GATE = 3  # times shorter than the whole window


@dataclass(frozen=True, eq=False)
class Channel:
    """The air between an array and its scatterers, over one receive window.

    Delays are exact for signals of the band's width. The window is a circle: one period of a code
    that repeats, or for a pulse long enough for every echo.

    Attributes:
        x: the waveform as it was intended, (M, N). The receiver knows no other.
        band: with the window's length as its samples.
        errors: of one array that transmits.
        taps: the length of a receive filter, or of the code if that is more.
        first: the earliest time in the window, in samples.
    """

    x: np.ndarray
    senders: Antennas
    listeners: Antennas
    band: Band
    errors: Errors | None
    taps: int
    first: int

    @property
    def positions(self) -> Tensor:
        return self.senders.positions

    @property
    def receivers(self) -> Tensor:
        return self.listeners.positions

    @property
    def beamwidths_deg(self) -> np.ndarray:
        """The larger array's beamwidth in angle and in elevation. It is 180 where it has none."""
        extents = [np.ptp(side[:, :2].numpy(), axis=0) for side in (self.positions, self.receivers)]
        return np.degrees(self.band.wavelength_m / np.max(extents, 0).clip(1e-30)).clip(max=180)

    @property
    def size(self) -> int:
        """The bytes that it needs."""
        return 8 * 16 * self.band.samples * max(len(self.positions), len(self.receivers))

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each of the window's samples, which lies at that time modulo its length."""
        return (np.arange(self.band.samples) - self.first) % self.band.samples + self.first

    @cached_property
    def spectrum(self) -> Tensor:
        """The transmitted spectrum on the window's bins, as (bins, M)."""
        return torch.fft.fft(torch.as_tensor(self.x), self.band.samples).T.contiguous()

    @cached_property
    def _sent(self) -> Tensor:
        if self.errors is None:
            return self.spectrum
        return self.spectrum * self.errors.at(np.fft.fftfreq(self.band.samples))[:, 0]

    def gate(self, nearest_m: float, farthest_m: float) -> "Channel":
        """Return the channel with a window for those ranges alone, if that is much shorter.

        So the work on an echo does not grow with its range.
        """
        step = self.band.range_per_sample_m
        window = pulse_window(self.taps, (farthest_m - nearest_m) / step)
        if _WORTH_A_GATE * window > self.band.samples:
            return self
        middle = (nearest_m + farthest_m) / 2 / step + self.x.shape[1] / 2
        first = math.floor(middle - window / 2)
        return replace(self, band=replace(self.band, samples=window), first=first)

    def steering(
        self, cells: np.ndarray, dtype: torch.dtype = torch.complex128
    ) -> tuple[DelaySteering, DelaySteering]:
        """Return the steering to points (K, 3), from the transmitters and from the receivers."""
        out = replace(self.senders, band=self.band).delays(cells, dtype)
        if self.listeners is self.senders:
            return out, out
        return out, replace(self.listeners, band=self.band).delays(cells, dtype)

    def there_and_back(self, cell: Sequence[float], as_sent: bool = False) -> tuple[Tensor, Tensor]:
        """Return the spectrum (bins,) that arrives at a point, and the steering back (bins, R)."""
        out, back = self.steering(np.array([cell]))
        vectors = out.dense()[:, 0]
        arriving = (vectors * (self._sent if as_sent else self.spectrum)).sum(1)
        return arriving, vectors if back is out else back.dense()[:, 0]

    def received(self, scatterers: Sequence[Scatterer], start_s: float = 0) -> Tensor:
        """Return the received samples (bins, R) of the window that opens `start_s` after the first.

        Under even illumination, a scatterer of 0 dB gives each receiver a power of 1.
        """
        samples = self.spectrum.new_zeros(len(self.receivers), len(self.times))
        hertz = torch.as_tensor(self.band.frequencies_hz)
        for scatterer in scatterers:
            distance = scatterer.range_m + scatterer.speed_mps * start_s
            arriving, back = self.there_and_back((*scatterer.cell[:2], distance), as_sent=True)
            delay = torch.exp(hertz * (-4j * math.pi * distance / self.band.wave_speed_mps))
            amplitude = 10 ** (scatterer.strength_db / 20) * math.sqrt(len(self.receivers))
            samples += self._moving(back.T * (amplitude * arriving * delay), scatterer, distance)
        return samples.T

    def _moving(self, spectra: Tensor, scatterer: Scatterer, distance_m: float) -> Tensor:
        """Shift an echo, and stretch it about its own middle, or about that of the period."""
        band, length = self.band, self.x.shape[1]
        cycles = -2 * scatterer.speed_mps / band.wavelength_m / band.rate_hz
        middle = (length - 1) / 2
        times = self.times - middle
        if band.samples > length:  # a pulse, whose tails reach round the window to either side
            middle += np.round(distance_m / band.range_per_sample_m)
            times = (self.times - middle + band.samples / 2) % band.samples - band.samples / 2
        stretch = band.rate_hz / band.carrier_hz, _STRETCH_ERROR
        grid = np.fft.fftfreq(band.samples), times
        motion = Motion(np.array([cycles]), *grid, *stretch, spectra)
        from_time_0 = np.exp(2j * np.pi * cycles * middle)  # the ramps count from the middle
        return motion(spectra, motion.ramps() * from_time_0)[:, 0]


def pulse_window(taps: int, delay: float) -> int:
    """Return a pulse's window in samples. It is odd, so that no bin lies on the band's edge."""
    size = max(_PULSE_ROOM * taps + 2 * math.ceil(delay), _SHORTEST_WINDOW) | 1
    while 105 ** size.bit_length() % size:  # until it has no prime factor but 3, 5 and 7
        size += 2
    return size
