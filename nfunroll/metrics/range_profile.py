"""What a range profile shows beside the sidelobes at whole lags: its main lobe, and its floor."""

import math
from typing import NamedTuple

import numpy as np

from nfunroll.metrics.sidelobes import Profile, in_floor, weights_by_lag
from nfunroll.metrics.transmission import Transmission
from nfunroll.operators.arrivals import bin_frequencies
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import level_db

_FINER = 4  # points for each sample
_WIDTHS = 24  # that are tried over all that a main lobe could have, and again near the right one
_HALF_POWER = math.sqrt(0.5)


class Ghost(NamedTuple):
    """The highest peak outside the zone that is no part of the main lobe."""

    level_db: float
    lag: int


def main_lobe_samples(sent: Transmission, whose: str) -> float | None:
    """Return the widest main lobe's width at −3 dB, at rest and with no window, if it has one."""
    spectra, samples = power(sent.known(whose)).numpy(), sent.problem.samples
    frequencies = bin_frequencies(spectra.shape[1], half_off=sent.problem.is_pulse)

    def heights(offsets: np.ndarray) -> np.ndarray:
        turns = (2 * np.pi * np.outer(frequencies, offsets)).astype(np.float32)  # for speed
        lobes = np.hypot(spectra @ np.cos(turns), spectra @ np.sin(turns))
        return np.minimum.accumulate(lobes / spectra.sum(1, keepdims=True).clip(1e-300), 1).max(0)

    coarse = np.r_[0, np.geomspace(0.3, max(samples / 2, 1), _WIDTHS)]
    if not (is_below := heights(coarse) < _HALF_POWER).any() or is_below[0]:
        return None
    fine = np.linspace(coarse[is_below.argmax() - 1], coarse[is_below.argmax()], _WIDTHS)
    return 2 * float(np.interp(-_HALF_POWER, -heights(fine), fine))


def windowed_floor_db(sent: Transmission, whose: str) -> float | None:
    """Return the highest level in the zone under Hann's window, between the lags too.

    This is what `simulate` shows by default. There is none if the zone is too short to have a
    floor.
    """
    weights, bins = weights_by_lag(sent.problem), sent.known(whose).shape[1]
    lags = np.flatnonzero(in_floor(weights, np.arange(_FINER * (len(weights) - 1) + 1) / _FINER))
    if not len(lags):
        return None
    hann = np.cos(np.pi * bin_frequencies(bins, half_off=sent.problem.is_pulse)) ** 2
    return level_db(sent.under(hann, whose, lags, _FINER).max())


def highest_ghost(profile: Profile, weights: np.ndarray) -> Ghost:
    """Find the highest level that is neither in the zone nor in the main lobe.

    The main lobe reaches from lag 0 while the levels fall, and until the zone begins.
    """
    is_falling = np.r_[True, True, np.diff(profile.auto[1:]) < 0][: len(weights)]
    in_main_lobe = np.logical_and.accumulate(is_falling & np.r_[True, weights[1:] == 0])
    heights = np.maximum(profile.auto * ~in_main_lobe, profile.cross) * (weights == 0)
    return Ghost(level_db(heights.max()), int(heights.argmax()))
