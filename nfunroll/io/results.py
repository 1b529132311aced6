"""A whole result on disk. result.npz is arrays and one JSON text that refers to them."""

import dataclasses
import json
import os
from typing import Any

import numpy as np
import torch

from nfunroll._support import checks as check
from nfunroll._support.files import (
    MARKER,
    METRICS,
    RESULT,
    WAVEFORM,
    expanded,
    require_same_kind,
    staging,
    write_metrics,
)
from nfunroll._support.hardware import find_precision
from nfunroll._support.tracing import on_the_host
from nfunroll._version import __version__
from nfunroll.errors import DesignWarning, InputError, is_out_of_memory, warn
from nfunroll.io.budget import MAX_MB, Budget
from nfunroll.io.encoding import decoded, encoded
from nfunroll.io.formats.numpy_files import load_npz
from nfunroll.problem import KEYS, SETTINGS, WITHOUT_RADAR, Problem, built, given_of
from nfunroll.problem.given import Given
from nfunroll.problem.penalties import Penalty, with_tensors
from nfunroll.solvers.result import Result, solved_problem

VERSION = 5
_MOST_MB, _PACKING = 4096, 20
_RESULT = [f.name for f in dataclasses.fields(Result) if f.name not in ("problem", "waveform")]


def save_result(result: Result, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write waveform.npy, metrics.json and result.npz, which `load_result` opens again.

    Args:
        result: the result of one problem or of a batch.
        folder: the output folder, which is created if necessary.
        overwrite: replace an earlier result there.

    Raises:
        InputError: if the folder holds a result already, or cannot be written.

    Examples:
        >>> import tempfile
        >>> import nfunroll as nf
        >>> result = nf.solve(nf.load_problem("codes"), iterations=5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_result(result, folder)
        ...     sorted(os.listdir(folder))
        ['metrics.json', 'result.npz', 'waveform.npy']
    """
    problem, waveform = solved_problem(result), result.waveform.numpy(force=True)
    arrays: dict[str, Any] = {MARKER: VERSION, "waveform": waveform}
    if problem.chains:  # for readers without nfunroll
        arrays |= {name: getattr(result, name).numpy(force=True) for name in ("weights", "codes")}
    content = {
        "nfunroll": __version__,
        "given": _storable(problem),
        "result": {name: getattr(result, name) for name in _RESULT},
        "metrics": result.metrics,
    }
    arrays["content"] = np.frombuffer(json.dumps(encoded(content, arrays)).encode(), np.uint8)
    summary = {"results": result.metrics} if waveform.ndim == 3 else dict(result.metrics)
    summary |= {"solver": result.settings["solver"], "iterations": result.iterations}
    summary |= {"stop_reason": result.status, "seconds": result.seconds, "start": result.start}
    summary |= {"network": result.network, "network_layers": result.network_layers}
    require_same_kind(expanded(folder), "solve")
    with staging(expanded(folder), overwrite, last=METRICS) as stage:
        np.savez_compressed(stage / RESULT, **arrays)
        np.save(stage / WAVEFORM, waveform)
        write_metrics(summary, stage / METRICS)


def _storable(problem: Problem) -> Given:
    """Leave out what belongs to one run: the user's code, the budget and the device."""
    given = given_of(problem)
    kept = {name: value for name, value in given.arguments.items() if name != "memory_gb"}
    of_data = [term for term in problem.penalties if not isinstance(term, Penalty)]
    kept["penalties"] = [with_tensors(term, {}) for term in of_data]
    return dataclasses.replace(given, arguments=kept, dtype=problem.dtype, device=None)


@on_the_host()
def load_result(path: str | os.PathLike[str], max_mb: float = _MOST_MB) -> Result:
    """Open a stored result of any release on the CPU, with its problem and its history.

    Args:
        path: the folder that a solve wrote, or the result.npz in it.
        max_mb: the largest unpacked size. By default it is 256 MB plus twenty times the file's
            size.

    Returns:
        The `Result`, whose metrics are those that were stored.

    Raises:
        InputError: if the file is missing, damaged, too large, or of a later format.

    Examples:
        >>> import tempfile
        >>> import nfunroll as nf
        >>> result = nf.solve(nf.load_problem("codes"), iterations=5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     nf.save_result(result, folder)
        ...     load_result(folder).iterations == result.iterations
        True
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
    content = decoded(json.loads(arrays["content"].tobytes()), arrays)
    given = content["given"] if version >= 4 else _given_before_format_4(content)
    check.keys("its problem", given.arguments, {*KEYS, *WITHOUT_RADAR})
    problem = built(given, is_known=True)
    result = Result(problem, torch.as_tensor(arrays["waveform"]), **content["result"])
    result.metrics = content["metrics"]
    first = result.metrics[0] if isinstance(result.metrics, list) else result.metrics
    kept = [penalty.name for penalty in problem.penalties]
    for penalty in (row for row in first.get("penalties", ()) if row["name"] not in kept):
        warn(
            f"This result was designed with the penalty '{penalty['name']}' at weight "
            f"{penalty['weight']:g}. A result stores no code, so its problem now lacks that term. "
            "The stored objective and metrics include it."
        )
    return result


def _given_before_format_4(content: dict[str, Any]) -> Given:
    """Recover a problem's arguments from formats 1 to 3, which held its derived values."""
    arguments, scene = content["problem"], content["scene"]
    if scene is None:
        places = content.get("places") or {}  # format 1 has none
        return Given(arguments | places | {"steering": content["steering"]})
    settings = {name: value for name, value in arguments.items() if name in SETTINGS}
    if scene.max_speed_mps is not None or not settings.get("doppler"):
        settings.pop("doppler", None)
    return Given(settings, scene, dtype=find_precision(content["precision"]))
