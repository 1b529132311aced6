"""Correlation levels lag by lag, of signals that are neither delayed nor stretched."""

from typing import NamedTuple

import numpy as np
import scipy
import torch

from nfunroll.operators.arrivals import pulse_times
from nfunroll.operators.correlation import fast_size
from nfunroll.operators.nodes import doppler_mean_nodes
from nfunroll.problem import Problem
from nfunroll.scene.targets import cyclic

_DOUBLE_UP_TO = 1e8  # pairs times samples; a larger array is measured in single precision
GUARD = 6  # samples around an echo: its main lobe, and the nearest sidelobes of a window
SPREAD = 2  # samples: half the main lobe of Hann's window
_BLOCK = 2**18  # numbers at a time


class Signals(NamedTuple):
    """Sequences with N for a main lobe. A pulse at the foci is longer, and lies on a circle."""

    values: np.ndarray  # (S, length)
    samples: int
    periodic: bool
    delays: np.ndarray | None = None  # (S,), of their echoes, where the window's wrap matters


class Profile(NamedTuple):
    """The highest |A| over N for each |lag|, up to N − 1, or N/2 if periodic."""

    auto: np.ndarray  # of a signal with itself, and 0 on its main lobe
    cross: np.ndarray  # between two signals

    @property
    def highest(self) -> np.ndarray:
        return np.maximum(self.auto, self.cross)


def summed_squares(signals: Signals, doppler: float) -> np.ndarray:
    """Return Σ|A|² over the pairs and both signs of each lag, as a mean over Doppler."""
    shifts, shares = doppler_mean_nodes(doppler)
    return shares @ [at_one_shift(signals, shift)[1] for shift in shifts]


def is_at_rest(problem: Problem) -> bool:
    """Tell whether the antennas' plain correlations at whole lags are all that a verdict needs."""
    return not problem.doppler and problem.oversampling == 1


def weights_by_lag(problem: Problem) -> np.ndarray:
    """Return the weight ω of each lag in a `Profile`."""
    weights = problem.lag_weights.double()
    if problem.correlation == "periodic":
        weights = cyclic(weights)[: len(weights) // 2 + 1]
    return weights.numpy(force=True)


def zones_of(problem: Problem) -> np.ndarray:
    """Return the first and the last lag of each run of weighted lags, as (zones, 2)."""
    edges = np.flatnonzero(np.diff(weights_by_lag(problem) > 0, prepend=False, append=False))
    return edges.reshape(-1, 2) - [0, 1]


def owners_of_fractions(weights: np.ndarray, finer: int) -> np.ndarray:
    """Return the whole lag under which each lag counts, in steps of 1/`finer` from 0.

    Between two it is the one with the lower weight, or else the nearer.
    """
    below, step = np.divmod(np.arange(finer * (len(weights) - 1) + 1), finer)
    rise = np.diff(weights, append=weights[-1])[below]
    return below + ((step > 0) & np.where(rise == 0, 2 * step > finer, rise < 0))


def in_floor(weights: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """Tell which points, so many samples `apart` from an echo, show its zone's floor.

    A window widens the main lobe, and spreads what lies beyond the zone's ends a little way into
    it. `weights` are those of `weights_by_lag`.
    """
    is_inside = scipy.ndimage.minimum_filter1d(weights > 0, 2 * SPREAD + 1, mode="nearest")
    guard = np.clip(np.flatnonzero(weights).max(initial=0) / 2, SPREAD, GUARD)
    below = is_inside.take(np.floor(apart).astype(int), mode="clip")
    above = is_inside.take(np.ceil(apart).astype(int), mode="clip")
    return below & above & (apart >= guard)


def with_equal_main_lobes(signals: Signals) -> Signals:
    """Scale each signal to the energy N, so that levels over N are over √(E_i·E_j)."""
    shares = (np.abs(signals.values) ** 2).sum(1, keepdims=True) / signals.samples
    if np.allclose(shares, 1, rtol=0, atol=1e-5):
        return signals
    return signals._replace(values=signals.values / np.sqrt(np.where(shares > 0, shares, 1)))


def at_antennas(x: np.ndarray, problem: Problem | None) -> Signals:
    return Signals(x, x.shape[1], problem is not None and problem.correlation == "periodic")


def circle_of(signals: Signals) -> tuple[int, np.ndarray]:
    """Return the size of the FFT that correlates the signals, and the time of each sample."""
    samples, length = signals.samples, signals.values.shape[1]
    if length > samples:
        return length, pulse_times(samples, length)
    return length if signals.periodic else fast_size(2 * samples), np.arange(samples)


def at_one_shift(signals: Signals, shift: float = 0) -> tuple[Profile, np.ndarray]:
    """Return the highest sidelobes at one Doppler shift, and Σ|A|² for each |lag|."""
    values, samples, periodic, delays = signals
    count, (size, times) = len(values), circle_of(signals)
    dtype = torch.complex128 if count**2 * size <= _DOUBLE_UP_TO else torch.complex64
    ramp = np.exp(2j * np.pi * shift * times / samples)
    echoes = values * ramp
    if delays is not None:
        late = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(size)))
        echoes = np.fft.ifft(np.fft.fft(np.fft.ifft(np.fft.fft(values) * late) * ramp) / late)
    first, second = (torch.fft.fft(torch.as_tensor(v).to(dtype), size) for v in (echoes, values))
    second, step = second.conj_physical(), max(1, _BLOCK // size)
    auto, cross, squares = first.real.new_zeros(3, size)
    squares = squares.double()
    for row in range(count):
        with_itself = torch.fft.ifft(first[row] * second[row]).abs().square()
        with_itself[0] = 0
        auto, squares = auto.maximum(with_itself), squares + with_itself
        # At rest the pairs before this row mirror those after it.
        others = second[row + 1 :] if shift == 0 else torch.cat([second[:row], second[row + 1 :]])
        for block in others.split(step) if len(others) else ():
            parts = torch.view_as_real(torch.fft.ifft(first[row] * block))
            heights = parts[..., 0].square().addcmul_(parts[..., 1], parts[..., 1])
            cross = cross.maximum(heights.amax(0))
            squares = squares + heights.sum(0) * (2 if shift == 0 else 1)
    lags = np.arange(samples // 2 + 1 if periodic else samples)
    mirror = -lags % size
    auto_size, cross_size = (np.sqrt(v.double().numpy()) / samples for v in (auto, cross))
    profile = Profile(*(np.maximum(v[lags], v[mirror]) for v in (auto_size, cross_size)))
    return profile, squares.numpy()[lags] + squares.numpy()[mirror] * (mirror != lags)
