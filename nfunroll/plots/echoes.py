"""Figures of a simulation, with the true scatterers marked."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nfunroll._support.types import Metrics
from nfunroll.plots.canvas import canvas, finish, mark
from nfunroll.simulation.record import Simulation

_LEAST_SPAN_DB, _MOST_SPAN_DB = 50, 120
_BELOW_FLOOR_DB = 12


def range_profiles(simulation: Simulation) -> Figure:
    """Each look's level against range, from one period or pulse."""
    figure, panels = canvas(len(simulation.looks), size=(8, 3.2))
    for look, axes in enumerate(panels):
        draw_profile(axes, simulation, look)
        finish(axes, "range (m)", "level (dB)", _title(simulation, look))
    return figure


def draw_profile(axes: Axes, simulation: Simulation, look: int, label: str | None = None) -> None:
    shown, marked = _shown(simulation), bool(axes.lines)
    axes.plot(simulation.ranges_m[shown], simulation.profiles_db[look, shown], lw=1, label=label)
    for count, target in enumerate(_seen(simulation, look)):
        place = _wrapped_range(simulation, target)
        axes.axvline(
            place, color="red", ls=":", lw=1, label=None if count or marked else "true scatterers"
        )
    bottom, top = _limits(simulation)
    axes.set(xlim=simulation.ranges_m[shown][[0, -1]], ylim=(bottom, top + 5))


def range_speed(simulation: Simulation) -> Figure:
    """Each look's level against range and speed, from all the periods."""
    figure, panels = canvas(len(simulation.looks), size=(8, 3.4))
    shown, speeds, (bottom, top) = _shown(simulation), simulation.speeds_mps, _limits(simulation)
    for look, axes in enumerate(panels):
        levels = simulation.range_speed_db[look][:, shown]
        mesh = axes.pcolormesh(
            simulation.ranges_m[shown], speeds, levels, vmin=bottom, vmax=top, rasterized=True
        )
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
    """The echo at every angle and range, from one period or pulse."""
    figure, (axes,) = canvas(size=(8, 5))
    angles, ranges, levels = simulation.image
    bottom, top = _limits(simulation)
    mesh = axes.pcolormesh(
        angles, ranges, levels, vmin=max(bottom - top, -70), vmax=0, rasterized=True
    )
    figure.colorbar(mesh, label="level over the brightest (dB)")
    mark(axes, [(one.angle_deg, one.range_m) for one in simulation.scatterers], "true scatterers")
    axes.set(xlabel="angle (°)", ylabel="range (m)", title="Echoes by angle and range")
    return figure


def _title(simulation: Simulation, look: int) -> str:
    point = simulation.looks[look]
    return f"Look {look + 1}, at {point.angle_deg:g}° and {point.range_m:g} m"


def _seen(simulation: Simulation, look: int) -> list[Metrics]:
    return [target for target in simulation.metrics["targets"] if target["look"] == look]


def _wrapped_range(simulation: Simulation, target: Metrics) -> float:
    return target["range_m"] % (simulation.ranges_m[-1] + simulation.ranges_m[1])


def _shown(simulation: Simulation) -> np.ndarray:
    """Out to well beyond the farthest scatterer."""
    farthest = max(_wrapped_range(simulation, target) for target in simulation.metrics["targets"])
    return simulation.ranges_m <= farthest + max(farthest, 48 * simulation.band.range_per_sample_m)


def _limits(simulation: Simulation) -> tuple[float, float]:
    top = float(simulation.profiles_db.max())
    floor = min(target["floor_db"] for target in simulation.metrics["targets"]) - _BELOW_FLOOR_DB
    return float(np.clip(floor, top - _MOST_SPAN_DB, top - _LEAST_SPAN_DB)), top
