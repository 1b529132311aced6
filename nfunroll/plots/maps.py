"""What the maps of a pattern share. Gain is P over the N that a random waveform gives."""

import math

import numpy as np
from matplotlib.axes import Axes

from nfunroll.errors import InputError
from nfunroll.metrics.beams import passing_bins
from nfunroll.plots.canvas import log_scale, power_db
from nfunroll.problem import Problem, scene_of
from nfunroll.scene.fields import mean_power
from nfunroll.scene.nulls import FAR_M, limits_of
from nfunroll.scene.scene import Scene

GAIN_LABEL = "gain over isotropic (dB)"
SPAN_DB, _SPAN_WITH_NULLS_DB = 25, 33
_BELOW_A_NULL_DB = 6  # which leaves room for a strongest focus above the weakest
_WORK = 8e9  # points times antennas times samples that a map may take
_ELEVATIONS, _AROUND_DEG = 91, 20
_RANGES, _FEWEST_ANGLES, _MOST_ANGLES = 48, 181, 500
_NEAR_A_FOCUS = np.linspace(-3, 3, 25)  # beamwidths, at which a map always has points


def scene_to_draw(problem: Problem) -> Scene:
    if (scene := scene_of(problem)) is None:
        raise InputError("this plot needs angles and ranges. Make the problem from a Scene.")
    return scene


def mean_gain(x: np.ndarray, problem: Problem, cells: np.ndarray) -> np.ndarray:
    return mean_power(scene_to_draw(problem), x, cells, passing_bins(problem)) / problem.samples


def null_boxes(scene: Scene) -> list[np.ndarray]:
    """Return each null's limits, (3, 2). One with no far end is drawn as far as the grid goes."""
    boxes = [limits_of(null, scene) for null in scene.nulls]
    for box in boxes:
        if box[2, 1] >= FAR_M:
            box[2, 1] = max(scene.grid.ranges_m.max(), 10 * box[2, 0])
    return boxes


def fine_axes(scene: Scene) -> list[np.ndarray]:
    """Return a map's angles, elevations and ranges, over the grid, the foci and the nulls.

    Measured steering is known on the grid alone, so it keeps the grid's axes.
    """
    if scene.is_measured:
        return [np.sort(axis) for axis in scene.grid.axes]
    foci = np.array([focus.cell for focus in scene.foci]).reshape(-1, 3)
    ends = [box.T for box in (*null_boxes(scene), *(focus.limits for focus in scene.foci))]
    places = np.vstack([scene.grid.cells, foci * (1, 1, 0.4), foci * (1, 1, 2.5), *ends])
    (left, low, near), (right, high, far) = places.min(0), places.max(0)
    ranges = np.unique([*np.geomspace(near, far, _RANGES if far > near else 1), *foci[:, 2]])
    if scene.model == "far" and not scene.foci:
        ranges = np.array([far])
    aperture = max(scene.array.aperture_m(scene.band), 1e-30)
    width = min(math.degrees(scene.band.wavelength_m / aperture), 10)
    affordable = _WORK / (len(ranges) * len(scene.array) * scene.band.samples)
    count = np.clip(4 * (right - left) / width, _FEWEST_ANGLES, _MOST_ANGLES)
    even = np.linspace(left, right, int(min(count, max(affordable, _FEWEST_ANGLES / 2))))
    angles = np.unique([*even, *(foci[:, :1] + width * _NEAR_A_FOCUS).ravel().clip(-90, 90)])
    low, high = np.clip([low - _AROUND_DEG, high + _AROUND_DEG], -90, 90)
    return [angles, np.unique([*np.linspace(low, high, _ELEVATIONS), *foci[:, 1]]), ranges]


def span_db(problem: Problem) -> float:
    """Return the span of a map's colours, which reaches below any required null."""
    usual = _SPAN_WITH_NULLS_DB if problem.nulls else SPAN_DB
    return max(usual, _BELOW_A_NULL_DB - problem.require.get("null_db", 0))


def colour_limits(level: np.ndarray, top: float | None, span: float) -> tuple[float, float]:
    if top is not None:
        return top - span, top
    # Four antennas hardly resolve range, which a fixed span would hide.
    return float(np.clip(level.min(), level.max() - span, level.max() - 3)), float(level.max())


def draw_gain(
    axes: Axes,
    x: np.ndarray,
    y: np.ndarray,
    gain: np.ndarray,
    top: float | None = None,
    span: float = SPAN_DB,
) -> None:
    level = power_db(gain)[y.argsort()][:, x.argsort()]
    bottom, top = colour_limits(level, top, span)
    edges = cell_edges(x), cell_edges(y)
    drawing = axes.pcolormesh(*edges, level, vmin=bottom, vmax=top, rasterized=True)
    axes.figure.colorbar(drawing, label=GAIN_LABEL)


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """Return edges halfway between the cells. They end on the outer ones, so ranges stay > 0."""
    centres = np.sort(centres)
    if len(centres) == 1:
        return centres + np.array([-0.1, 0.1]) * (abs(centres[0]) or 1)
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def range_axis(axes: Axes, ranges_m: np.ndarray) -> None:
    if ranges_m.max() > 10.5 * ranges_m.min():
        log_scale(axes, "y")
