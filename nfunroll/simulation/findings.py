"""Where each scatterer was found, and how far it stands above the floor around it."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import torch

from nfunroll._support.types import Metrics
from nfunroll.errors import warn
from nfunroll.scene.geometry import SPEED_OF_LIGHT
from nfunroll.scene.scatterers import Scatterer
from nfunroll.scene.steering import path_differences, steering_vectors
from nfunroll.simulation.echoes import Channel
from nfunroll.simulation.receiver import FINER, beamwidth_deg
from nfunroll.simulation.record import Simulation

_SEARCH_CELLS = 1.5  # to either side of the truth, in range, in speed and in angle
_GUARD_CELLS = 6  # around any scatterer: its main lobe, and the window's nearest sidelobes
_FLOOR_CELLS = 32
_CLEAR_DB = 3


def finding(
    scatterer: Scatterer, simulation: Simulation, profiles_db: np.ndarray, channel: Channel
) -> Metrics:
    """In the look that sees it best."""
    band, image = simulation.band, simulation.image
    cells = np.array([scatterer.cell, *(look.cell for look in simulation.looks)])
    paths = path_differences("spherical", channel.positions, cells)
    vectors = steering_vectors(paths, band.carrier_hz, torch.complex128)
    overlaps = (vectors[1:] @ vectors[0].conj()).abs().numpy().round(9)
    look = min(
        range(len(overlaps)), key=lambda k: (-overlaps[k], abs(cells[k + 1, 2] - cells[0, 2]))
    )
    delays = [other.range_m / band.range_per_sample_m for other in simulation.scatterers]
    found = _in_profile(profiles_db[look], scatterer.range_m / band.range_per_sample_m, delays)
    range_m = found.pop("cell") * band.range_per_sample_m
    by_speed = simulation.range_speed_db[look, :, np.abs(simulation.ranges_m - range_m).argmin()]
    speeds, by_angle = (
        simulation.speeds_mps,
        image.levels_db[np.abs(image.ranges_m - scatterer.range_m).argmin()],
    )
    speed_cell, width_deg = FINER * (speeds[1] - speeds[0]), beamwidth_deg(channel.positions, band)
    return asdict(scatterer) | {
        "look": look,
        "found_range_m": range_m,
        "found_speed_mps": _on_axis(by_speed, speeds, scatterer.speed_mps, speed_cell),
        "found_angle_deg": _on_axis(by_angle, image.angles_deg, scatterer.angle_deg, width_deg)
        if width_deg < 180
        else None,
        **found,
    }


def warn_of_wraps(simulation: Simulation, periodic: bool) -> None:
    band, fastest = simulation.band, -simulation.speeds_mps[0]
    interval = band.samples / band.bandwidth_hz if periodic else simulation.metrics["interval_s"]
    farthest = SPEED_OF_LIGHT * interval / 2
    for target in simulation.scatterers:
        name = f"The target at {target.angle_deg:g}°, {target.range_m:g} m"
        if target.range_m >= farthest and periodic:
            warn(
                f"{name} is beyond the {farthest:.3g} m that one period spans, so its range wraps "
                f"to {target.range_m % farthest:.3g} m. Use more samples."
            )
        elif target.range_m >= farthest:
            warn(
                f"{name} answers after the next pulse has left, so in a radar its range wraps. "
                "Here each pulse is received apart. Lengthen interval_s."
            )
        if abs(target.speed_mps) >= fastest:
            wrapped = (target.speed_mps + fastest) % (2 * fastest) - fastest
            warn(
                f"{name} is faster than the ±{fastest:.3g} m/s that the map spans, so its speed "
                f"wraps to {wrapped:.3g} m/s. Shorten interval_s, or use fewer samples."
            )


def _in_profile(profile_db: np.ndarray, cell: float, all_cells: Sequence[float]) -> Metrics:
    """`cell` is the true delay in samples, and the profile is a circle of `FINER` points each."""
    size = len(profile_db) / FINER
    cells = np.arange(len(profile_db)) / FINER

    def distance(to: float) -> np.ndarray:
        return np.abs((cells - to + size / 2) % size - size / 2)

    place, level, is_peak = _peak_near(profile_db, cell * FINER, _SEARCH_CELLS * FINER)
    guard = min(_GUARD_CELLS, size / 4)
    clear = np.all([distance(other) >= guard for other in all_cells], axis=0)
    around = clear & (distance(cell) <= _FLOOR_CELLS)
    floor = profile_db[around if around.any() else distance(cell) >= guard]
    mean_db = float(10 * np.log10(np.mean(10 ** (floor / 10))))
    return {
        "cell": place / FINER % size,
        "peak_db": level,
        "floor_db": mean_db,
        "floor_peak_db": float(floor.max()),
        "above_floor_db": level - mean_db,
        "stands_clear": is_peak and level > float(floor.max()) + _CLEAR_DB,
    }


def _peak_near(levels_db: np.ndarray, index: float, reach: float) -> tuple[float, float, bool]:
    """The place and level of the highest within `reach` on a circle, and whether it is a peak."""
    near = np.arange(np.ceil(index - reach), np.floor(index + reach) + 1).astype(int)
    best = near[levels_db.take(near, mode="wrap").argmax()]
    before, top, after = levels_db.take([best - 1, best, best + 1], mode="wrap")
    if top < max(before, after) or before == after == top:
        return float(best), float(top), False
    offset = (after - before) / (2 * (2 * top - before - after))  # of the parabola through them
    return float(best + offset), float(top + offset * (after - before) / 4), True


def _on_axis(levels_db: np.ndarray, axis: np.ndarray, truth: float, cell: float) -> float:
    """The peak near `truth` on an even axis that wraps, whose resolution is `cell`."""
    step = axis[1] - axis[0]
    index = _peak_near(levels_db, (truth - axis[0]) / step, max(1, _SEARCH_CELLS * cell / step))[0]
    return float(axis[0] + step * ((index + 0.5) % len(axis) - 0.5))
