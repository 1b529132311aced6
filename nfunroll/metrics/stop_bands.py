"""The levels in the stop bands."""

import numpy as np

from nfunroll._support.types import Bands
from nfunroll.operators.spectra import OVERSAMPLING, in_bands, level_db

_PEAK_OVERSAMPLING = 64


def stop_band_levels(x: np.ndarray, bands: Bands, powers: np.ndarray) -> dict[str, np.ndarray]:
    """Their mean and their highest over the mean of the rest, for antennas' `powers` (D, M)."""
    samples, step = x.shape[1], _PEAK_OVERSAMPLING // OVERSAMPLING
    is_stopped = in_bands(bands, _PEAK_OVERSAMPLING * samples)
    edges = np.exp(-2j * np.pi * np.outer(np.arange(samples), np.ravel(bands)))
    means, within = [], []
    for row in x:
        fine = np.abs(np.fft.fft(row, len(is_stopped))) ** 2
        means.append([fine[::step][side[::step]].mean() for side in (is_stopped, ~is_stopped)])
        within.append(np.r_[fine[is_stopped], np.abs(row @ edges) ** 2])
    stopped, passed = (powers @ means).T.clip(1e-300)
    return {
        "stop_band_db": level_db((stopped / passed) ** 0.5),
        "stop_band_peak_db": level_db(((powers @ within).max(1) / passed) ** 0.5),
    }
