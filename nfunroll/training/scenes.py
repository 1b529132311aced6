"""Scenes like a given one, with their foci, sectors and nulls in other places."""

import contextlib
import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from nfunroll.errors import InputError
from nfunroll.scene.geometry import Grid
from nfunroll.scene.nulls import require_clear_of_foci
from nfunroll.scene.scene import Scene, is_foci_alone
from nfunroll.scene.targets import Focus, Null, Sector

Box = TypeVar("Box", Sector, Null)
_SCAN = 0.85  # the largest |sin(angle)| of a drawn focus
_TRIES = 100


def drawn_foci(scene: Scene, count: int, rng: np.random.Generator) -> list[Focus]:
    """Draw so many foci, each with the extent of one of the scene's own."""
    return [_focus(scene.grid, scene.foci[k % len(scene.foci)], rng) for k in range(count)]


def _focus(grid: Grid, like: Focus, rng: np.random.Generator) -> Focus:
    """Draw a focus evenly in sin(angle) and in 1/range. A spot stays beyond its own depth."""
    angle = _angle(grid.angles_deg, rng)
    nearest, farthest = np.maximum([grid.ranges_m.min(), grid.ranges_m.max()], like.depth_m)
    range_m = 1 / rng.uniform(1 / farthest, 1 / nearest)
    return Focus(angle, range_m, _angle(grid.elevations_deg, rng), 1, *like.extent)


def drawn_scene(scene: Scene, foci: int, move_sectors: bool, rng: np.random.Generator) -> Scene:
    """Draw a scene with its target and its nulls elsewhere, and so many foci if it has only foci.

    A null that was behind a focus stays behind one.
    """
    for _ in range(_TRIES):
        with contextlib.suppress(InputError):  # a null fell on a focus, or a box between cells
            drawn = replace(scene, target=_target(scene, foci, move_sectors, rng))
            drawn.nulls = [_null(null, scene, drawn, rng) for null in scene.nulls]
            _require_possible(drawn, scene)
            return drawn
    raise InputError(
        f"in {_TRIES} draws the nulls always fell on the target. Narrow the nulls, widen the "
        "grid, or draw fewer foci."
    )


def _target(scene: Scene, foci: int, move_sectors: bool, rng: np.random.Generator) -> object:
    if is_foci_alone(scene):
        return drawn_foci(scene, foci, rng)
    if not isinstance(scene.target, list):
        return scene.target
    parts = list(scene.target)
    for index, part in enumerate(parts):
        if isinstance(part, Focus):
            parts[index] = replace(_focus(scene.grid, part, rng), gain=part.gain)
        elif isinstance(part, Sector) and move_sectors:
            parts[index] = _anywhere(part, scene.grid, rng)
    return parts


def _null(null: Null, before: Scene, drawn: Scene, rng: np.random.Generator) -> Null:
    for index, focus in enumerate(before.foci):
        if null.angles_deg and null.angles_deg[0] <= focus.angle_deg <= null.angles_deg[1]:
            moved = drawn.foci[index % len(drawn.foci)]
            return _shifted(null, _sine(moved.angle_deg) - _sine(focus.angle_deg))
    return _anywhere(null, drawn.grid, rng)


def _anywhere(box: Box, grid: Grid, rng: np.random.Generator) -> Box:
    """Move a box to a random angle within the grid, and keep its width in sin(angle).

    One that is a single cell wide stays on a cell.
    """
    if box.angles_deg is None:
        return box
    low, high = map(_sine, box.angles_deg)
    if low == high and np.isclose(grid.angles_deg, box.angles_deg[0]).any():
        return replace(box, angles_deg=(float(rng.choice(grid.angles_deg)),) * 2)
    room = _sine(grid.angles_deg.min()) - low, _sine(grid.angles_deg.max()) - high
    return _shifted(box, rng.uniform(min(room), max(room)))


def _shifted(box: Box, by: float) -> Box:
    assert box.angles_deg is not None
    low, high = np.degrees(np.arcsin(np.clip(np.sin(np.radians(box.angles_deg)) + by, -1, 1)))
    return replace(box, angles_deg=(float(low), float(high)))


def _require_possible(drawn: Scene, given: Scene) -> None:
    require_clear_of_foci(drawn)
    if drawn.is_measured:  # measured steering is known on the cells alone
        for null in drawn.nulls:
            null.mask(drawn.grid)
    if _darkens_a_sector(drawn) and not _darkens_a_sector(given):
        raise InputError("a null lies on a sector.")


def _darkens_a_sector(scene: Scene) -> bool:
    parts = scene.target if isinstance(scene.target, list) else []
    sectors = [part for part in parts if isinstance(part, Sector)]
    for sector in sectors:
        sector.mask(scene.grid)  # which refuses one that holds no cell
    return any(_overlap(sector, null) for sector in sectors for null in scene.nulls)


def _overlap(sector: Sector, null: Null) -> bool:
    axes = ("angles_deg", "elevations_deg", "ranges_m")
    pairs = [(getattr(sector, axis), getattr(null, axis)) for axis in axes]
    return all(a is None or b is None or (a[0] <= b[1] and b[0] <= a[1]) for a, b in pairs)


def _angle(axis: np.ndarray, rng: np.random.Generator) -> float:
    sines = np.sin(np.radians(axis))
    low, high = np.clip([sines.min(), sines.max()], -_SCAN, _SCAN)
    if low == high:
        low, high = sines.min(), sines.max()
    return math.degrees(math.asin(rng.uniform(low, high)))


def _sine(angle_deg: float) -> float:
    return math.sin(math.radians(angle_deg))
