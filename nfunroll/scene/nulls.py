"""Points that cover a null so closely that nothing can rise between them."""

import math
from typing import NamedTuple

import numpy as np

from nfunroll.errors import InputError
from nfunroll.scene.geometry import DefaultGrid
from nfunroll.scene.scene import Scene, can_steer
from nfunroll.scene.steering import path_differences
from nfunroll.scene.targets import Null

_STEP_RADIANS = math.pi / 9  # that the phases across the array may turn from point to point
_MOST_POINTS = 6000  # past which the steps grow
_PROBES = 9
_EDGE_STEPS = (0.15, 0.5)  # more points this near to each edge, where the ripple is fastest
_MORE_AT_EDGES = 6
_NEAREST_APERTURES = 2
FAR_M = 1e9  # stands for no end


def limits_of(null: Null, scene: Scene) -> np.ndarray:
    """(3, 2): from and to in angle, elevation and range.

    A limit that is left out is that of the user's grid. With no such grid it is all that there is.
    """
    whole = [(axis.min(), axis.max()) for axis in scene.grid.axes]
    if isinstance(scene.grid, DefaultGrid):
        size = max(scene.array.aperture_m(scene.band), scene.band.half_wavelength_m)
        # To a row of antennas, another elevation is only another angle.
        elevations = (-90, 90) if can_steer(scene, axis=1) else whole[1]
        whole = [(-90, 90), elevations, (_NEAREST_APERTURES * size, FAR_M)]
    given = (null.angles_deg, null.elevations_deg, null.ranges_m)
    limits = np.array([ends or rest for ends, rest in zip(given, whole, strict=True)], float)
    if limits[2, 0] <= 0:
        limits[2, 0] = min(whole[2][0], limits[2, 1])
    return limits


def describe(limits: np.ndarray) -> str:
    """Such as `20°, elevation -90 to 90°, 8 m and beyond`."""
    angles, elevations, ranges = (
        " to ".join(f"{end:.4g}" for end in dict.fromkeys(ends) if end < FAR_M) for ends in limits
    )
    return (
        f"{angles}°, elevation {elevations}°, {ranges} m"
        + " and beyond" * (limits[2, 1] >= FAR_M).item()
    )


class Cover(NamedTuple):
    axes: list[np.ndarray]  # angles, elevations and ranges, the last spaced in 1/range
    rise_db: float  # how far the fastest ripple that the array can make may rise between them


def cover(
    scene: Scene, null: Null, is_strict: bool = False, longest_step: float = math.inf
) -> Cover:
    """A mesh over a null, under a steering model. The step is in radians.

    A deep null ripples faster than any beam does, and most of all at its edges. `is_strict` adds
    points for that, so that they can stand for its highest power and not only for its mean.
    """
    limits = limits_of(null, scene)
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


def covering_points(scene: Scene, null: Null, is_strict: bool = False) -> tuple[np.ndarray, float]:
    """(P, 3), and the rise between them. Measured steering is known on the grid's cells alone."""
    if not isinstance(scene.steering, str):
        return scene.grid.cells[null.mask(scene.grid)], 0.0
    axes, rise_db = cover(scene, null, is_strict)
    return mesh(axes), rise_db


def mesh(axes: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)


def require_clear_of_foci(scene: Scene) -> None:
    sees_range = not (isinstance(scene.steering, str) and scene.steering == "far")
    for null in scene.nulls:
        limits = limits_of(null, scene)[: 2 + sees_range]
        for focus in scene.foci:
            if all(low <= at <= high for at, (low, high) in zip(focus.cell, limits, strict=False)):
                raise InputError(
                    f"the null {null.describe()} lies on the focus at {focus.angle_deg:g}°, "
                    f"{focus.range_m:g} m. Move or narrow the null."
                )


def _turn(scene: Scene, limits: np.ndarray, axis: int) -> float:
    """The most that the phases across the array turn, in radians, from end to end of an axis."""
    assert isinstance(scene.steering, str)
    axes = [_along(limits, k, np.linspace(0, 1, _PROBES if k == axis else 3)) for k in range(3)]
    paths = path_differences(scene.steering, scene.positions_m.detach().cpu(), mesh(axes))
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
    """No further apart in the middle than `_even`, and ever closer toward the edges."""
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
