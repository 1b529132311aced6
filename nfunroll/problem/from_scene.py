"""From a scene, in metres and hertz, to the arguments of a `Problem`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.memory import CPU, require_memory
from nfunroll.operators.phases import power
from nfunroll.problem.checks import checked_penalties
from nfunroll.problem.given import Given
from nfunroll.problem.parts import Foci, Places, StrictCover
from nfunroll.problem.penalties import tensors_of
from nfunroll.problem.spots import joined, spots_of
from nfunroll.scene.nulls import covering_points, require_clear_of_foci
from nfunroll.scene.scene import (
    Scene,
    beams_of,
    focused_power,
    in_true_power,
    is_foci_alone,
    loss_of_spreading,
)
from nfunroll.scene.steering import Steering


def arguments_from_scene(given: Given) -> dict[str, Any]:
    """Derive the arguments that a record's scenes supply. There are none without a scene."""
    if "antennas" in given.arguments:
        return _without_radar(given)
    if (scene := given.scene) is None:
        return {}
    dtype, device = given.dtype or torch.complex64, given.device or CPU
    match, require = given.arguments.get("match"), given.arguments.get("require")
    scene_arguments = {
        "steering": scene.grid_steering(dtype).to(device, dtype),
        "target": target_of(scene, match),
        "lag_weights": scene.lag_weights(),
        "cell_weights": scene.weights_on_cells(),
        "stop_bands": scene.stop_bands(),
        **places_of(scene, require),
    }
    if scene.max_speed_mps is not None:
        scene_arguments["doppler"] = scene.max_speed_mps / scene.band.speed_per_cycle_mps
    if given.members:
        scene_arguments |= arguments_from_members(given.members, scene_arguments["steering"], match)
    return scene_arguments


def _without_radar(given: Given) -> dict[str, Any]:
    """Return a radar's arguments that add no term, and carry the size, precision and device."""
    antennas, samples = (check.whole(key, given.arguments[key]) for key in ("antennas", "samples"))
    fix = f"Lower antennas ({antennas:,}) or samples ({samples:,})."
    require_memory("This waveform", 64 * antennas * samples, CPU, None, fix)
    penalties = checked_penalties("penalties", given.arguments.get("penalties", ()))
    tensors = [values for penalty in penalties for values in tensors_of(penalty).values()]
    dtype = given.dtype or reduce(torch.promote_types, (t.dtype for t in tensors), torch.complex64)
    device = given.device or next((t.device for t in tensors if not t.is_cpu), CPU)
    steering = torch.zeros(1, antennas, dtype=dtype, device=device)
    return {"steering": steering, "target": [0], "lag_weights": torch.zeros(samples), "gamma": 0}


def arguments_from_members(
    scenes: Sequence[Scene], steering: Steering, match: str | None
) -> dict[str, Any]:
    """Derive the target, the foci and the nulls of a batch, whose scenes share that steering."""
    targets = [torch.atleast_2d(_target_on(steering, scene, match)) for scene in scenes]
    target = torch.stack(targets)
    scene_arguments: dict[str, Any] = {"target": target, "foci": _foci_of_each(scenes)}
    if scenes[0].nulls:
        scene_arguments["nulls"] = Places(_to_nulls(scene, is_strict=False)[0] for scene in scenes)
    return scene_arguments


def _target_on(steering: Steering, scene: Scene, match: str | None) -> Tensor:
    """Return the scene's target, from steering that is already there where that will do."""
    if str(match).lower() == "foci" or not is_foci_alone(scene):
        return target_of(scene, match)
    gains = [focus.gain for focus in scene.foci]
    share = len(scene.array) * scene.band.samples / len(gains)
    return share * focused_power(beams_of(scene), gains, steering)


def target_of(scene: Scene, match: str | None) -> Tensor:
    """Return the desired power P̂ on the grid.

    With `match=foci` the grid is for the pictures, which need it at the carrier alone.
    """
    at_carrier = str(match).lower() == "foci" and not scene.is_measured
    return (replace(scene, wideband=False) if at_carrier else scene).target_power()


def _foci_of_each(scenes: Sequence[Scene]) -> Foci | None:
    """Join the foci of a batch's scenes, which have the same gains; None if their counts differ."""
    if len({len(scene.foci) for scene in scenes}) > 1:
        return None
    each = [foci for foci in map(_with_spots, scenes) if foci]
    if not each:
        return None
    spots = [foci.spots for foci in each if foci.spots]
    steerings = Places(foci.steerings[0] for foci in each)
    delays = [[*foci.delays[0]] for foci in each]
    all_spots = joined(spots) if spots else None
    return replace(each[0], steerings=steerings, spots=all_spots, delays=delays)


def steered_as(scene: Scene, require: Mapping[str, Any] | None) -> Scene:
    """Return the scene that steers the foci and the nulls, which under `require` is wideband."""
    return replace(scene, wideband=True) if _required(require) and not scene.wideband else scene


def places_of(scene: Scene, require: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Derive the arguments `foci` and `nulls` of a `Problem` from a scene."""
    require_clear_of_foci(scene)
    scene, nulls = steered_as(scene, require), None
    if scene.nulls:
        nulls = Places([_to_nulls(scene, is_strict=False)[0]])
        if "null_db" in _required(require):
            grid = None if scene.foci else brightest_among(scene)
            nulls.strict = StrictCover(*_to_nulls(scene, is_strict=True), grid)
    return {"foci": _with_spots(scene), "nulls": nulls}


def brightest_among(scene: Scene) -> Steering:
    """Return the steering to the cells against whose peak a null is set if there is no focus."""
    if scene.spreading:
        return in_true_power(scene, scene.grid.cells)
    return scene.grid_steering(torch.complex128)


def _to_nulls(scene: Scene, is_strict: bool) -> tuple[Steering, float]:
    points, rises = zip(*(covering_points(scene, n, is_strict) for n in scene.nulls), strict=True)
    return in_true_power(scene, np.concatenate(points)), max(rises)


def _with_spots(scene: Scene) -> Foci | None:
    foci = foci_in(scene)
    return replace(foci, spots=spots_of(scene)) if foci and scene.has_spots else foci


def foci_in(scene: Scene) -> Foci | None:
    """Return the scene's foci as their centres alone, without their spots."""
    if not scene.foci:
        return None
    steering = scene.steering_to(scene.focus_cells)
    gains, parts = [focus.gain for focus in scene.foci], len(scene.target)
    delays = [[focus.range_m / scene.band.range_per_sample_m for focus in scene.foci]]
    if not scene.is_measured:
        strengths = (loss_of_spreading(scene, scene.focus_cells[:, 2]) ** 2).tolist()
        losses = strengths if scene.spreading else 1.0
        return Foci(Places([steering]), gains, parts, losses, delays=delays)
    assert isinstance(steering, Tensor)
    rows = power(steering).sum(-1).reshape(-1, len(gains)).mean(0).clamp_min(1e-30)
    normalized = steering / rows.sqrt()[:, None]
    return Foci(Places([normalized]), gains, parts, rows.tolist(), delays=delays)


def _required(require: Mapping[str, Any] | None) -> list[str]:
    """List the keys of `require` that are set. `Problem` checks them later."""
    return [k for k, v in require.items() if v is not None] if isinstance(require, Mapping) else []
