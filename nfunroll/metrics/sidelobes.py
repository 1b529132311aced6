"""Correlation levels lag by lag, of the antennas or of what arrives at the foci."""

from typing import NamedTuple

import numpy as np
import torch

from nfunroll.operators.arrivals import pulse_times
from nfunroll.operators.correlation import fast_size
from nfunroll.operators.nodes import doppler_mean_nodes, doppler_peak_nodes
from nfunroll.problem import Problem
from nfunroll.scene.targets import cyclic

_DOUBLE_UP_TO = 1e8  # pairs times samples; a larger array is measured in single precision
_BLOCK = 2**18  # numbers at a time
_PEAK_DENSITY = 3  # times the Doppler shifts that a design sees


class Signals(NamedTuple):
    """Sequences with N for a main lobe. A pulse at the foci is longer, and lies on a circle."""

    values: np.ndarray  # (S, length)
    samples: int
    periodic: bool


class Profile(NamedTuple):
    """For each |lag|, up to N − 1, or N/2 if periodic. Main lobes are left out."""

    auto: np.ndarray  # the highest |A| of a signal with itself, at any Doppler shift
    cross: np.ndarray  # and between two signals
    squares: np.ndarray  # Σ|A|² over the pairs and both signs of the lag; the mean over Doppler

    @property
    def highest(self) -> np.ndarray:
        return np.maximum(self.auto, self.cross)


def sidelobe_profile(signals: Signals, doppler: float = 0) -> Profile:
    if doppler == 0:
        return _at_shift(signals, 0)
    shifts, shares = doppler_mean_nodes(doppler)
    squares = shares @ [_at_shift(signals, shift).squares for shift in shifts]
    each = [_at_shift(signals, shift) for shift in doppler_peak_nodes(doppler, _PEAK_DENSITY)]
    return Profile(np.max([p.auto for p in each], 0), np.max([p.cross for p in each], 0), squares)


def weights_by_lag(problem: Problem) -> np.ndarray:
    """ω for each entry of a `Profile`."""
    weights = problem.lag_weights.double()
    if problem.correlation == "periodic":
        weights = cyclic(weights)[: len(weights) // 2 + 1]
    return weights.numpy(force=True)


def zones_of(problem: Problem) -> np.ndarray:
    """(zones, 2): the first and the last lag of each run of weighted ones."""
    edges = np.flatnonzero(np.diff(weights_by_lag(problem) > 0, prepend=False, append=False))
    return edges.reshape(-1, 2) - [0, 1]


def with_equal_main_lobes(signals: Signals) -> Signals:
    """Each scaled to the energy N, so that levels over N are over √(E_i·E_j)."""
    shares = (np.abs(signals.values) ** 2).sum(1, keepdims=True) / signals.samples
    if np.allclose(shares, 1, rtol=0, atol=1e-5):
        return signals
    return signals._replace(values=signals.values / np.sqrt(np.where(shares > 0, shares, 1)))


def at_antennas(x: np.ndarray, problem: Problem | None) -> Signals:
    return Signals(x, x.shape[1], problem is not None and problem.correlation == "periodic")


def circle_of(signals: Signals) -> tuple[int, np.ndarray]:
    """The size of the FFT that correlates them, and the time of each of their samples."""
    samples, length = signals.samples, signals.values.shape[1]
    if length > samples:
        return length, pulse_times(samples, length)
    return length if signals.periodic else fast_size(2 * samples), np.arange(samples)


def _at_shift(signals: Signals, shift: float) -> Profile:
    values, samples, periodic = signals
    count, (size, times) = len(values), circle_of(signals)
    dtype = torch.complex128 if count**2 * size <= _DOUBLE_UP_TO else torch.complex64
    first, second = (
        torch.fft.fft(torch.as_tensor(v).to(dtype), size)
        for v in (values * np.exp(2j * np.pi * shift * times / samples), values)
    )
    second, step = second.conj_physical(), max(1, _BLOCK // size)
    auto, cross, squares = first.real.new_zeros(3, size)
    squares = squares.double()
    for row in range(count):
        own = torch.fft.ifft(first[row] * second[row]).abs().square()
        own[0] = 0
        auto, squares = auto.maximum(own), squares + own
        # At rest the pairs before this row mirror those after it.
        others = second[row + 1 :] if shift == 0 else torch.cat([second[:row], second[row + 1 :]])
        for block in others.split(step) if len(others) else ():
            parts = torch.view_as_real(torch.fft.ifft(first[row] * block))
            heights = parts[..., 0].square().addcmul_(parts[..., 1], parts[..., 1])
            cross = cross.maximum(heights.amax(0))
            squares = squares + heights.sum(0) * (2 if shift == 0 else 1)
    lags = np.arange(samples // 2 + 1 if periodic else samples)
    mirror = -lags % size
    auto_size, cross_size = (np.sqrt(v.double().numpy()) for v in (auto, cross))
    return Profile(
        np.maximum(auto_size[lags], auto_size[mirror]),
        np.maximum(cross_size[lags], cross_size[mirror]),
        squares.numpy()[lags] + squares.numpy()[mirror] * (mirror != lags),
    )
