"""Where to sample a smooth function of Doppler or of frequency, and how to fill in the rest."""

import math

import numpy as np

from nfunroll._support.chebyshev import chebyshev_points

_MEAN_ERROR = 1e-8  # of a random waveform's sidelobe power
_PEAK_NODES_A_CYCLE = 12
_NEARLY_LINEAR = 0.05  # cycles, within which a correlation has its highest at an end or at rest


def doppler_mean_nodes(doppler: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's Doppler shifts within ±doppler cycles, and each one's share of the mean."""
    count = 1
    while doppler and _log_gauss_error(count, 2 * math.pi * doppler) > math.log(_MEAN_ERROR):
        count += 1
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return doppler * nodes, weights / 2


def doppler_peak_nodes(doppler: float, density: int = 1) -> np.ndarray:
    """Return Doppler shifts among which the highest sidelobe lies, to within 0.1 dB or so.

    They crowd toward ±doppler, where the ripple of a design is fastest.
    """
    if doppler == 0:
        return np.zeros(1)
    half = 1 if doppler <= _NEARLY_LINEAR else 4 + math.ceil(_PEAK_NODES_A_CYCLE * doppler)
    return doppler * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 2 * half * density + 1))


def band_nodes(delay: float) -> np.ndarray:
    """Return the frequencies, within ±0.5, that determine any mix of delays up to `delay`."""
    turn = math.pi * delay
    count = math.ceil(turn + 9 * turn ** (1 / 3)) + 6
    return chebyshev_points(count) / 2


def from_bins(samples: int, frequencies: np.ndarray) -> np.ndarray:
    """Return the matrix (frequencies, N) that interpolates from the nearest four of N bins."""
    order = min(4, samples)
    place = frequencies * samples + samples // 2  # among the bins, from the lowest frequency up
    first = np.clip(np.floor(place).astype(int) - 1, 0, samples - order)
    matrix = np.zeros((len(frequencies), samples))
    for node in range(order):
        factors = [(place - first - k) / (node - k) for k in range(order) if k != node]
        matrix[np.arange(len(frequencies)), first + node] = np.prod(factors, axis=0)
    return np.fft.ifftshift(matrix, axes=1)


def _log_gauss_error(count: int, turn: float) -> float:
    """Return the log of Gauss's error in the mean of exp(j·turn·t) over −1 ≤ t ≤ 1."""
    factorials = 4 * math.lgamma(count + 1) - 3 * math.lgamma(2 * count + 1)
    return 2 * count * math.log(2 * turn) + factorials - math.log(2 * count + 1)
