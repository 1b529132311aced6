"""The levels of the spectrum in the stop bands, and beyond the bandwidth."""

from typing import NamedTuple

import numpy as np

from nfunroll._support.types import Bands
from nfunroll.operators.spectra import OVERSAMPLING, in_bands, level_db
from nfunroll.problem import Problem
from nfunroll.problem.traits import beyond_band

_PEAK_OVERSAMPLING = 64


class BandLevels(NamedTuple):
    mean_db: np.ndarray
    peak_db: np.ndarray


def band_levels(
    x: np.ndarray, bands: Bands, left_out: Bands, is_pulse: bool, powers: np.ndarray
) -> BandLevels:
    """Return the mean and the highest power in `bands`, over the mean beside those `left_out`.

    The antennas have `powers` (D, M). A code that repeats has power on its N lines alone, and a
    pulse has it at every frequency.
    """
    samples = x.shape[1]
    for_peak, for_mean = (_PEAK_OVERSAMPLING, OVERSAMPLING) if is_pulse else (1, 1)
    is_stopped, step = in_bands(bands, for_peak * samples), for_peak // for_mean
    edges = np.exp(-2j * np.pi * np.outer(np.arange(samples), np.ravel(bands)))
    sides = np.array([is_stopped[::step], ~in_bands(left_out, for_mean * samples)])
    shares = sides / sides.sum(1, keepdims=True).clip(1)
    means, within = [], []
    for row in x:
        fine = np.abs(np.fft.fft(row, len(is_stopped))) ** 2
        means.append(shares @ fine[::step])
        within.append(np.r_[fine[is_stopped], is_pulse * np.abs(row @ edges) ** 2])
    stopped, passed = (powers @ means).T.clip(1e-300)
    highest = (powers @ within).max(1)
    return BandLevels(level_db((stopped / passed) ** 0.5), level_db((highest / passed) ** 0.5))


def out_of_band_peak_db(x: np.ndarray, problem: Problem, powers: np.ndarray) -> np.ndarray:
    """Return the highest density beyond the bandwidth. x may be sampled faster than the problem."""
    beyond = beyond_band(problem, finer=x.shape[1] // problem.samples)
    return band_levels(x, beyond, beyond, problem.is_pulse, powers).peak_db
