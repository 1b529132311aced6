"""Looks, which turn the received samples into range profiles, and those into a map over speed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor

from nfunroll.errors import InputError
from nfunroll.operators.spectra import interpolated, level_db
from nfunroll.scene.geometry import Band
from nfunroll.simulation.echoes import Channel
from nfunroll.simulation.filters import Filter, response_of

FINER = 4  # points of a range profile for each sample
_RANGES_AT_ONCE = 256  # which stay in cache


def band_window(name: str, bins: int) -> np.ndarray:
    """Return a window over the band in the FFT's order, with its peak on the carrier."""
    try:
        scipys_name = "boxcar" if name in ("none", None) else name
        values = scipy.signal.get_window(scipys_name, bins, bins % 2 == 0)
    except (ValueError, TypeError):
        raise InputError(
            f"window must be hann, hamming, blackman, taylor or none, not {name!r}."
        ) from None
    return np.fft.ifftshift(values)


def compressed(spectra: np.ndarray) -> np.ndarray:
    """Turn spectra (…, bins) into profiles over delay, at `FINER` points a sample."""
    return (interpolated(torch.as_tensor(spectra), FINER) * spectra.shape[-1]).numpy()


class Look(NamedTuple):
    """Steers the receivers to a point, filters for what arrives there, and windows the band.

    Attributes:
        cell: the point.
        gain_db: the power that arrives at the point, over that of even illumination.
    """

    cell: tuple[float, float, float]
    filter: Filter
    window: str
    gain_db: float


class Receiver:
    """Some looks, in one channel's window.

    Each is scaled so that a scatterer of 0 dB at its point, at rest, peaks at 1.
    """

    def __init__(self, channel: Channel, looks: Sequence[Look]) -> None:
        self.channel = channel
        self._looks, self._weights = looks, [self._weights_of(look) for look in looks]

    def profiles(self, samples: Tensor) -> np.ndarray:
        """Turn the receivers' samples (bins, R) into complex profiles (looks, points)."""
        spectrum = torch.fft.fft(samples, dim=0)
        beams = [(spectrum * weights).sum(1).numpy() for weights in self._weights]
        return compressed(np.array(beams))

    def responses(self) -> np.ndarray:
        """Return each look's profile (looks, points) of an echo from its own point, at no delay."""
        each = (self.channel.there_and_back(look.cell) for look in self._looks)
        pairs = zip(each, self._weights, strict=True)
        beams = [(out * (back * weights).sum(1)).numpy() for (out, back), weights in pairs]
        return compressed(np.array(beams))

    def noise_spectra(self) -> np.ndarray:
        """Return the power spectrum (looks, bins) that each look makes of white noise."""
        return np.array([weights.abs().square().sum(1).numpy() for weights in self._weights])

    def _weights_of(self, look: Look) -> Tensor:
        arriving, back = self.channel.there_and_back(look.cell)
        response = response_of(look.filter.taps, look.filter.first, len(arriving))
        response = response * band_window(look.window, len(arriving))
        heard = back.abs().square().sum(1).numpy()
        peak = math.sqrt(back.shape[1]) * (arriving.numpy() * heard * response).sum()
        return back.conj() * torch.as_tensor(response / peak)[:, None]


def period_weights(periods: int) -> np.ndarray:
    """Return Hann's window over the periods, with a sum of 1."""
    taper = scipy.signal.get_window("hann", periods + 2, False)[1:-1]
    return taper / taper.sum()


def over_periods(
    profiles: np.ndarray, band: Band, interval_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Turn profiles (periods, looks, R) into the speeds, and the levels (looks, S, R) in dB."""
    periods, looks, ranges = profiles.shape
    count, weights = FINER * periods, period_weights(periods).astype(np.float32)
    levels = np.empty((looks, count, ranges), np.float32)
    for start in range(0, ranges, _RANGES_AT_ONCE):
        some = slice(start, start + _RANGES_AT_ONCE)
        in_time = np.multiply(profiles[..., some].transpose(1, 2, 0), weights, order="C")
        by_speed = scipy.fft.fftshift(scipy.fft.ifft(in_time, count, norm="forward"), -1)
        levels[..., some] = level_db(np.abs(by_speed)).transpose(0, 2, 1)
    hertz = np.fft.fftshift(np.fft.fftfreq(count, interval_s))
    return hertz * band.wavelength_m / 2, levels
