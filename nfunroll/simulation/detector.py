"""A detector with a constant rate of false alarms, which knows nothing of the targets.

It is Rohling's ordered-statistic CFAR. A cell is a detection if its power exceeds a factor times
the k-th lowest of n training cells around it. Where those hold independent noise, the chance of
that is Π (n − i)/(n − i + factor) over i < k, whatever the noise's power. A low k lets most of them
hold other echoes, or the sidelobes beyond a zone. The sidelobes that a target in the cell itself
would put on them are taken off first, or a short code's target would hide behind its own.
"""

import math

import numpy as np
import scipy

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.simulation.receiver import FINER

ROUNDING = 1e-6  # of the strongest echo, below which a profile with no noise holds nothing real
_POINTS_AT_ONCE = 2**13
_EACH_SIDE = 16  # training cells in range
_RANK = 1 / 3  # of all the training cells
_INDEPENDENT = 0.05  # the most power that two of them may share
_ROWS_APART, _MOST_ROWS = 2, 8  # cells of speed between the map's training rows, and their number


def checked_false_alarm(rate: float) -> float:
    if check.positive("false_alarm", rate) >= 1 or rate < 1e-300:
        raise InputError(f"false_alarm is a chance for each cell, such as 1e-6, not {rate:g}.")
    return float(rate)


def is_peak(sizes: np.ndarray) -> np.ndarray:
    """Mark the local maxima along the last axis, which is a circle."""
    return (sizes > np.roll(sizes, 1, -1)) & (sizes >= np.roll(sizes, -1, -1))


class Detector:
    """The CFAR detector of one look.

    Args:
        noise: the power spectrum (bins,) that the look makes of white noise, which tells how far
            apart two cells must be to be independent.
        response: the profile that it makes of an echo at no delay.
    """

    def __init__(self, noise: np.ndarray, response: np.ndarray) -> None:
        shared = np.abs(np.fft.ifft(noise) / noise.mean()) ** 2
        steps = range(1, max(2, len(noise) // 8))
        # All of a step's multiples count, as a gap in the spectrum rings on.
        apart = next(
            (s for s in steps if shared[s : 4 * s + 1 : s].sum() < _INDEPENDENT), steps[-1]
        )
        reach = min(apart * (_EACH_SIDE + 1), (len(noise) - apart) // 2)
        one_side = np.arange(2 * apart, reach + 1, apart)
        self._offsets = FINER * np.r_[-one_side, one_side]
        self._sidelobes = response[self._offsets] / response[0]

    def thresholds(
        self, profile: np.ndarray, false_alarm: float, points: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the amplitude that each point of a profile, or each of `points`, must exceed."""
        points = np.arange(len(profile)) if points is None else points
        if not len(self._offsets):  # so short a code leaves no cell to learn the noise from
            return np.zeros(len(points))
        rank, factor = _rank_and_factor(len(self._offsets), false_alarm)
        parts = np.array_split(points, math.ceil(len(points) / _POINTS_AT_ONCE))
        around = (profile.take(part[:, None] + self._offsets, mode="wrap") for part in parts)
        training = (
            np.abs(cells - profile[part, None] * self._sidelobes)
            for part, cells in zip(parts, around, strict=True)
        )
        return factor * np.concatenate([np.sort(cells)[:, rank - 1] for cells in training])

    def in_map(self, levels_db: np.ndarray, false_alarm: float, row: int, point: int) -> bool:
        """Tell whether a cell of a range–speed map is a detection. Other speeds train it too."""
        step = FINER * _ROWS_APART
        count = min(len(levels_db) // step, _MOST_ROWS)
        rows = (row + step * (np.arange(count) - count // 2)) % len(levels_db)
        training = levels_db[rows].take(point + self._offsets, axis=1, mode="wrap").ravel()
        if not len(training):
            return True
        rank, factor = _rank_and_factor(len(training), false_alarm)
        return bool(levels_db[row, point] > np.sort(training)[rank - 1] + 20 * math.log10(factor))


def _rank_and_factor(cells: int, false_alarm: float) -> tuple[int, float]:
    """Return k, and the factor on amplitudes."""
    rank = math.ceil(_RANK * cells)
    left = cells - np.arange(rank)

    def excess(log_factor: float) -> float:
        return np.logaddexp(0, log_factor - np.log(left)).sum() + math.log(false_alarm)

    return rank, math.exp(scipy.optimize.brentq(excess, -60, 720) / 2)
