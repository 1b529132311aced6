"""Points that cover a region, a null or a spot, so closely that little can rise between them."""

import math
from typing import NamedTuple

import numpy as np

from nfunroll.scene.scene import Scene

_STEP_RADIANS = math.pi / 9  # that the phases across the array may turn from point to point
_MOST_POINTS = 6000  # past which the steps grow
_PROBES = 9
_EDGE_STEPS = (0.15, 0.5)  # more points this near to each edge, where the ripple is fastest
_MORE_AT_EDGES = 6


class Cover(NamedTuple):
    axes: list[np.ndarray]  # angles, elevations and ranges, the last spaced in 1/range
    rise_db: float  # how far the fastest ripple that the array can make may rise between them


def cover(
    scene: Scene, limits: np.ndarray, is_strict: bool = False, longest_step: float = math.inf
) -> Cover:
    """Lay a mesh over `limits`, (3, 2). `longest_step` is in radians of phase across the array.

    A deep null ripples faster than any beam does, and most of all at its edges. `is_strict` adds
    points for that, so that they can stand for its highest power and not only for its mean.
    """
    turns = np.array([_turn(scene, limits, axis) for axis in range(3)])
    excess = np.prod(turns / _STEP_RADIANS + 1) / _MOST_POINTS
    step = _STEP_RADIANS * max(1, excess ** (1 / max(1, (turns > _STEP_RADIANS).sum())))
    spread = _crowded if is_strict else _even
    while is_strict and math.prod(len(spread(turn / step)) for turn in turns) > 2 * _MOST_POINTS:
        step *= 1.1
    step = min(step, longest_step)
    axes = [_along(limits, axis, spread(turn / step)) for axis, turn in enumerate(turns)]
    rise_db = -20 * np.log10(np.cos(np.minimum(turns, min(step, 2)) / 2)).sum()
    return Cover(axes, float(rise_db))


def spot_axes(scene: Scene, limits: np.ndarray, density: float, most: int) -> list[np.ndarray]:
    """Lay Chebyshev's points, which take in the corners, along each axis of a spot.

    `density` is their number for each radian that the phases across the array turn.
    """
    turns = np.array([_turn(scene, limits, axis) for axis in range(3)])
    while (counts := np.where(turns > 1e-9, np.ceil(density * turns) + 2, 1)).prod() > most:
        density *= 0.9
    shares = [np.sin(np.linspace(0, np.pi / 2, int(count))) ** 2 for count in counts]
    along = [fractions if len(fractions) > 1 else np.array([0.5]) for fractions in shares]
    return [_along(limits, axis, fractions) for axis, fractions in enumerate(along)]


def spot_delays(scene: Scene, limits: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Return the delays of a spot's `ranges`, in samples, or its two ends if one stands for all."""
    return (ranges if len(ranges) > 1 else np.unique(limits[2])) / scene.band.range_per_sample_m


def beams_across(scene: Scene, limits: np.ndarray) -> np.ndarray:
    """Count the array's beams that fit side by side along each of a box's three axes."""
    return np.array([_turn(scene, limits, axis) for axis in range(3)]) / math.pi


def cover_count(scene: Scene, limits: np.ndarray) -> int:
    """Estimate the points of `cover`, without laying them out."""
    steps = math.pi * beams_across(scene, limits) / _STEP_RADIANS
    along = np.where(steps > 1e-9, steps + 2 + 2 * len(_EDGE_STEPS), 1)
    return int(np.fmin(along.prod(), _MOST_POINTS))


def mesh(axes: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)


def _turn(scene: Scene, limits: np.ndarray, axis: int) -> float:
    """Return the most radians that the phases across the array turn along one axis of a box."""
    axes = [_along(limits, k, np.linspace(0, 1, _PROBES if k == axis else 3)) for k in range(3)]
    paths = scene.antennas.detached().paths(mesh(axes))
    steps = np.diff(paths.numpy().reshape(*map(len, axes), -1), axis=axis)
    per_metre = math.pi / (2 * scene.band.half_wavelength_m)  # about the middle, at the band's top
    return per_metre * np.ptp(steps, axis=-1).max() * (_PROBES - 1)


def _even(steps: float) -> np.ndarray:
    if steps < 1e-9:
        return np.zeros(1)
    count = math.ceil(steps) + 1
    edge = np.array(_EDGE_STEPS) / count
    return np.unique(np.concatenate([np.linspace(0, 1, count + 1), edge, 1 - edge]))


def _crowded(steps: float) -> np.ndarray:
    """Return points from 0 to 1 that are as dense as `_even` midway, and denser at the edges."""
    if steps < 1e-9:
        return np.zeros(1)
    even = np.linspace(0, 1, math.ceil(steps + _MORE_AT_EDGES * steps ** (1 / 3)) + 2)
    crowding = min(1, 2 * (1 - steps / len(even)))
    return (1 - crowding) * even + crowding * np.sin(even * np.pi / 2) ** 2


def _along(limits: np.ndarray, axis: int, shares: np.ndarray) -> np.ndarray:
    low, high = limits[axis]
    if axis == 2:
        return (1 / ((1 - shares) / low + shares / high)).clip(low, high)
    return low + shares * (high - low)
