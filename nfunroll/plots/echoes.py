"""Figures of a simulation, with the true scatterers marked."""

import itertools
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nfunroll._support.types import Metrics
from nfunroll.plots.canvas import canvas, finish, mark
from nfunroll.simulation.record import Simulation

_LEAST_SPAN_DB, _MOST_SPAN_DB = 50, 120
_BELOW_FLOOR_DB = 12
_FAR_ROOMS = 20
_MOST_COLUMNS = 800  # of a map, which are about as many as its pixels


def range_profiles(simulation: Simulation) -> Figure:
    """Plot each look's level against range, from one period or pulse.

    Args:
        simulation: the result of `simulate`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import nfunroll as nf
        >>> result = nf.solve(nf.load_problem("focus", {"band.samples": 16}), iterations=2)
        >>> seen = nf.simulate(result, [nf.Scatterer(22, 0.045)], periods=2)
        >>> figure = range_profiles(seen)
    """
    figure, panels = canvas(len(simulation.looks), size=(8, 3.2))
    for look, axes in enumerate(panels):
        draw_profile(axes, simulation, look)
        _draw_threshold(axes, simulation, look)
        _draw_zone(axes, simulation, look)
        _draw_ghosts(axes, simulation, look, "level_db")
        finish(axes, "range (m)", "level (dB)", _title(simulation, look), legend=False)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small", loc="lower right")
    return figure


def draw_profile(axes: Axes, simulation: Simulation, look: int, label: str | None = None) -> None:
    shown, marked = _shown(simulation), bool(axes.lines)
    axes.plot(simulation.ranges_m[shown], simulation.profiles_db[look, shown], lw=1, label=label)
    for count, target in enumerate(_seen(simulation, look)):
        place = _wrapped_range(simulation, target)
        legend_label = None if count or marked else "true scatterers"
        axes.axvline(place, color="red", ls=":", lw=1, label=legend_label)
    bottom, top = _limits(simulation)
    axes.set(xlim=simulation.ranges_m[shown][[0, -1]], ylim=(bottom, top + 5))


def range_speed(simulation: Simulation) -> Figure:
    """Plot each look's level against range and speed, from all the periods.

    Args:
        simulation: the result of `simulate`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import nfunroll as nf
        >>> result = nf.solve(nf.load_problem("focus", {"band.samples": 16}), iterations=2)
        >>> seen = nf.simulate(result, [nf.Scatterer(22, 0.045)], periods=2)
        >>> figure = range_speed(seen)
    """
    figure, panels = canvas(len(simulation.looks), size=(8, 3.4))
    shown = _shown(simulation)
    speeds = simulation.speeds_mps
    bottom, top = _limits(simulation)
    for look, axes in enumerate(panels):
        look_db = simulation.range_speed_db[look]
        ranges, levels = _pooled(simulation.ranges_m[shown], look_db[:, shown])
        mesh = axes.pcolormesh(ranges, speeds, levels, vmin=bottom, vmax=top, rasterized=True)
        _draw_ghosts(axes, simulation, look, "speed_mps")
        figure.colorbar(mesh, label="level (dB)")
        points = [
            (
                _wrapped_range(simulation, t),
                (t["speed_mps"] - speeds[0]) % (-2 * speeds[0]) + speeds[0],
            )
            for t in _seen(simulation, look)
        ]
        mark(axes, points, "true scatterers")
        axes.set(xlabel="range (m)", ylabel="speed away (m/s)", title=_title(simulation, look))
    return figure


def echo_image(simulation: Simulation) -> Figure:
    """Plot one period's echo at every angle and range, at each target's elevation.

    Args:
        simulation: the result of `simulate`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import nfunroll as nf
        >>> result = nf.solve(nf.load_problem("focus", {"band.samples": 16}), iterations=2)
        >>> seen = nf.simulate(result, [nf.Scatterer(22, 0.045)], periods=2)
        >>> figure = echo_image(seen)
    """
    angles, ranges, brightest = simulation.image
    images = simulation.image_by_elevation_db or {0.0: brightest}
    columns, (bottom, top) = min(len(images), 3), _limits(simulation)
    lowest = min(_found_peaks(simulation), default=top) - _BELOW_FLOOR_DB - top
    size = (8, 5) if len(images) == 1 else (5.6, 4)
    figure, panels = canvas(math.ceil(len(images) / columns), columns, size)
    for axes, (elevation, levels) in zip(panels, images.items(), strict=False):
        floor_db = max(bottom - top, min(-70, lowest))
        mesh = axes.pcolormesh(angles, ranges, levels, vmin=floor_db, vmax=0, rasterized=True)
        figure.colorbar(mesh, label="level over the brightest (dB)")
        here = [
            (one.angle_deg, one.range_m)
            for one in simulation.scatterers
            if min(images, key=lambda cut: abs(cut - one.elevation_deg)) == elevation
        ]
        mark(axes, here, "true scatterers")
        title = f"Echoes at {elevation:g}° elevation"
        axes.set(xlabel="angle (°)", ylabel="range (m)", title=title)
    for axes in panels[len(images) :]:
        axes.remove()
    return figure


