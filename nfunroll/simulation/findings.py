"""Which scatterers were found and where, what hides the others, and the peaks that are no target.

A detector that knows no target says where there is something. Echoes add, so each scatterer's own
part of a profile is known, and that tells whose a detection is.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nfunroll._support.types import Metrics
from nfunroll.errors import warn
from nfunroll.metrics.sidelobes import GUARD, SPREAD, in_floor
from nfunroll.operators.spectra import level_db
from nfunroll.simulation.detector import is_peak
from nfunroll.simulation.receiver import FINER, compressed
from nfunroll.simulation.record import Simulation

# In samples of range, or in cells of speed.
_SEARCH_CELLS = 1.5  # to either side of the truth, for an echo's own peak
_MAIN_LOBE_CELLS = 0.75  # to either side of that, where the rest must stay below it
_FLOOR_CELLS = 32
_MOST_COUPLING = 0.9  # up to which an echo's peak may fall by its Doppler loss
_ABOVE_REST_DB, _CLEAR_DB = 0.1, 3
# A ghost stands over the median near it, as noise does once in a million cells; or it is nearly
# as high as the strongest echo. It is more than a main lobe's skirt, and more than rounding.
_OVER_MEDIAN_DB, _NEAR_STRONGEST_DB, _OVER_SKIRT_DB, _ROUNDING_DB = 13, -10, 6, -120


class Sighting(NamedTuple):
    """A target in one profile.

    Attributes:
        cell: the delay of its peak in samples, or None if no peak is its own.
        rival: the point of the profile that hides it, or that it does not stand clear of.
    """

    cell: float | None
    rival: int | None
    levels: Metrics


class Echo(NamedTuple):
    """The place where a target's echo belongs in a profile, in samples.

    Attributes:
        cell: its true delay.
        coupling: how far its Doppler shift may move its peak, which is that shift in cycles.
    """

    cell: float
    coupling: float


def compressed_peak(alone_db: np.ndarray, echo: Echo) -> tuple[float, float, bool]:
    """Return the place and level of an echo's peak, and whether the look compresses it to one."""
    reach = _SEARCH_CELLS + echo.coupling
    place, level, has_peak = peak_near(alone_db, echo.cell * FINER, reach * FINER)
    doppler_loss_db = -level_db(np.sinc(min(echo.coupling, _MOST_COUPLING)))
    return place, level, has_peak and level + doppler_loss_db >= alone_db.max() - _CLEAR_DB


def sighting(
    alone: np.ndarray,
    total: np.ndarray,
    echo: Echo,
    floor: np.ndarray,
    cleaned_near: Callable[[float, float], np.ndarray],
    is_detected: Callable[[int, float], bool],
) -> Sighting:
    """Look for a target in a profile, which is a circle of `FINER` points for each sample.

    Args:
        alone, total: its own part of the profile, and the whole.
        floor: the points that it must stand clear of.
        cleaned_near: returns the whole, less any cancelled echoes beyond some reach of a point.
        is_detected: tells whether a peak at a point, of some amplitude, is a detection.
    """
    alone_db = level_db(np.abs(alone))
    total_db = level_db(np.abs(total))
    size = len(total) / FINER
    place, echo_db, is_compressed = compressed_peak(alone_db, echo)
    cleaned = cleaned_near(place, _MAIN_LOBE_CELLS * FINER)
    rest = np.abs(cleaned - alone) * (_apart(len(total), place / FINER) <= _MAIN_LOBE_CELLS)
    found, peak_db, has_peak = peak_near(level_db(np.abs(cleaned)), place, _MAIN_LOBE_CELLS * FINER)
    highest = int(floor[total_db[floor].argmax()])
    if not is_compressed:
        is_found, rival = False, int(alone_db.argmax())
    elif not has_peak or echo_db < level_db(rest.max()) + _ABOVE_REST_DB:
        is_found, rival = False, int(rest.argmax())
    else:
        is_found, rival = is_detected(round(found) % len(total), 10 ** (peak_db / 20)), highest
    peak_db = peak_db if is_found else echo_db
    mean_db = level_db(np.sqrt(np.mean(np.abs(total[floor]) ** 2)))
    is_clear = is_found and peak_db > total_db[highest] + _CLEAR_DB
    levels = {
        "echo_db": echo_db,
        "peak_db": peak_db,
        "floor_db": mean_db,
        "floor_peak_db": float(total_db[highest]),
        "above_floor_db": peak_db - mean_db,
        "stands_clear": bool(is_clear),
    }
    return Sighting(found / FINER % size if is_found else None, None if is_clear else rival, levels)


