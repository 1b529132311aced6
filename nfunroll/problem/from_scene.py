"""From a scene, in metres and hertz, to the arguments of a `Problem`."""

from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from nfunroll.errors import InputError
from nfunroll.problem.parts import Foci, Places
from nfunroll.scene.nulls import covering_points, require_clear_of_foci, rise_between_db
from nfunroll.scene.scene import Scene


def arguments_of(scene: Scene, options: dict[str, Any]) -> dict[str, Any]:
    """All but the steering."""
    return {
        "target": target_of(scene, options.get("match")),
        "lag_weights": scene.lag_weights(),
        "cell_weights": scene.weights_on_cells(),
        "stop_bands": scene.stop_bands(),
        **places_of(scene),
        **options,
        **_doppler(scene, options.get("doppler")),
    }


def target_of(scene: Scene, match: str | None) -> Tensor:
    """With `match=foci` the grid is for the pictures, which need it at the carrier alone."""
    at_carrier = str(match).lower() == "foci" and isinstance(scene.steering, str)
    return (replace(scene, wideband=False) if at_carrier else scene).target_power()


def places_of_each(scenes: list[Scene]) -> tuple[Foci | None, Places | None]:
    """The foci and the nulls of a batch, whose scenes have foci of the same number and gains."""
    each = [places_of(scene) for scene in scenes]
    foci = nulls = None
    if each[0]["foci"]:
        foci = replace(each[0]["foci"], steerings=Places(p["foci"].steerings[0] for p in each))
    if each[0]["nulls"]:
        nulls = Places(places["nulls"][0] for places in each)
        nulls.rise_db = max(places["nulls"].rise_db for places in each)
    return foci, nulls


def places_of(scene: Scene) -> dict[str, Any]:
    """The arguments `foci` and `nulls`."""
    require_clear_of_foci(scene)
    foci = nulls = None
    if scene.foci:
        cells = np.array([focus.cell for focus in scene.foci])
        is_model = isinstance(scene.steering, str)
        steering = scene.steering_to(cells) if is_model else scene.focus_steering()
        foci = Foci(Places([steering]), [focus.gain for focus in scene.foci], len(scene.target))
    if scene.nulls:
        points = np.concatenate([covering_points(scene, null) for null in scene.nulls])
        nulls = Places([scene.steering_to(points)])
        nulls.rise_db = max(rise_between_db(scene, null) for null in scene.nulls)
    return {"foci": foci, "nulls": nulls}


def _doppler(scene: Scene, given: float | None) -> dict[str, float]:
    if scene.max_speed_mps is None:
        return {}
    if given is not None:
        raise InputError(
            "max_speed_mps and doppler say the same thing. Keep one, and set the other to null."
        )
    return {"doppler": scene.max_speed_mps / scene.band.speed_per_cycle_mps}