def _draw_threshold(axes: Axes, simulation: Simulation, look: int) -> None:
    """Draw the threshold within the axes. Without noise, it may have no lower end."""
    if simulation.thresholds_db is None:
        return
    shown, (bottom, top) = _shown(simulation), axes.get_ylim()
    levels = simulation.thresholds_db[look, shown].clip(bottom)
    ranges_m = simulation.ranges_m[shown]
    axes.plot(ranges_m, levels, color="0.45", lw=0.7, zorder=1.9, label="the detector's threshold")
    axes.set_ylim(bottom, max(top, levels.max() + 3))


def _draw_zone(axes: Axes, simulation: Simulation, look: int) -> None:
    """Shade the weighted lags, to either side of the look's strongest echo."""
    strongest = max(_seen(simulation, look), key=lambda target: target["echo_db"], default=None)
    if strongest is None:
        return
    period = simulation.ranges_m[-1] + simulation.ranges_m[1]
    repeats = (-1, 0, 1) if simulation.metrics["correlation"] == "periodic" else (0,)
    sides = itertools.product(simulation.metrics["zones_m"], (-1, 1), repeats)
    for count, (zone, side, repeat) in enumerate(sides):
        ends = _wrapped_range(simulation, strongest) + side * np.array(zone) + repeat * period
        label = None if count else "the strongest echo's zone"
        axes.axvspan(*ends, color="C2", alpha=0.12, lw=0, label=label)


def _draw_ghosts(axes: Axes, simulation: Simulation, look: int, height: str) -> None:
    ghosts = [(g["range_m"], g[height]) for g in simulation.metrics["ghosts"] if g["look"] == look]
    if ghosts:
        axes.plot(*np.transpose(ghosts), "x", color="darkorange", label="ghosts")


def _pooled(ranges: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the highest of each few columns, so that no peak falls between the pixels."""
    firsts = np.arange(0, len(ranges), math.ceil(len(ranges) / _MOST_COLUMNS))
    middles = np.add.reduceat(ranges, firsts) / np.diff(firsts, append=len(ranges))
    return middles, np.maximum.reduceat(levels, firsts, axis=1)


def _title(simulation: Simulation, look: int) -> str:
    point = simulation.looks[look]
    above = f", elevation {point.elevation_deg:g}°" * bool(point.elevation_deg)
    return f"Look {look + 1}, at {point.angle_deg:g}°{above} and {point.range_m:g} m"


def _seen(simulation: Simulation, look: int) -> list[Metrics]:
    return [target for target in simulation.metrics["targets"] if target["look"] == look]


def _wrapped_range(simulation: Simulation, target: Metrics) -> float:
    return target["range_m"] % (simulation.ranges_m[-1] + simulation.ranges_m[1])


def _shown(simulation: Simulation) -> slice:
    """Return the ranges to show, which reach past every target and every ghost.

    They start at 0, unless all of those are far away.
    """
    metrics, room = simulation.metrics, 48 * simulation.band.range_per_sample_m
    if not metrics["targets"]:
        return slice(None)
    targets = [_wrapped_range(simulation, target) for target in metrics["targets"]]
    peaks = targets + [ghost["range_m"] for ghost in metrics["ghosts"]]
    first = min(peaks) - room if min(peaks) > _FAR_ROOMS * room else 0
    last = max(2 * max(targets) - first, max(peaks) + room)
    return slice(*np.searchsorted(simulation.ranges_m, [first, last]))


def _limits(simulation: Simulation) -> tuple[float, float]:
    top = float(simulation.profiles_db.max())
    lowest = [target["floor_db"] for target in simulation.metrics["targets"]]
    lowest += [ghost["level_db"] for ghost in simulation.metrics["ghosts"]]
    floor = min(lowest, default=top) - _BELOW_FLOOR_DB
    bottom = float(np.clip(floor, top - _MOST_SPAN_DB, top - _LEAST_SPAN_DB))
    return min([bottom, *(peak - _BELOW_FLOOR_DB for peak in _found_peaks(simulation))]), top


def _found_peaks(simulation: Simulation) -> list[float]:
    return [target["peak_db"] for target in simulation.metrics["targets"] if target["found_in"]]
