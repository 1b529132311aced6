"""Figures of the beampattern. Gain is P over the N that a random waveform gives."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nfunroll._support.types import Values
from nfunroll.errors import InputError
from nfunroll.metrics import as_array
from nfunroll.metrics.beams import passing_bins
from nfunroll.plots.canvas import canvas, finish, log_scale, mark, power_db
from nfunroll.problem import Problem
from nfunroll.problem.tensors import target_by_bin
from nfunroll.scene.fields import mean_power, power_by_bin
from nfunroll.scene.geometry import SPEED_OF_LIGHT
from nfunroll.scene.nulls import limits_of, mesh
from nfunroll.scene.scene import Scene

Projection = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # of angle and range
_GAIN = "gain over isotropic (dB)"
_SPAN_DB, _SPAN_WITH_NULLS_DB = 25, 33
_WORK = 1.2e10  # points times antennas times samples that a map may take
_RANGES, _FEWEST_ANGLES, _MOST_ANGLES = 72, 181, 500
_NEAR_A_FOCUS = np.linspace(-3, 3, 25)  # beamwidths, at which a map always has points


class Map(NamedTuple):
    angles_deg: np.ndarray
    ranges_m: np.ndarray
    gain: np.ndarray  # (ranges, angles): the mean over the band, at the brightest elevation


def range_angle(waveform: Values, problem: Problem) -> Figure:
    """The mean pattern by angle and range and from above, and its highest level at each angle."""
    x, scene = as_array(waveform), _scene(problem)
    grid, drawn = scene.grid, mean_map(x, problem)
    planar, ranged = grid.shape[1] > 1, len(drawn.ranges_m) > 1
    figure, panels = canvas(columns=1 + planar + 2 * ranged, size=(5.4, 4))
    if ranged:
        draw_map(panels[0], drawn, scene)
        draw_plan(panels[1], drawn, scene)
    if planar:
        gain = _mean_gain(x, problem, grid.cells).reshape(grid.shape).max(2)
        _mesh(panels[-2], grid.angles_deg, grid.elevations_deg, gain.T)
        mark(panels[-2], [(f.angle_deg, f.elevation_deg) for f in scene.foci], "foci")
        panels[-2].set(xlabel="angle (°)", ylabel="elevation (°)", title="Highest over range")
    _draw_by_angle(panels[-1], drawn, problem)
    return figure


def mean_map(x: np.ndarray, problem: Problem) -> Map:
    """Fine enough to show a focus as a spot, whatever the grid, if there is a model to ask."""
    angles, elevations, ranges = _fine_axes(_scene(problem))
    gain = _mean_gain(x, problem, mesh([angles, elevations, ranges]))
    return Map(angles, ranges, gain.reshape(len(angles), -1, len(ranges)).max(1).T)


def draw_map(axes: Axes, drawn: Map, scene: Scene, top_db: float | None = None) -> None:
    _mesh(axes, *drawn, top_db, _span_db(scene))
    _range_axis(axes, drawn.ranges_m)
    _draw_places(axes, scene, lambda angles, ranges: (angles, ranges))
    axes.set(xlabel="angle (°)", ylabel="range (m)", title="Beampattern, mean over the band")


def draw_plan(axes: Axes, drawn: Map, scene: Scene) -> None:
    """From above, in metres, with the array at the bottom."""

    def seen(angles: np.ndarray, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return ranges * np.sin(np.radians(angles)), ranges * np.cos(np.radians(angles))

    corners = seen(*np.meshgrid(_edges(drawn.angles_deg), _edges(drawn.ranges_m)))
    level = power_db(drawn.gain)
    bottom, top = _limits(level, None, _SPAN_DB)
    drawing = axes.pcolormesh(*corners, level, vmin=bottom, vmax=top, rasterized=True)
    axes.figure.colorbar(drawing, label=_GAIN)
    far = 1.7 * max(f.range_m for f in scene.foci) if scene.foci else drawn.ranges_m.max()
    across, _, ahead = scene.positions_m.numpy(force=True).T
    axes.plot(across, ahead, "k", lw=4, solid_capstyle="butt", clip_on=False, label="array")
    _draw_places(axes, scene, seen, far)
    axes.legend(fontsize="small", loc="lower left")
    sides = np.sin(np.radians(drawn.angles_deg[[0, -1]])).clip(-0.75, 0.75)
    axes.set(
        xlim=(far * min(sides[0], -0.2), far * max(sides[1], 0.2)), ylim=(0, far), aspect="equal"
    )
    axes.set(xlabel="across (m)", ylabel="ahead (m)", title="From above")


def against_frequency(waveform: Values, problem: Problem) -> Figure:
    """Cuts in angle and in range through the first focus or the target's peak, in every bin."""
    figure, panels = canvas(columns=2)
    draw_cuts(panels, as_array(waveform), problem)
    return figure


def draw_cuts(panels: Sequence[Axes], x: np.ndarray, problem: Problem) -> None:
    scene, target = _scene(problem), target_by_bin(problem)
    through = (
        scene.foci[0].cell if scene.foci else scene.grid.cells[int(target.sum((0, 1)).argmax())]
    )
    gigahertz, axes_of_map = scene.band.frequencies_hz / 1e9, _fine_axes(scene)
    for axes, along in zip(panels, (0, 2), strict=True):
        cells = mesh([axes_of_map[k] if k == along else np.array([through[k]]) for k in range(3)])
        _mesh(
            axes, gigahertz, axes_of_map[along], power_by_bin(scene, x, cells).T / problem.samples
        )
        axes.set(xlabel="frequency (GHz)")
    _range_axis(panels[1], axes_of_map[2])
    panels[0].set(ylabel="angle (°)", title=f"Angle against frequency, at {through[2]:.3g} m")
    panels[1].set(ylabel="range (m)", title=f"Range against frequency, at {through[0]:.3g}°")


