"""Bands, spectra and decibels."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.types import Bands

OVERSAMPLING = 8  # of the spectrum on which stop bands are evaluated
PULSE_BINS = 4  # for each sample, on which a design sees the spectrum of a pulse
BINS_FOR_POWER = 2  # the same for a mean power, which needs fewer than a sidelobe does
_WITHIN_A_BIN = 64  # points that find how much of it a stop band takes


def in_bands(bands: Bands, size: int) -> np.ndarray:
    """Mark the bins of an FFT of that size that lie in the bands, given in cycles a sample."""
    frequency = ((np.arange(size) + size // 2) % size - size // 2) / size
    inside = np.zeros(size, bool)
    for low, high in bands:
        inside = inside | ((frequency >= low - 1e-12) & (frequency <= high + 1e-12))
    return inside


def passing_shares(bands: Bands, bins: int, half_off: bool = False) -> np.ndarray:
    """Return each bin's weight in a mean over all frequencies but `bands`.

    A pulse's bins each stand for a stretch of frequencies, of which a band may take a part.
    """
    passing = ~in_bands(bands, bins * (_WITHIN_A_BIN if half_off else 1))
    return passing.reshape(bins, -1).sum(1) / passing.sum()


def power_spectrum(x: np.ndarray, oversampling: int = OVERSAMPLING) -> np.ndarray:
    """Return the antennas' mean power, oversampled, in FFT order. A flat spectrum is 1."""
    samples = x.shape[1]
    return sum(np.abs(np.fft.fft(row, oversampling * samples)) ** 2 for row in x) / x.size  # type: ignore[return-value]


def share_beyond(signals: Tensor, edge: float, is_pulse: bool) -> Tensor:
    """Return the share of each signal's power (…) that lies beyond ± `edge` cycles a sample."""
    bins = signals.shape[-1] * (PULSE_BINS if is_pulse else 1)
    beyond = np.abs(np.fft.fftfreq(bins)) - edge
    # A pulse's bin stands for a stretch, of which the edge may take a part. A line on it is inside.
    shares = (beyond * bins + 0.5).clip(0, 1) if is_pulse else beyond > 1e-9
    powers = torch.fft.fft(signals, bins).abs().square()
    return powers @ torch.as_tensor(shares).to(powers) / powers.sum(-1).clamp_min(1e-30)


def interpolated(spectra: Tensor, finer: int) -> Tensor:
    """Return the band-limited signals of spectra (…, bins), at `finer` points for each sample."""
    bins = spectra.shape[-1]
    rising, falling = spectra.split([(bins + 1) // 2, bins // 2], -1)
    room = spectra.new_zeros(*spectra.shape[:-1], (finer - 1) * bins)
    return torch.fft.ifft(torch.cat([rising, room, falling], -1) * finer)


def level_db(amplitude: np.ndarray | float) -> Any:
    """Return 20·log10, with 0 held at −400 dB so that it can be stored as JSON."""
    level = 20 * np.log10(np.maximum(amplitude, 1e-20))
    return level if np.ndim(level) else float(level)


def first_minima(signals: Tensor, is_pulse: bool, widest: int) -> Tensor:
    """Return the lag of the first minimum of each signal's autocorrelation, or else `widest`."""
    spectra = torch.fft.fft(signals, signals.shape[-1] * (2 if is_pulse else 1))
    lobes = interpolated(spectra * spectra.conj(), OVERSAMPLING).abs()
    is_rising = lobes[..., : widest * OVERSAMPLING + 1].diff() >= 0
    return (is_rising.cumsum(-1) == 0).sum(-1).to(lobes) / OVERSAMPLING
