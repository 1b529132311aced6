"""A whole result on disk. result.npz is arrays and one JSON text that refers to them."""

import dataclasses
import json
import os
import warnings
from typing import Any

import numpy as np
import torch

from nfunroll._support.files import (
    MARKER,
    METRICS,
    RESULT,
    WAVEFORM,
    expanded,
    staging,
    write_metrics,
)
from nfunroll._support.hardware import find_precision
from nfunroll._support.tracing import on_the_host
from nfunroll._version import __version__
from nfunroll.errors import DesignWarning, InputError, is_out_of_memory, warn
from nfunroll.io.budget import MAX_MB, Budget
from nfunroll.io.formats.numpy_files import load_npz
from nfunroll.problem import SCENE_OPTIONS, Problem
from nfunroll.problem.from_scene import places_of
from nfunroll.problem.parts import dense_places
from nfunroll.scene.geometry import Array, Band, DefaultGrid, Grid, Receivers
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import Focus, Null, Pattern, Region, Sector
from nfunroll.solvers.result import Result

VERSION = 3
_MOST_MB, _PACKING = 4096, 20
# Nothing outside this list is ever made from a file.
_TYPES = {
    t.__name__: t
    for t in (
        Scene,
        Array,
        Receivers,
        Band,
        Grid,
        DefaultGrid,
        Focus,
        Sector,
        Region,
        Pattern,
        Null,
    )
}
_PROBLEM = ("target", "lag_weights", "cell_weights", "stop_bands", *SCENE_OPTIONS)
_RESULT = [f.name for f in dataclasses.fields(Result) if f.name not in ("problem", "waveform")]


def save_result(result: Result, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write waveform.npy, metrics.json and result.npz, which `load_result` reopens."""
    problem, waveform = result.problem, result.waveform.numpy(force=True)
    arrays: dict[str, Any] = {MARKER: VERSION, "waveform": waveform}
    if problem.chains:  # for readers without nfunroll
        arrays |= {name: getattr(result, name).numpy(force=True) for name in ("weights", "codes")}
    content = {
        "nfunroll": __version__,
        "precision": str(problem.dtype).removeprefix("torch."),
        "scene": problem.scene,
        # A scene gives its steering again, which spares a large array's gigabytes.
        "steering": None if problem.scene else problem.steering,
        "places": None if problem.scene else _places(problem),
        "problem": {name: getattr(problem, name) for name in _PROBLEM},
        "result": {name: getattr(result, name) for name in _RESULT},
        "metrics": result.metrics,
    }
    arrays["content"] = np.frombuffer(json.dumps(_encode(content, arrays)).encode(), np.uint8)
    summary = {"results": result.metrics} if waveform.ndim == 3 else dict(result.metrics)
    summary |= {"solver": result.settings["solver"], "iterations": result.iterations}
    summary |= {"stop_reason": result.status, "seconds": result.seconds, "start": result.start}
    with staging(expanded(folder), overwrite, last=METRICS) as stage:
        np.savez_compressed(stage / RESULT, **arrays)
        np.save(stage / WAVEFORM, waveform)
        write_metrics(summary, stage / METRICS)


def _places(problem: Problem) -> dict[str, torch.Tensor]:
    """The arguments `foci` and `nulls` of a problem of tensors."""
    given = {"foci": problem.foci and problem.foci.steerings, "nulls": problem.nulls}
    return {name: dense_places(places) for name, places in given.items() if places}


@on_the_host()
def load_result(path: str | os.PathLike[str], max_mb: float = _MOST_MB) -> Result:
    """The result in a folder, on the CPU, with its problem, its metrics and its history.

    Unless `max_mb` is given, it may unpack to 256 MB more than twenty times its size on disk.
    """
    file = expanded(path)
    file = file / RESULT if file.is_dir() else file
    if not file.is_file():
        raise InputError(f"{file} does not exist. Give the folder that a solve wrote.")
    if max_mb == _MOST_MB:
        max_mb = min(max_mb, MAX_MB + round(_PACKING * file.stat().st_size / 1e6))
    try:
        return _rebuild(load_npz(file, Budget(max_mb)))
    except DesignWarning:  # where warnings are errors
        raise
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except Exception as error:  # zip, NumPy and JSON each have their own errors
        if is_out_of_memory(error):
            raise
        raise InputError(
            f"{file} is damaged, or is no result ({error!r:.80}). Copy it again."
        ) from None


def _rebuild(arrays: dict[str, np.ndarray]) -> Result:
    if (version := int(arrays[MARKER])) > VERSION:
        raise InputError(
            f"it is in result format {version}, and this nfunroll reads up to {VERSION}. "
            "Upgrade nfunroll."
        )
    content = _decode(json.loads(arrays["content"].tobytes()), arrays)
    scene, dtype = content["scene"], find_precision(content["precision"])
    steering = scene.grid_steering(dtype) if scene else content["steering"]
    places = (
        places_of(scene, content["problem"].get("require"))
        if scene
        else content.get("places") or {}
    )  # format 1 has none
    with warnings.catch_warnings(action="ignore", category=DesignWarning):  # said at its design
        problem = Problem(steering, **content["problem"], **places)
    problem.scene = scene
    result = Result(problem, torch.as_tensor(arrays["waveform"]), **content["result"])
    result.metrics = content["metrics"]
    first = result.metrics[0] if isinstance(result.metrics, list) else result.metrics
    for penalty in first.get("penalties", ()):
        warn(
            f"This result was designed with the penalty '{penalty['name']}' at weight "
            f"{penalty['weight']:g}. A result stores no code, so its problem now lacks that term. "
            "The stored objective and metrics include it."
        )
    return result


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, torch.Tensor | np.ndarray):
        name = f"array_{len(arrays)}"
        arrays[name] = value.numpy(force=True) if isinstance(value, torch.Tensor) else value
        return {"$array": name}
    if type(value) in _TYPES.values():
        return {"$type": type(value).__name__, **_encode(vars(value), arrays)}
    if isinstance(value, dict):
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return _encode(np.asarray(value), arrays) if hasattr(value, "__array__") else value


def _decode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return torch.as_tensor(arrays[value["$array"]])
    fields = {key: _decode(item, arrays) for key, item in value.items() if key != "$type"}
    return _TYPES[value["$type"]](**fields) if "$type" in value else fields
