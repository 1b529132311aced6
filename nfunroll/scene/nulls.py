"""Where a null lies, and the points that stand for it."""

import numpy as np

from nfunroll.errors import InputError
from nfunroll.scene.geometry import FARTHEST_M, DefaultGrid
from nfunroll.scene.regions import cover, mesh
from nfunroll.scene.scene import Scene, can_steer
from nfunroll.scene.targets import Null

_NEAREST_APERTURES = 2
FAR_M = 1e9  # stands for no end


def limits_of(null: Null, scene: Scene) -> np.ndarray:
    """Return a null's limits in angle, elevation and range, as (3, 2).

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
    return limits.clip(max=FARTHEST_M)


def describe(limits: np.ndarray) -> str:
    """Describe a box, as in `20°, elevation -90 to 90°, 8 m and beyond`."""
    finite = [[end for end in dict.fromkeys(ends) if end < FAR_M] for ends in limits]
    angles, elevations, ranges = (" to ".join(f"{end:.4g}" for end in ends) for ends in finite)
    return (
        f"{angles}°, elevation {elevations}°, {ranges} m"
        + " and beyond" * (limits[2, 1] >= FAR_M).item()
    )


def covering_points(scene: Scene, null: Null, is_strict: bool = False) -> tuple[np.ndarray, float]:
    """Return points (P, 3) that cover a null, and the dB by which power may rise between them.

    Measured steering is known on the grid's cells alone, so there they are those cells.
    """
    if scene.is_measured:
        return scene.grid.cells[null.mask(scene.grid)], 0.0
    axes, rise_db = cover(scene, limits_of(null, scene), is_strict)
    return mesh(axes), rise_db


def require_clear_of_foci(scene: Scene) -> None:
    """Refuse a null that overlaps a focus or its spot."""
    sees_range = scene.model != "far"
    for null in scene.nulls:
        limits = limits_of(null, scene)[: 2 + sees_range]
        for focus in scene.foci:
            box = focus.limits[: len(limits)]
            if ((box[:, 0] <= limits[:, 1]) & (limits[:, 0] <= box[:, 1])).all():
                raise InputError(
                    f"the null {null.describe()} lies on the focus at {focus.angle_deg:g}°, "
                    f"{focus.range_m:g} m. Move them apart, or narrow them."
                )