def _draw_by_angle(axes: Axes, drawn: Map, problem: Problem) -> None:
    grid, achieved = _scene(problem).grid, power_db(drawn.gain.max(0))
    axes.plot(
        drawn.angles_deg, achieved, lw=1.2, marker="." * (len(achieved) == 1), label="achieved"
    )
    top = achieved.max()
    if problem.match != "foci":
        target = target_by_bin(problem)[:, 0].expand(problem.samples, -1)
        mean = target.numpy(force=True)[passing_bins(problem)].mean(0).reshape(grid.shape)
        order, wanted = grid.angles_deg.argsort(), power_db(mean.max((1, 2)) / problem.samples)
        axes.plot(grid.angles_deg[order], wanted[order], ".--", lw=1, ms=3, label="target")
        top = max(top, wanted.max())
    axes.set_ylim(top - 40, top + 3)
    finish(axes, "angle (°)", _GAIN, "Highest at each angle")


def _draw_places(axes: Axes, scene: Scene, seen: Projection, far: float = math.inf) -> None:
    within = [limits for null in scene.nulls if (limits := limits_of(null, scene.grid))[2, 0] < far]
    for count, (angles, _, ranges) in enumerate(within):
        arc = np.linspace(angles[0], angles[1], 20)
        outline = np.r_[arc, arc[::-1], arc[0]], np.r_[np.repeat(ranges, 20), ranges[0]]
        axes.plot(*seen(*outline), "--", color="orange", lw=1.2, label=None if count else "nulls")
    foci = np.array([(focus.angle_deg, focus.range_m) for focus in scene.foci]).reshape(-1, 2)
    mark(axes, list(zip(*seen(*foci.T), strict=True)), "foci")


def _scene(problem: Problem) -> Scene:
    if problem.scene is None:
        raise InputError("this plot needs angles and ranges. Make the problem from a Scene.")
    return problem.scene


def _mean_gain(x: np.ndarray, problem: Problem, cells: np.ndarray) -> np.ndarray:
    return (
        mean_power(_scene(problem), x, cells, passing_bins(problem), to_draw=True) / problem.samples
    )


def _fine_axes(scene: Scene) -> list[np.ndarray]:
    """Over the grid, the foci and the nulls. Measured steering is known on the grid alone."""
    if not isinstance(scene.steering, str):
        return [np.sort(axis) for axis in scene.grid.axes]
    foci = np.array([focus.cell for focus in scene.foci]).reshape(-1, 3)
    ends = [limits_of(null, scene.grid).T for null in scene.nulls]
    places = np.vstack([scene.grid.cells, foci * (1, 1, 0.4), foci * (1, 1, 2.5), *ends])
    (left, _, near), (right, _, far) = places.min(0), places.max(0)
    elevations = np.unique(foci[:, 1]) if len(foci) else scene.grid.elevations_deg
    ranges = np.unique([*np.geomspace(near, far, _RANGES if far > near else 1), *foci[:, 2]])
    if scene.steering == "far" and not scene.foci:
        ranges = np.array([far])
    aperture = max(scene.array.aperture_m(scene.band), 1e-30)
    width = min(math.degrees(SPEED_OF_LIGHT / scene.band.carrier_hz / aperture), 10)
    affordable = _WORK / (len(ranges) * len(elevations) * len(scene.array) * scene.band.samples)
    count = np.clip(4 * (right - left) / width, _FEWEST_ANGLES, _MOST_ANGLES)
    even = np.linspace(left, right, int(min(count, max(affordable, _FEWEST_ANGLES / 2))))
    angles = np.unique([*even, *(foci[:, :1] + width * _NEAR_A_FOCUS).ravel().clip(-90, 90)])
    return [angles, elevations, ranges]


def _span_db(scene: Scene) -> float:
    return _SPAN_WITH_NULLS_DB if scene.nulls else _SPAN_DB


def _limits(level: np.ndarray, top: float | None, span: float) -> tuple[float, float]:
    if top is not None:
        return top - span, top
    # Four antennas hardly resolve range, which a fixed span would hide.
    return float(np.clip(level.min(), level.max() - span, level.max() - 3)), float(level.max())


def _mesh(
    axes: Axes,
    x: np.ndarray,
    y: np.ndarray,
    gain: np.ndarray,
    top: float | None = None,
    span: float = _SPAN_DB,
) -> None:
    level = power_db(gain)[y.argsort()][:, x.argsort()]
    bottom, top = _limits(level, top, span)
    drawing = axes.pcolormesh(_edges(x), _edges(y), level, vmin=bottom, vmax=top, rasterized=True)
    axes.figure.colorbar(drawing, label=_GAIN)


def _edges(centres: np.ndarray) -> np.ndarray:
    """Halfway between the cells, and no further than the outer ones, so ranges stay above 0."""
    centres = np.sort(centres)
    if len(centres) == 1:
        return centres + np.array([-0.1, 0.1]) * (abs(centres[0]) or 1)
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _range_axis(axes: Axes, ranges_m: np.ndarray) -> None:
    if ranges_m.max() > 10.5 * ranges_m.min():
        log_scale(axes, "y")