def ghost_points(
    total: np.ndarray, parts: np.ndarray, echoes: Sequence[Echo], window: np.ndarray, top_db: float
) -> list[int]:
    """Return the peaks of a profile that are no target's.

    `parts` has each target's own part of it, and `top_db` is the strongest echo in any look.
    """
    levels, points = level_db(np.abs(total)), len(total)
    skirt = np.abs(compressed(window + 0j))[: points // 2 + 1] / window.sum()
    skirt = np.maximum.accumulate(skirt[::-1])[::-1]
    skirts = np.zeros(points)
    for sizes, (cell, coupling) in zip(np.abs(parts), echoes, strict=True):
        apart = _apart(points, cell)
        height = sizes[apart <= _SEARCH_CELLS + coupling].max()
        skirts += height * skirt[((apart - 2 * coupling) * FINER - 1).astype(int).clip(0)]
    reach = min(_FLOOR_CELLS * FINER, points // 2)
    medians = scipy.ndimage.median_filter(levels, reach | 1, mode="wrap")
    floor = np.maximum(np.roll(medians, reach // 2), np.roll(medians, -reach // 2))
    is_strong = level_db(np.abs(parts.sum(0))) > top_db + _NEAR_STRONGEST_DB
    is_ghost = (levels > floor + _OVER_MEDIAN_DB) | (is_strong & (top_db > floor + _CLEAR_DB))
    is_ghost &= levels > np.maximum(level_db(skirts) + _OVER_SKIRT_DB, top_db + _ROUNDING_DB)
    return np.flatnonzero(is_ghost & is_peak(levels)).tolist()


def speed_near(levels_db: np.ndarray, speeds: np.ndarray, truth: float) -> float:
    """Return the speed of the peak near `truth`, on an axis that wraps."""
    step = speeds[1] - speeds[0]
    index = peak_near(levels_db, (truth - speeds[0]) / step, _MAIN_LOBE_CELLS * FINER)[0]
    return float(speeds[0] + step * ((index + 0.5) % len(speeds) - 0.5))


def peak_near(levels_db: np.ndarray, index: float, reach: float) -> tuple[float, float, bool]:
    """Return the place and level of the highest point within `reach`, and if it is a peak."""
    near = np.arange(np.ceil(index - reach), np.floor(index + reach) + 1).astype(int)
    best = near[levels_db.take(near, mode="wrap").argmax()]
    before, top, after = levels_db.take([best - 1, best, best + 1], mode="wrap")
    if top < max(before, after) or before == after == top:
        return float(best), float(top), False
    offset = (after - before) / (2 * (2 * top - before - after))  # of the parabola through them
    return float(best + offset), float(top + offset * (after - before) / 4), True


def warn_of_limits(simulation: Simulation, periodic: bool) -> None:
    """Warn of ranges and speeds that wrap, with one fix that suits all the targets."""
    if not simulation.scatterers:
        return
    band = simulation.band
    fastest = -simulation.speeds_mps[0]
    interval = simulation.metrics["interval_s"]
    length = band.samples / band.rate_hz
    farthest = band.wave_speed_mps * (length if periodic else interval) / 2
    # The interval must outlast every echo of a pulse, and be short enough for every speed.
    targets = simulation.scatterers
    farthest_m = 0 if periodic else max(target.range_m for target in targets)
    shortest = max(length, 2 * farthest_m / band.wave_speed_mps)
    speed = max(abs(target.speed_mps) for target in targets)
    longest = band.wavelength_m / (4 * speed) if speed else math.inf
    if shortest < longest:
        fix = f"Set interval_s to {min(1.1 * shortest, math.sqrt(shortest * longest)):.3g}."
    elif longest <= length and (periodic or shortest == length):
        fix = "Use fewer samples."
    else:
        fix = "At this carrier, no interval_s makes both range and speed unambiguous."
    for target in targets:
        name, wraps = f"The target at {target.angle_deg:g}°, {target.range_m:g} m", []
        if target.range_m >= farthest and periodic:
            warn(
                f"{name} is beyond the {farthest:.3g} m that one period spans, so its range wraps "
                f"to {target.range_m % farthest:.3g} m. Use more samples."
            )
        elif target.range_m >= farthest:
            wraps.append("returns its echo after the next pulse, so its range is ambiguous")
        if abs(target.speed_mps) >= fastest:
            wrapped = (target.speed_mps + fastest) % (2 * fastest) - fastest
            wraps.append(
                f"is faster than the ±{fastest:.3g} m/s that the map spans, so its speed wraps to "
                f"{wrapped:.3g} m/s"
            )
        if wraps:
            warn(f"{name} {', and it '.join(wraps)}. {fix}")


def _apart(points: int, cell: float) -> np.ndarray:
    """Return how many samples each point of a profile lies from `cell`."""
    size = points / FINER
    return np.abs((np.arange(points) / FINER - cell + size / 2) % size - size / 2)


def floor_points(
    points: int, cell: float, all_cells: Sequence[float], weights: np.ndarray
) -> np.ndarray:
    """Return the points near an echo that show its floor, clear of every scatterer's main lobe.

    They lie in the zones of all the echoes whose zones hold this one. Where that leaves none, they
    lie in the zone of the strongest of those. `all_cells` has the strongest echo first.
    """
    guard, apart = min(GUARD, points / FINER / 4), _apart(points, cell)
    each = np.array([_apart(points, other) for other in all_cells])
    holds_it = each[:, apart.argmin()] <= np.flatnonzero(weights).max(initial=0) + 1 / 2
    hosts, is_near = each[holds_it], apart <= _FLOOR_CELLS
    is_free = (each[~holds_it] >= guard).all(0) & (each >= min(guard, SPREAD)).all(0)
    choices = (
        is_free & is_near & np.all([in_floor(weights, distance) for distance in hosts], 0),
        is_free & is_near & in_floor(weights, hosts[0]),
        is_free & (np.interp(hosts[0], np.arange(len(weights)), weights > 0, right=0) == 1),
        is_near & (each >= guard).all(0),
        apart >= guard,
    )
    return next(np.flatnonzero(some) for some in choices if some.any())
