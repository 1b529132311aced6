"""Looks, which turn the received samples into range profiles, and those into a map over speed."""

import math

import numpy as np
import scipy
import torch
from torch import Tensor

from nfunroll.errors import InputError
from nfunroll.operators.spectra import level_db
from nfunroll.scene.geometry import Band
from nfunroll.simulation.filters import Filter, response_of

FINER = 4  # points of a range profile for each sample
_RANGES_AT_ONCE = 4096


def band_window(name: str, bins: int) -> np.ndarray:
    """In FFT order, with its peak on the carrier."""
    try:
        values = scipy.signal.get_window(
            "boxcar" if name in ("none", None) else name, bins, bins % 2 == 0
        )
    except (ValueError, TypeError):
        raise InputError(
            f"window must be hann, hamming, blackman, taylor or none, not {name!r}."
        ) from None
    return np.fft.ifftshift(values)


def compressed(spectra: np.ndarray) -> np.ndarray:
    """From (…, bins) to profiles over delay, at `FINER` points a sample."""
    bins = spectra.shape[-1]
    rising = (bins + 1) // 2  # the bins at and above the carrier
    wide = np.zeros((*spectra.shape[:-1], FINER * bins), spectra.dtype)
    wide[..., :rising], wide[..., wide.shape[-1] - (bins - rising) :] = np.split(
        spectra, [rising], -1
    )
    return torch.fft.ifft(torch.as_tensor(wide), norm="forward").numpy()


class Look:
    """Steers the receivers to a point, filters for what arrives there, and windows the band.

    It is scaled so that a scatterer of 0 dB at that point, at rest, peaks at 1.

    Attributes:
        cell: the point.
        gain_db: the power that arrives at the point, over that of even illumination.
    """

    def __init__(
        self,
        cell: tuple[float, float, float],
        arriving: Tensor,
        back: Tensor,
        chosen: Filter,
        window: np.ndarray,
        samples: int,
    ) -> None:
        signal, self.cell, self.filter = arriving.numpy(), cell, chosen
        response = response_of(chosen.taps, chosen.first, len(signal)) * window
        peak = math.sqrt(back.shape[1]) * (signal * response).sum()
        self._weights = back.conj() * torch.as_tensor(response / peak)[:, None]
        self.gain_db = 10 * math.log10(np.mean(np.abs(signal) ** 2) / samples)

    def __call__(self, spectrum: Tensor) -> np.ndarray:
        """The complex profile, from the receivers' spectrum (bins, R)."""
        return compressed((spectrum * self._weights).sum(1).numpy())


def period_weights(periods: int) -> np.ndarray:
    """Hann's window over the periods, with a sum of 1."""
    taper = scipy.signal.get_window("hann", periods + 2, False)[1:-1]
    return taper / taper.sum()


def over_periods(
    profiles: np.ndarray, band: Band, interval_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """From (periods, looks, R) to the speeds, and the levels (looks, S, R) in dB."""
    periods, looks, ranges = profiles.shape
    count, weights = FINER * periods, period_weights(periods).astype(np.float32)[:, None, None]
    levels = np.empty((looks, count, ranges), np.float32)
    for start in range(0, ranges, _RANGES_AT_ONCE):
        some = slice(start, start + _RANGES_AT_ONCE)
        by_speed = np.fft.fftshift(
            np.fft.ifft(profiles[..., some] * weights, count, 0, "forward"), 0
        )
        levels[..., some] = level_db(np.abs(by_speed)).transpose(1, 0, 2)
    hertz = np.fft.fftshift(np.fft.fftfreq(count, interval_s))
    return hertz * band.wavelength_m / 2, levels
