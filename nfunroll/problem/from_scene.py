"""From a scene, in metres and hertz, to the arguments of a `Problem`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll.errors import InputError
from nfunroll.operators.phases import power
from nfunroll.problem.parts import Foci, Places, StrictCover
from nfunroll.problem.spots import joined, spots_of
from nfunroll.scene.nulls import covering_points, require_clear_of_foci
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import Steering


def arguments_of(scene: Scene, options: dict[str, Any]) -> dict[str, Any]:
    """All but the steering."""
    return {
        "target": target_of(scene, options.get("match")),
        "lag_weights": scene.lag_weights(),
        "cell_weights": scene.weights_on_cells(),
        "stop_bands": scene.stop_bands(),
        **places_of(scene, options.get("require")),
        **options,
        **_doppler(scene, options.get("doppler")),
    }


def target_of(scene: Scene, match: str | None) -> Tensor:
    """With `match=foci` the grid is for the pictures, which need it at the carrier alone."""
    at_carrier = str(match).lower() == "foci" and isinstance(scene.steering, str)
    return (replace(scene, wideband=False) if at_carrier else scene).target_power()


def foci_of_each(scenes: list[Scene]) -> Foci | None:
    """Those of a batch, whose scenes have the same gains. None unless all have as many."""
    if len({len(scene.foci) for scene in scenes}) > 1:
        return None
    each = [foci for foci in map(_with_spots, scenes) if foci]
    if not each:
        return None
    spots = [foci.spots for foci in each if foci.spots]
    steerings = Places(foci.steerings[0] for foci in each)
    return replace(each[0], steerings=steerings, spots=joined(spots) if spots else None)


def nulls_of_each(scenes: list[Scene]) -> Places:
    return Places(_to_nulls(scene, is_strict=False)[0] for scene in scenes)


def steered_as(scene: Scene, require: Mapping[str, Any] | None) -> Scene:
    """Under a requirement, foci and nulls follow every frequency, whatever the grid does."""
    return replace(scene, wideband=True) if _required(require) and not scene.wideband else scene


def places_of(scene: Scene, require: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The arguments `foci` and `nulls`."""
    require_clear_of_foci(scene)
    scene, nulls = steered_as(scene, require), None
    if scene.nulls:
        nulls = Places([_to_nulls(scene, is_strict=False)[0]])
        if "null_db" in _required(require):
            grid = None if scene.foci else scene.grid_steering(torch.complex128)
            nulls.strict = StrictCover(*_to_nulls(scene, is_strict=True), grid)
    return {"foci": _with_spots(scene), "nulls": nulls}


def _to_nulls(scene: Scene, is_strict: bool) -> tuple[Steering, float]:
    points, rises = zip(*(covering_points(scene, n, is_strict) for n in scene.nulls), strict=True)
    return scene.steering_to(np.concatenate(points)), max(rises)


def _with_spots(scene: Scene) -> Foci | None:
    foci = foci_in(scene)
    return replace(foci, spots=spots_of(scene)) if foci and scene.has_spots else foci


def foci_in(scene: Scene) -> Foci | None:
    """Their centres alone."""
    if not scene.foci:
        return None
    steering = scene.steering_to(scene.focus_cells)
    gains, parts = [focus.gain for focus in scene.foci], len(scene.target)
    if isinstance(scene.steering, str):
        return Foci(Places([steering]), gains, parts)
    assert isinstance(steering, Tensor)
    strengths = power(steering).sum(-1).reshape(-1, len(gains)).mean(0).clamp_min(1e-30)
    return Foci(Places([steering / strengths.sqrt()[:, None]]), gains, parts, strengths.tolist())


def _required(require: Mapping[str, Any] | None) -> list[str]:
    """The keys that are set. `Problem` checks them later."""
    return [k for k, v in require.items() if v is not None] if isinstance(require, Mapping) else []


def _doppler(scene: Scene, given: float | None) -> dict[str, float]:
    if scene.max_speed_mps is None:
        return {}
    if given is not None:
        raise InputError(
            "max_speed_mps and doppler say the same thing. Keep one, and set the other to null."
        )
    return {"doppler": scene.max_speed_mps / scene.band.speed_per_cycle_mps}
