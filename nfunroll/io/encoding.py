"""A problem's record as JSON and arrays, and back. No type but those listed here is ever made."""

from typing import Any

import numpy as np
import torch

from nfunroll._support.hardware import find_precision
from nfunroll.problem.given import Given
from nfunroll.problem.parts import Foci, Places, Spots, StrictCover
from nfunroll.problem.penalties import Link, Quadratic
from nfunroll.scene.elements import ElementPattern
from nfunroll.scene.geometry import Array, Band, DefaultGrid, Grid, Receivers
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import Amplitudes, DelaySteering
from nfunroll.scene.targets import Focus, Null, Pattern, Region, Sector

_OF_A_SCENE = (Scene, Array, Receivers, Band, Grid, DefaultGrid, ElementPattern)
_OF_A_TARGET = (Focus, Sector, Region, Pattern, Null)
# A problem of tensors may be given these, as the attributes of another.
_OF_A_PROBLEM = (DelaySteering, Amplitudes, Foci, Places, Spots, StrictCover)
_KINDS = (Given, Link, Quadratic, *_OF_A_SCENE, *_OF_A_TARGET, *_OF_A_PROBLEM)
_TYPES = {kind.__name__: kind for kind in _KINDS}


def encoded(value: Any, arrays: dict[str, Any]) -> Any:
    """Return what JSON can hold of a value. Its arrays are added to `arrays`, and named."""
    if isinstance(value, torch.Tensor | np.ndarray):
        name = f"array_{len(arrays)}"
        arrays[name] = value.numpy(force=True) if isinstance(value, torch.Tensor) else value
        return {"$array": name}
    if isinstance(value, torch.dtype):
        return {"$precision": str(value).removeprefix("torch.")}
    if type(value) in _TYPES.values():
        return {"$type": type(value).__name__, **encoded(_fields_of(value), arrays)}
    if isinstance(value, dict):
        return {key: encoded(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [encoded(item, arrays) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return encoded(np.asarray(value), arrays) if hasattr(value, "__array__") else value


def decoded(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Undo `encoded`. Every array comes back as a tensor."""
    if isinstance(value, list):
        return [decoded(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return torch.as_tensor(arrays[value["$array"]])
    if "$precision" in value:
        return find_precision(value["$precision"])
    fields = {key: decoded(item, arrays) for key, item in value.items() if key != "$type"}
    return _TYPES[value["$type"]](**fields) if "$type" in value else fields


def _fields_of(value: Any) -> dict[str, Any]:
    if isinstance(value, Places):
        return {"steerings": list(value), "strict": value.strict}
    return {name: getattr(value, name) for name in getattr(value, "_fields", None) or vars(value)}
