"""Figures of the beampattern."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nfunroll._support.tracing import on_the_host
from nfunroll._support.types import Values
from nfunroll.metrics import as_array
from nfunroll.metrics.beams import passing_bins
from nfunroll.plots.canvas import canvas, finish, frequency_unit, mark, power_db
from nfunroll.plots.maps import (
    GAIN_LABEL,
    cell_edges,
    colour_limits,
    draw_gain,
    fine_axes,
    mean_gain,
    null_boxes,
    range_axis,
    scene_to_draw,
    span_db,
)
from nfunroll.problem import Problem
from nfunroll.problem.tensors import target_by_bin
from nfunroll.scene.fields import power_by_bin
from nfunroll.scene.regions import mesh
from nfunroll.scene.scene import Scene

Projection = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # of angle and range
_MOST_CUTS = 5


class Map(NamedTuple):
    angles_deg: np.ndarray
    ranges_m: np.ndarray
    gain: np.ndarray  # (ranges, angles): the mean over the band
    elevation_deg: float


@on_the_host()
def range_angle(waveform: Values, problem: Problem) -> Figure:
    """Plot the mean pattern by angle and range, from above, and at its highest for each angle.

    A scene that leaves the plane gets two cuts through each focus and each null instead.

    Args:
        waveform: (M, N), as an array or a tensor.
        problem: a problem that was made from a scene.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: if the problem has no scene.

    Examples:
        >>> from nfunroll import load_problem, solve
        >>> result = solve(load_problem("focus", {"band.samples": 16}), iterations=2)
        >>> figure = range_angle(result.waveform, result.problem)
    """
    x, scene = as_array(waveform), scene_to_draw(problem)
    points = _points_of_interest(problem)
    spans = [scene.grid.elevations_deg, points[:, 1], *(box[1] for box in null_boxes(scene))]
    if np.concatenate(spans).any():
        return _cuts_through(points[:_MOST_CUTS], x, problem)
    drawn = mean_map(x, problem)
    ranged = len(drawn.ranges_m) > 1
    figure, panels = canvas(columns=1 + 2 * ranged, size=(5.4, 4))
    if ranged:
        draw_map(panels[0], drawn, problem)
        draw_plan(panels[1], drawn, problem)
    _draw_by_angle(panels[-1], drawn, problem)
    return figure


def mean_map(x: np.ndarray, problem: Problem, elevation_deg: float = 0.0) -> Map:
    """Compute the mean pattern finely enough to show a focus, if the steering has a model."""
    angles, _, ranges = fine_axes(scene_to_draw(problem))
    gain = mean_gain(x, problem, mesh([angles, np.array([elevation_deg]), ranges]))
    return Map(angles, ranges, gain.reshape(len(angles), -1).T, elevation_deg)


def draw_map(axes: Axes, drawn: Map, problem: Problem, top_db: float | None = None) -> None:
    draw_gain(axes, drawn.angles_deg, drawn.ranges_m, drawn.gain, top_db, span_db(problem))
    range_axis(axes, drawn.ranges_m)
    _draw_places(axes, scene_to_draw(problem), (1, drawn.elevation_deg))
    axes.set(xlabel="angle (°)", ylabel="range (m)", title="Beampattern, mean over the band")


def draw_plan(axes: Axes, drawn: Map, problem: Problem) -> None:
    """Draw the pattern from above, in metres, with the array at the bottom."""

    def seen(angles: np.ndarray, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return ranges * np.sin(np.radians(angles)), ranges * np.cos(np.radians(angles))

    corners = seen(*np.meshgrid(cell_edges(drawn.angles_deg), cell_edges(drawn.ranges_m)))
    scene, level = scene_to_draw(problem), power_db(drawn.gain)
    bottom, top = colour_limits(level, None, span_db(problem))
    drawing = axes.pcolormesh(*corners, level, vmin=bottom, vmax=top, rasterized=True)
    axes.figure.colorbar(drawing, label=GAIN_LABEL)
    far = 1.7 * max(f.range_m for f in scene.foci) if scene.foci else drawn.ranges_m.max()
    across, _, ahead = scene.positions_m.numpy(force=True).T
    axes.plot(across, ahead, "k", lw=4, solid_capstyle="butt", clip_on=False, label="array")
    _draw_places(axes, scene, (1, drawn.elevation_deg), seen, far)
    axes.legend(fontsize="small", loc="lower left")
    sides = np.sin(np.radians(drawn.angles_deg[[0, -1]])).clip(-0.75, 0.75)
    xlim = far * min(sides[0], -0.2), far * max(sides[1], 0.2)
    axes.set(xlim=xlim, ylim=(0, far), aspect="equal")
    axes.set(xlabel="across (m)", ylabel="ahead (m)", title="From above")


@on_the_host()
def against_frequency(waveform: Values, problem: Problem) -> Figure:
    """Plot cuts in angle and range through the first focus or the target's peak, in every bin.

    Args:
        waveform: (M, N), as an array or a tensor.
        problem: a problem that was made from a scene.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: if the problem has no scene.

    Examples:
        >>> from nfunroll import load_problem, solve
        >>> result = solve(load_problem("focus", {"band.samples": 16}), iterations=2)
        >>> figure = against_frequency(result.waveform, result.problem)
    """
    has_ranges = len(fine_axes(scene_to_draw(problem))[2]) > 1
    figure, panels = canvas(columns=1 + has_ranges)
    draw_cuts(panels, as_array(waveform), problem)
    return figure


def draw_cuts(panels: Sequence[Axes], x: np.ndarray, problem: Problem) -> None:
    scene, through = scene_to_draw(problem), _points_of_interest(problem)[0]
    (hertz, unit), axes_of_map = frequency_unit(scene.band.carrier_hz), fine_axes(scene)
    for axes, along in zip(panels, (0, 2), strict=False):
        cells = mesh([axes_of_map[k] if k == along else np.array([through[k]]) for k in range(3)])
        gain = power_by_bin(scene, x, cells).T / problem.samples
        draw_gain(axes, scene.band.frequencies_hz / hertz, axes_of_map[along], gain)
        axes.set(xlabel=f"frequency ({unit})")
        axes.locator_params("x", nbins=5)
        axes.ticklabel_format(axis="x", useOffset=False)
    panels[0].set(ylabel="angle (°)", title=f"Angle against frequency, at {through[2]:.3g} m")
    for axes in panels[1:]:
        range_axis(axes, axes_of_map[2])
        axes.set(ylabel="range (m)", title=f"Range against frequency, at {through[0]:.3g}°")


def _draw_by_angle(axes: Axes, drawn: Map, problem: Problem) -> None:
    grid, achieved = scene_to_draw(problem).grid, power_db(drawn.gain.max(0))
    marker = "." if len(achieved) == 1 else ""
    axes.plot(drawn.angles_deg, achieved, lw=1.2, marker=marker, label="achieved")
    top = achieved.max()
    if problem.match != "foci":
        target = target_by_bin(problem)[:, 0].expand(problem.samples, -1)
        mean = target.numpy(force=True)[passing_bins(problem)].mean(0).reshape(grid.shape)
        order = grid.angles_deg.argsort()
        wanted = power_db(mean.max((1, 2)) / problem.samples)
        axes.plot(grid.angles_deg[order], wanted[order], ".--", lw=1, ms=3, label="target")
        top = max(top, wanted.max())
    axes.set_ylim(top - max(40, span_db(problem)), top + 3)
    finish(axes, "angle (°)", GAIN_LABEL, "Highest at each angle")


def _cuts_through(points: np.ndarray, x: np.ndarray, problem: Problem) -> Figure:
    """Draw two cuts through each point: one at its range, and one at its elevation."""
    scene = scene_to_draw(problem)
    angles, elevations, _ = fine_axes(scene)
    figure, panels = canvas(2, len(points), size=(5, 3.8))
    fronts = [mean_gain(x, problem, mesh([angles, elevations, at[2:]])) for at in points]
    top_db = float(power_db(np.max(fronts)))
    for column, ((_, elevation, range_m), gain) in enumerate(zip(points, fronts, strict=True)):
        front, side = panels[column :: len(points)]
        by_direction = gain.reshape(len(angles), -1).T
        draw_gain(front, angles, elevations, by_direction, top_db, span_db(problem))
        _draw_places(front, scene, (2, range_m))
        front.set(xlabel="angle (°)", ylabel="elevation (°)", title=f"At {range_m:.3g} m")
        draw_map(side, mean_map(x, problem, elevation), problem, top_db)
        side.set(title=f"At {elevation:.3g}° elevation")
    return figure


def _points_of_interest(problem: Problem) -> np.ndarray:
    """Return the foci, or else the target's peak, and the middle of each null, as (P, 3)."""
    scene = scene_to_draw(problem)
    lit = [focus.cell for focus in scene.foci]
    lit = lit or [scene.grid.cells[int(target_by_bin(problem).sum((0, 1)).argmax())]]
    dark = [(*box[:2].mean(1), math.sqrt(box[2].prod())) for box in null_boxes(scene)]
    return np.array([*lit, *dark])


def _draw_places(
    axes: Axes,
    scene: Scene,
    cut: tuple[int, float],
    seen: Projection = lambda across, up: (across, up),
    far: float = math.inf,
) -> None:
    """Mark the foci and the nulls that lie on a cut, which holds one axis at one value."""
    (fixed, at), free = cut, 3 - cut[0]
    spots = [focus.limits for focus in scene.foci if any(focus.extent)]
    for name, each, style in (("nulls", null_boxes(scene), "--"), ("spots", spots, "-")):
        boxes = [box for box in each if box[fixed, 0] <= at <= box[fixed, 1] and box[2, 0] < far]
        for count, box in enumerate(boxes):
            arc = np.linspace(box[0, 0], box[0, 1], 20)
            outline = np.r_[arc, arc[::-1], arc[0]], np.r_[np.repeat(box[free], 20), box[free, 0]]
            colour = "orange" if name == "nulls" else "red"
            label = None if count else name
            axes.plot(*seen(*outline), style, color=colour, lw=1, label=label)
    foci = np.array([focus.cell for focus in scene.foci]).reshape(-1, 3)
    foci = foci[foci[:, fixed] == at]
    mark(axes, list(zip(*seen(foci[:, 0], foci[:, free]), strict=True)), "foci")
