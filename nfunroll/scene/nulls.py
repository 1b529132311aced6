"""Points that cover a null so closely that nothing can rise between them."""

import math

import numpy as np

from nfunroll.errors import InputError
from nfunroll.scene.geometry import SPEED_OF_LIGHT, Grid
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import path_differences
from nfunroll.scene.targets import Null

_STEP_RADIANS = math.pi / 9  # that the phases across the array may turn from point to point
_MOST_POINTS = 6000  # past which the steps grow
_PROBES = 9
_EDGE_STEPS = (0.15, 0.5)  # more points this near to each edge, where the ripple is fastest


def limits_of(null: Null, grid: Grid) -> np.ndarray:
    """(3, 2): from and to in angle, elevation and range. A limit left out is the grid's."""
    given = (null.angles_deg, null.elevations_deg, null.ranges_m)
    limits = np.array(
        [ends or (a.min(), a.max()) for ends, a in zip(given, grid.axes, strict=True)]
    )
    if limits[2, 0] <= 0:
        limits[2, 0] = min(grid.ranges_m.min(), limits[2, 1])
    return limits


def covering_axes(scene: Scene, null: Null) -> list[np.ndarray]:
    """Angles, elevations and ranges, the last even in 1/range."""
    limits, (turns, step) = limits_of(null, scene.grid), _turns_and_step(scene, null)
    return [_along(limits, axis, _shares(turn / step)) for axis, turn in enumerate(turns)]


def rise_between_db(scene: Scene, null: Null) -> float:
    """How far the fastest ripple that the array can make may rise between the points."""
    if not isinstance(scene.steering, str):
        return 0.0
    turns, step = _turns_and_step(scene, null)
    return float(-20 * np.log10(np.cos(np.minimum(turns, min(step, 2)) / 2)).sum())


def covering_points(scene: Scene, null: Null) -> np.ndarray:
    """(P, 3). Measured steering is known on the grid alone, so there they are its cells."""
    if not isinstance(scene.steering, str):
        return scene.grid.cells[null.mask(scene.grid)]
    return mesh(covering_axes(scene, null))


def mesh(axes: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)


def require_clear_of_foci(scene: Scene) -> None:
    sees_range = not (isinstance(scene.steering, str) and scene.steering == "far")
    for null in scene.nulls:
        limits = limits_of(null, scene.grid)[: 2 + sees_range]
        for focus in scene.foci:
            if all(low <= at <= high for at, (low, high) in zip(focus.cell, limits, strict=False)):
                raise InputError(
                    f"the null {null.describe()} lies on the focus at {focus.angle_deg:g}°, "
                    f"{focus.range_m:g} m. Move or narrow the null."
                )


def _turns_and_step(scene: Scene, null: Null) -> tuple[np.ndarray, float]:
    turns = np.array([_turn(scene, limits_of(null, scene.grid), axis) for axis in range(3)])
    excess = np.prod(turns / _STEP_RADIANS + 1) / _MOST_POINTS
    return turns, _STEP_RADIANS * max(1, excess ** (1 / max(1, (turns > _STEP_RADIANS).sum())))


def _turn(scene: Scene, limits: np.ndarray, axis: int) -> float:
    """The most that the phases across the array turn, in radians, from end to end of an axis."""
    assert isinstance(scene.steering, str)
    axes = [_along(limits, k, np.linspace(0, 1, _PROBES if k == axis else 3)) for k in range(3)]
    paths = path_differences(scene.steering, scene.positions_m.detach().cpu(), mesh(axes))
    steps = np.diff(paths.numpy().reshape(*map(len, axes), -1), axis=axis)
    highest_hz = scene.band.carrier_hz + scene.band.bandwidth_hz / 2
    return math.pi * highest_hz / SPEED_OF_LIGHT * np.ptp(steps, axis=-1).max() * (_PROBES - 1)


def _shares(steps: float) -> np.ndarray:
    if steps < 1e-9:
        return np.zeros(1)
    count = math.ceil(steps) + 1
    edge = np.array(_EDGE_STEPS) / count
    return np.unique(np.concatenate([np.linspace(0, 1, count + 1), edge, 1 - edge]))


def _along(limits: np.ndarray, axis: int, shares: np.ndarray) -> np.ndarray:
    low, high = limits[axis]
    return (
        1 / (1 / low + shares * (1 / high - 1 / low)) if axis == 2 else low + shares * (high - low)
    )
