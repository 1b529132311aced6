"""Figures of the beampattern. Gain is P over the N that a random waveform gives."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nfunroll._types import Values
from nfunroll.errors import InputError
from nfunroll.metrics import as_array
from nfunroll.metrics.beams import passing_bins
from nfunroll.plots.canvas import canvas, finish, log_scale, power_db
from nfunroll.problem import Problem, backend_of
from nfunroll.scene.geometry import Grid, spaced
from nfunroll.scene.scene import Scene

_GAIN = "gain over isotropic (dB)"
_SPAN_DB = 25
_FINE_WORK = 2e8  # steering entries that may be computed to draw between the grid's cells
_FINE_RANGES = 48


def range_angle(waveform: Values, problem: Problem) -> Figure:
    """The mean pattern with the foci marked, and its highest level by angle beside the target's."""
    x, grid = as_array(waveform), _scene(problem).grid
    planar, ranged = grid.shape[1] > 1, grid.shape[2] > 1
    figure, panels = canvas(columns=1 + planar + ranged)
    gain = _gain(x, problem)[passing_bins(problem)].mean(0)
    if ranged:
        draw_map(panels[0], x, problem)
    if planar:
        _mesh(panels[-2], grid.angles_deg, grid.elevations_deg, gain.max(2).T)
        _mark(panels[-2], [(f.angle_deg, f.elevation_deg) for f in _scene(problem).foci])
        panels[-2].set(xlabel="angle (°)", ylabel="elevation (°)", title="Highest over range")
    target = backend_of(problem).inputs.target()[:, 0].expand(problem.samples, -1).numpy(force=True)
    target = target[passing_bins(problem)].mean(0).reshape(grid.shape) / problem.samples
    order = grid.angles_deg.argsort()
    for values, style, name in ((gain, "-", "achieved"), (target, ".--", "target")):
        panels[-1].plot(
            grid.angles_deg[order],
            power_db(values.max((1, 2)))[order],
            style,
            lw=1.2,
            ms=3,
            label=name,
        )
    top = power_db(max(gain.max(), target.max()))
    panels[-1].set_ylim(top - 40, top + 3)
    finish(panels[-1], "angle (°)", _GAIN, "On the grid, highest at each angle")
    return figure


def draw_map(axes: Axes, x: np.ndarray, problem: Problem, top_db: float | None = None) -> None:
    fine = _refined(problem)
    grid, gain = _scene(fine).grid, _gain(x, fine)[passing_bins(problem)].mean(0)
    _mesh(axes, grid.angles_deg, grid.ranges_m, gain.max(1).T, top_db)
    _range_axis(axes, grid)
    _mark(axes, [(focus.angle_deg, focus.range_m) for focus in _scene(problem).foci])
    axes.set(xlabel="angle (°)", ylabel="range (m)", title="Beampattern, mean over the band")


def against_frequency(waveform: Values, problem: Problem) -> Figure:
    """Cuts in angle and in range through the target's highest cell, in every bin."""
    figure, panels = canvas(columns=2)
    draw_cuts(panels, as_array(waveform), problem)
    return figure


def draw_cuts(panels: Sequence[Axes], x: np.ndarray, problem: Problem) -> None:
    scene = _scene(problem)
    grid, gigahertz, gain = scene.grid, scene.band.frequencies_hz / 1e9, _gain(x, problem)
    cell = (
        grid.nearest(*scene.foci[0].cell)
        if scene.foci
        else backend_of(problem).inputs.target().sum((0, 1)).argmax()
    )
    angle, elevation, distance = np.unravel_index(int(cell), grid.shape)
    _mesh(panels[0], gigahertz, grid.angles_deg, gain[:, :, elevation, distance].T)
    _mesh(panels[1], gigahertz, grid.ranges_m, gain[:, angle, elevation].T)
    _range_axis(panels[1], grid)
    panels[0].set(
        ylabel="angle (°)", title=f"Angle against frequency, at {grid.ranges_m[distance]:.3g} m"
    )
    panels[1].set(
        ylabel="range (m)", title=f"Range against frequency, at {grid.angles_deg[angle]:.3g}°"
    )
    for axes in panels:
        axes.set(xlabel="frequency (GHz)")


def _scene(problem: Problem) -> Scene:
    if problem.scene is None:
        raise InputError("this plot needs angles and ranges. Make the problem from a Scene.")
    return problem.scene


def _gain(x: np.ndarray, problem: Problem) -> np.ndarray:
    """(N, angles, elevations, ranges)."""
    with torch.no_grad():
        power = problem.beampattern(x).numpy(force=True)
    return power.reshape(-1, *_scene(problem).grid.shape) / problem.samples


def _refined(problem: Problem) -> Problem:
    """On a finer grid over the same span, where there is a model and it is cheap enough."""
    scene = _scene(problem)
    angles, elevations, ranges = scene.grid.axes
    count = max(181, 2 * len(angles))
    work = count * len(elevations) * _FINE_RANGES * problem.antennas * problem.samples
    if not isinstance(scene.steering, str) or work > _FINE_WORK or len(angles) == 1:
        return problem
    ranges = np.geomspace(ranges.min(), ranges.max(), _FINE_RANGES)
    grid = Grid(spaced(angles.min(), angles.max(), count), ranges, elevations)
    scene = replace(scene, grid=grid, target=np.ones(len(grid)), cell_weights=None)
    steering = scene.grid_steering(torch.complex64)
    fine = Problem(steering, scene.target, scene.lag_weights(), gamma=1, memory_gb=0.1)
    fine.scene = scene
    return fine


def _mesh(
    axes: Axes, x: np.ndarray, y: np.ndarray, gain: np.ndarray, top: float | None = None
) -> None:
    level = power_db(gain)[y.argsort()][:, x.argsort()]
    bottom = None if top is None else top - _SPAN_DB
    top = level.max() if top is None else top
    if bottom is None:  # four antennas hardly resolve range, which a fixed span would hide
        bottom = np.clip(level.min(), top - _SPAN_DB, top - 3)
    mesh = axes.pcolormesh(_edges(x), _edges(y), level, vmin=bottom, vmax=top, rasterized=True)
    axes.figure.colorbar(mesh, label=_GAIN)


def _edges(centres: np.ndarray) -> np.ndarray:
    """Halfway between the cells, and no further than the outer ones, so ranges stay above 0."""
    centres = np.sort(centres)
    if len(centres) == 1:
        return centres + np.array([-0.1, 0.1]) * (abs(centres[0]) or 1)
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _range_axis(axes: Axes, grid: Grid) -> None:
    if grid.ranges_m.max() > 10.5 * grid.ranges_m.min():
        log_scale(axes, "y")


def _mark(axes: Axes, points: list[tuple[float, float]]) -> None:
    if points:
        axes.plot(*np.transpose(points), "o", ms=11, mfc="none", mec="red", mew=1.5, label="foci")
        axes.legend(fontsize="small", loc="upper left")
