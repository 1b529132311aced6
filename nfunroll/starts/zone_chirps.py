"""One chirp at several frequencies, at a rate that keeps its ridges away from a zone of lags.

At the rate u, two such codes that are k bins apart correlate at the lag l as two tones that are
u·l + k bins apart. If they repeat at rest, that is not at all. As pulses or under Doppler, it goes
as 1/sin² of that distance.
"""

import math
from functools import lru_cache

import numpy as np

_TRIED = 300
_ON_A_RIDGE = 100  # times N², so that no number of near misses counts for as much
_WORTH_IT = 0.99  # of the cost of the first that is tried, which has the lowest rate


def apart_from_zone(count: int, samples: int, lags: list[int]) -> np.ndarray | None:
    """Return chirps (count, N) at the best rate and spacing, or None if none misses the zone."""
    if count * len(lags) > 2 * samples or len(lags) > samples:
        return None
    drawn = np.random.default_rng(0).integers(1, max(2, samples), (_TRIED, 2)).tolist()
    tried = [(1, max(1, samples // count)), (count, 1), *map(tuple, drawn)]
    cost, rate, spacing = _best(count, samples, tuple(lags), tuple(tried))
    return _chirps(count, samples, rate, spacing) if cost < _ON_A_RIDGE * samples**2 else None


def evenly_spaced(count: int, samples: int, lags: list[int]) -> np.ndarray:
    """Return chirps (count, N) that are spread over the band, each with a flat spectrum.

    What a constant modulus mixes from the sum of these falls on their own frequencies.
    """
    rates = [rate for rate in range(1, samples + 1) if math.gcd(rate, samples) == 1]
    rates = rates[:: 1 + len(rates) // _TRIED] if len(lags) < samples else [1]
    tried = tuple((rate, samples // count) for rate in rates)
    return _chirps(count, samples, *_best(count, samples, tuple(lags), tried)[1:])


@lru_cache(maxsize=64)
def _best(
    count: int, samples: int, lags: tuple[int, ...], tried: tuple[tuple[int, int], ...]
) -> tuple[float, int, int]:
    """Return the lowest cost among the pairs that are `tried`, with its rate and its spacing."""
    signed, apart = np.array(lags), np.arange(1 - count, count)[:, None]
    pairs = (count - np.abs(apart)) * ((apart != 0) | (signed != 0))
    leaks = np.r_[_ON_A_RIDGE * samples**2, np.sin(np.pi * np.arange(1, samples) / samples) ** -2]
    costs = [(pairs * leaks[(u * signed + k * apart) % samples]).sum() for u, k in tried]
    best = int(np.argmin(costs)) if min(costs) < _WORTH_IT * costs[0] else 0
    return costs[best], *tried[best]


def _chirps(count: int, samples: int, rate: int, spacing: int) -> np.ndarray:
    n = np.arange(samples)
    half_turns = rate * n * (n + samples % 2) + 2 * spacing * np.arange(count)[:, None] * n
    return np.exp(1j * np.pi * (half_turns % (2 * samples)) / samples)
