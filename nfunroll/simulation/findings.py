"""Which scatterers were found and where, what hides the others, and the peaks that are no target.

Echoes add, so each scatterer's own part of a profile is known, and so is all the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nfunroll._support.types import Metrics
from nfunroll.errors import warn
from nfunroll.operators.spectra import level_db
from nfunroll.scene.advice import stretch_concerns
from nfunroll.simulation.receiver import FINER, compressed
from nfunroll.simulation.record import Simulation

# In samples of range, or in cells of speed.
_SEARCH_CELLS = 1.5  # to either side of the truth, for an echo's own peak
_MAIN_LOBE_CELLS = 0.75  # to either side of that, where the rest must stay below it
_GUARD_CELLS = 6  # around any scatterer: its main lobe, and the window's nearest sidelobes
_FLOOR_CELLS = 32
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


def sighting(
    own: np.ndarray, total: np.ndarray, cell: float, all_cells: Sequence[float]
) -> Sighting:
    """`cell` is the true delay in samples, and a profile is a circle of `FINER` points for each."""
    own_db, total_db, size = level_db(np.abs(own)), level_db(np.abs(total)), len(total) / FINER
    place, echo_db, has_peak = peak_near(own_db, cell * FINER, _SEARCH_CELLS * FINER)
    rest = np.abs(total - own) * (_apart(len(total), place / FINER) <= _MAIN_LOBE_CELLS)
    found, peak_db, is_peak = peak_near(total_db, place, _MAIN_LOBE_CELLS * FINER)
    floor = _floor_points(len(total), cell, all_cells)
    highest = int(floor[total_db[floor].argmax()])
    if not has_peak or echo_db < own_db.max() - _CLEAR_DB:  # the look does not compress its echo
        is_found, rival = False, int(own_db.argmax())
    elif not is_peak or echo_db < level_db(rest.max()) + _ABOVE_REST_DB:
        is_found, rival = False, int(rest.argmax())
    else:
        is_found, rival = True, highest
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
    total: np.ndarray, echoes: np.ndarray, cells: Sequence[float], window: np.ndarray, top_db: float
) -> list[int]:
    """The peaks of a profile that are no target's.

    `echoes` has each target's own part of it, and `top_db` is the strongest echo in any look.
    """
    levels, points = level_db(np.abs(total)), len(total)
    skirt = np.abs(compressed(window + 0j))[: points // 2 + 1] / window.sum()
    skirt = np.maximum.accumulate(skirt[::-1])[::-1]
    skirts = np.zeros(points)
    for own, cell in zip(np.abs(echoes), cells, strict=True):
        apart = _apart(points, cell)
        height = own[apart <= _SEARCH_CELLS].max()
        skirts += height * skirt[(apart * FINER - 1).astype(int).clip(0)]
    reach = min(_FLOOR_CELLS * FINER, points // 2)
    medians = scipy.ndimage.median_filter(levels, reach | 1, mode="wrap")
    floor = np.maximum(np.roll(medians, reach // 2), np.roll(medians, -reach // 2))
    is_strong = level_db(np.abs(echoes.sum(0))) > top_db + _NEAR_STRONGEST_DB
    is_ghost = (levels > floor + _OVER_MEDIAN_DB) | (is_strong & (top_db > floor + _CLEAR_DB))
    is_ghost &= levels > np.maximum(level_db(skirts) + _OVER_SKIRT_DB, top_db + _ROUNDING_DB)
    is_ghost &= (levels > np.roll(levels, 1)) & (levels >= np.roll(levels, -1))
    return np.flatnonzero(is_ghost).tolist()


def speed_near(levels_db: np.ndarray, speeds: np.ndarray, truth: float) -> float:
    """That of the peak near `truth`, on an axis that wraps."""
    step = speeds[1] - speeds[0]
    index = peak_near(levels_db, (truth - speeds[0]) / step, _MAIN_LOBE_CELLS * FINER)[0]
    return float(speeds[0] + step * ((index + 0.5) % len(speeds) - 0.5))


def peak_near(levels_db: np.ndarray, index: float, reach: float) -> tuple[float, float, bool]:
    """The place and level of the highest within `reach` on a circle, and whether it is a peak."""
    near = np.arange(np.ceil(index - reach), np.floor(index + reach) + 1).astype(int)
    best = near[levels_db.take(near, mode="wrap").argmax()]
    before, top, after = levels_db.take([best - 1, best, best + 1], mode="wrap")
    if top < max(before, after) or before == after == top:
        return float(best), float(top), False
    offset = (after - before) / (2 * (2 * top - before - after))  # of the parabola through them
    return float(best + offset), float(top + offset * (after - before) / 4), True


def warn_of_limits(simulation: Simulation, periodic: bool) -> None:
    """Of ranges and speeds that wrap, and of an echo that would be stretched."""
    band, fastest = simulation.band, -simulation.speeds_mps[0]
    interval = band.samples / band.bandwidth_hz if periodic else simulation.metrics["interval_s"]
    farthest = band.wave_speed_mps * interval / 2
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
    for concern in stretch_concerns(band, max(abs(one.speed_mps) for one in simulation.scatterers)):
        warn(concern)


def _apart(points: int, cell: float) -> np.ndarray:
    """How many samples each point of a profile lies from `cell`."""
    size = points / FINER
    return np.abs((np.arange(points) / FINER - cell + size / 2) % size - size / 2)


def _floor_points(points: int, cell: float, all_cells: Sequence[float]) -> np.ndarray:
    guard, apart = min(_GUARD_CELLS, points / FINER / 4), _apart(points, cell)
    clear = np.all([_apart(points, other) >= guard for other in all_cells], axis=0)
    around = clear & (apart <= _FLOOR_CELLS)
    return np.flatnonzero(around if around.any() else apart >= guard)
