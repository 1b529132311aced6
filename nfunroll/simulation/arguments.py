"""The arguments of `simulate`, checked and completed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch

from nfunroll._support import checks as check
from nfunroll._support.types import Values
from nfunroll.errors import InputError, warn
from nfunroll.metrics import as_array
from nfunroll.problem import Problem, scene_of
from nfunroll.problem.hardware import drawn_errors
from nfunroll.scene.antennas import Antennas
from nfunroll.scene.geometry import Band
from nfunroll.scene.scatterers import FASTEST_MPS, Scatterer
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import Focus
from nfunroll.scene.tolerances import Errors
from nfunroll.simulation.filters import checked_taps
from nfunroll.solvers.result import Result, solved_problem

Kind = TypeVar("Kind")
_SPEED_ROOM = 1.5  # the default map's reach, over the fastest speed
_SLOWEST_MPS = 10.0
_FASTEST_SHARE = 0.1  # of the wave's speed, since the model is of the first order in that
_LAST_ARRAY = 9999
_MOST_LOOKS = 6  # at the targets, where there are no foci


def checked_waveform(
    waveform: Result | Values, problem: Problem | None
) -> tuple[np.ndarray, Problem, Scene]:
    """Return the waveform (M, N) to simulate, with its problem and its scene."""
    if isinstance(waveform, Result):
        problem = problem or solved_problem(waveform)
        waveform = waveform.waveform
    if not isinstance(problem, Problem) or (scene := scene_of(problem)) is None:
        raise InputError(
            "a simulation needs an array and a band. Give a result that was designed from a "
            "scene, or a waveform together with such a problem."
        )
    x, shape = as_array(waveform), (problem.antennas, problem.samples)
    if x.shape != shape:
        raise InputError(
            f"the waveform is {x.shape} as (antennas, samples), but the problem is {shape}. Set "
            "the problem's array.antennas and band.samples."
        )
    if scene.is_measured:
        warn("Echoes follow spherical paths from isotropic antennas, not the measured steering.")
    return x, problem, scene


def each(name: str, kind: type[Kind], entries: object) -> list[Kind]:
    listed = [entries] if isinstance(entries, kind | Mapping) else check.listed(name, entries)
    if not listed:
        raise InputError(f"{name} is empty. Give some, as in [{{angle_deg: 20, range_m: 2}}].")
    return [e if isinstance(e, kind) else check.call(f"each of {name}", kind, e) for e in listed]


def checked_targets(targets: object, noise_db: float | None) -> list[Scatterer]:
    if not (isinstance(targets, list | tuple) and len(targets) == 0):
        return each("targets", Scatterer, targets)
    if noise_db is None:
        raise InputError(
            "targets is empty. Give some, as in [{angle_deg: 20, range_m: 2}], or give noise_db "
            "for a run with noise alone."
        )
    return []


def look_points(looks: object, scene: Scene, scatterers: Sequence[Scatterer]) -> list[Focus]:
    if looks is not None:
        return each("looks", Focus, looks)
    strongest = sorted(scatterers, key=lambda scatterer: -scatterer.strength_db)
    by_direction: dict[tuple[float, float], Focus] = {}
    for one in strongest:
        by_direction.setdefault(one.cell[:2], Focus(one.angle_deg, one.range_m, one.elevation_deg))
    ahead = Focus(0, scene.band.samples * scene.band.range_per_sample_m / 2)
    return scene.foci or list(by_direction.values())[:_MOST_LOOKS] or [ahead]


def filter_taps(
    kind: str, taps: int | None, max_loss_db: float | None, problem: Problem
) -> int | None:
    """Return the number of a mismatched filter's taps, or None for the matched filter."""
    if check.choice("filter", kind, ("matched", "mismatched")) == "mismatched":
        return checked_taps(taps, problem.samples, problem.correlation == "periodic")
    if taps is not None or max_loss_db is not None:
        raise InputError("taps and max_loss_db belong to filter=mismatched. Set that too.")
    return None


def errors_of(drawn_array: int | None, problem: Problem) -> Errors | None:
    if drawn_array is None:
        return None
    if not problem.tolerances:
        raise InputError("drawn_array needs the problem's tolerances. Give them, or leave it out.")
    index = check.whole("drawn_array", drawn_array, 0)
    check.number("drawn_array", index, 0, _LAST_ARRAY)
    return drawn_errors(problem, index + 1).of(slice(index, None))


def receivers(receive: str | int, scene: Scene, senders: Antennas) -> Antennas:
    """Return the antennas that listen.

    Where those are the transmitters, they keep their elements and not their calibration.
    """
    antennas = senders if senders.calibration is None else replace(senders, calibration=None)
    if (array := scene.receivers) is not None:
        places = array.coordinates(scene.band)
        antennas = Antennas.of(array, places, scene.band, spreading=scene.spreading).detached()
    positions = antennas.positions
    if str(receive).lower() == "array":
        return antennas
    if receive == "origin":
        return Antennas(torch.zeros_like(positions[:1]), scene.band)
    if isinstance(receive, int | np.integer) and 0 <= receive < len(positions):
        element = antennas.element and antennas.element.of_antenna(int(receive))
        position = positions[int(receive)][None]
        return replace(antennas, positions=position, element=element, calibration=None)
    raise InputError(
        f"receive must be array, origin, or an antenna from 0 to {len(positions) - 1}, "
        f"not {receive!r}."
    )


def interval(
    given: float | None, problem: Problem, scene: Scene, scatterers: Sequence[Scatterer]
) -> float:
    """Return the seconds between two starts. For a code that repeats it is whole periods."""
    band = scene.band
    length = band.samples / band.rate_hz
    if given is None:
        designed_mps = problem.doppler * band.speed_per_cycle_mps
        speeds = [designed_mps, *(abs(one.speed_mps) for one in scatterers)]
        reach = _SPEED_ROOM * max(_SLOWEST_MPS, *speeds)
        return length * max(1, math.floor(band.speed_per_cycle_mps / (2 * reach)))
    count = (
        check.number("interval_s, no shorter than the waveform,", given, length * (1 - 1e-9))
        / length
    )
    return length * (round(count) if problem.correlation == "periodic" else count)


def fastest_mps(band: Band) -> float:
    """Return the highest speed that the model of an echo holds for."""
    return min(_FASTEST_SHARE * band.wave_speed_mps, FASTEST_MPS)


def require_slow(scatterers: Sequence[Scatterer], band: Band, duration_s: float) -> None:
    for one in scatterers:
        fastest = fastest_mps(band)
        check.number("a target's speed_mps, in this medium,", one.speed_mps, -fastest, fastest)
        if one.range_m + one.speed_mps * duration_s <= 0:
            raise InputError(
                f"the target at {one.range_m:g} m would reach the array within the "
                f"{duration_s:.3g} s simulated. Use fewer periods, or a shorter interval_s."
            )
