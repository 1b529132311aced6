"""The levels in the stop bands."""

from typing import NamedTuple

import numpy as np

from nfunroll.operators.spectra import OVERSAMPLING, in_bands, level_db
from nfunroll.problem import Problem
from nfunroll.problem.traits import quiet_bands

_PEAK_OVERSAMPLING = 64


class StopBandLevels(NamedTuple):
    mean_db: np.ndarray
    peak_db: np.ndarray


def stop_band_levels(x: np.ndarray, problem: Problem, powers: np.ndarray) -> StopBandLevels:
    """Return their mean and their highest over the mean of the rest, for antennas' `powers` (D, M).

    A code that repeats has power on its N lines alone. A pulse has it at every frequency.
    """
    samples, bands = x.shape[1], problem.stop_bands
    for_peak, for_mean = (_PEAK_OVERSAMPLING, OVERSAMPLING) if problem.is_pulse else (1, 1)
    is_stopped, step = in_bands(bands, for_peak * samples), for_peak // for_mean
    edges = np.exp(-2j * np.pi * np.outer(np.arange(samples), np.ravel(bands)))
    sides = np.array([is_stopped[::step], ~in_bands(quiet_bands(problem), for_mean * samples)])
    shares = sides / sides.sum(1, keepdims=True).clip(1)
    means, within = [], []
    for row in x:
        fine = np.abs(np.fft.fft(row, len(is_stopped))) ** 2
        means.append(shares @ fine[::step])
        within.append(np.r_[fine[is_stopped], problem.is_pulse * np.abs(row @ edges) ** 2])
    stopped, passed = (powers @ means).T.clip(1e-300)
    highest = (powers @ within).max(1)
    return StopBandLevels(level_db((stopped / passed) ** 0.5), level_db((highest / passed) ** 0.5))
