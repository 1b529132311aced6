"""What measured steering can tell. It is known on its cells alone, and is never stretched."""

import math
from collections.abc import Iterator

import numpy as np
import torch

from nfunroll.errors import InputError
from nfunroll.scene.bin_order import in_fft_order, order_concerns
from nfunroll.scene.geometry import FRAUNHOFER_RADIANS
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import Focus, Null

_AXES = ("angles", "elevations", "ranges")
_ROUNDING = 1e-6
_MOST_NAMED = 6


def require_within_data(scene: Scene) -> None:
    """Refuse a focus or a null beyond the cells. A range may be, where the array cannot tell."""
    places = [(f"the focus at {f.angle_deg:g}°, {f.range_m:g} m", f.limits) for f in scene.foci]
    for null in scene.nulls:
        given = zip((null.angles_deg, null.elevations_deg), scene.grid.axes, strict=False)
        box = [ends or (axis.min(), axis.max()) for ends, axis in given]
        places.append((f"the null {null.describe()}", np.array(box)))
    for name, limits in places:
        for key, ends, axis in zip(_AXES, limits, scene.grid.axes, strict=False):
            if _lies_beyond(scene, key, ends, axis):
                unit = " m" if key == "ranges" else "°"
                raise InputError(
                    f"{name} lies beyond the measured steering, whose {key} run from "
                    f"{axis.min():g}{unit} to {axis.max():g}{unit}. Keep it within them, measure "
                    "further, or use a model with array.element."
                )


def _lies_beyond(scene: Scene, key: str, ends: np.ndarray, axis: np.ndarray) -> bool:
    """Tell whether `ends` leave an axis. A range must also change the wavefront's curvature."""
    inside = ends.clip(axis.min(), axis.max())
    if key != "ranges":
        return np.abs(ends - inside).max() > _ROUNDING
    curvature = math.pi * scene.array.aperture_m(scene.band) ** 2 / (4 * scene.band.wavelength_m)
    return curvature * np.abs(1 / ends - 1 / inside).max() > FRAUNHOFER_RADIANS


def substitute_cell(scene: Scene, focus: Focus) -> np.ndarray | None:
    """Return the cell that is evaluated in a focus's place, unless that is the focus itself."""
    cell = scene.grid.cells[scene.grid.nearest(*focus.cell)]
    return None if np.allclose(cell, focus.cell, _ROUNDING, _ROUNDING) else cell


def cells_of(scene: Scene, null: Null) -> str:
    """Name the cells on which a null is evaluated, such as `15° and 20°, at 100 m`."""
    angles, elevations, ranges = map(np.unique, scene.grid.cells[null.mask(scene.grid)].T)
    above = f", elevation {_listed(elevations, '°')}" * bool(elevations.any())
    return f"{_listed(angles, '°')}{above}, at {_listed(ranges, ' m')}"


def weaker_db(scene: Scene) -> np.ndarray:
    """Return how much less each focus's row has than the strongest row of all, over the band."""
    rows = torch.linalg.vector_norm(scene.steering.detach(), dim=-1).double().square()
    rows = rows.reshape(-1, len(scene.grid)).mean(0).numpy(force=True).clip(1e-300)
    return 10 * np.log10(rows.max() / rows[[scene.grid.nearest(*f.cell) for f in scene.foci]])


def measured_concerns(scene: Scene) -> Iterator[str]:
    """Warn of bins that look misordered, and of places for which other cells stand in."""
    if scene.steering.ndim == 3:
        steering = in_fft_order(scene.steering, scene.bin_order)
        yield from order_concerns("steering", steering, scene.bin_order)
    for focus in scene.foci:
        if (cell := substitute_cell(scene, focus)) is not None:
            yield (
                f"The focus at {focus.angle_deg:g}°, {focus.range_m:g} m is no measured cell. "
                f"The cell at {cell[0]:g}°, elevation {cell[1]:g}°, {cell[2]:g} m stands "
                "in for it, and every figure is of that cell."
            )
    for null in scene.nulls:
        angles = scene.grid.cells[null.mask(scene.grid), 0]
        if null.angles_deg and np.ptp(null.angles_deg) > np.ptp(angles) + _ROUNDING:
            yield (
                f"The null {null.describe()} is designed and evaluated only on the measured cells "
                f"within it: {cells_of(scene, null)}. Beside them it may be far higher."
            )


def _listed(values: np.ndarray, unit: str) -> str:
    if len(values) > _MOST_NAMED:
        return f"{len(values)} from {values[0]:g}{unit} to {values[-1]:g}{unit}"
    *others, last = (f"{value:.4g}{unit}" for value in values)
    return f"{', '.join(others)} and {last}" if others else last
