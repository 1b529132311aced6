"""Waveforms for MATLAB, spreadsheets and signal generators."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nfunroll import _checks as check
from nfunroll._files import MARKER, WAVEFORM, expanded, staging
from nfunroll._types import Values
from nfunroll.errors import InputError
from nfunroll.io.recordings import write_raw, write_sigmf
from nfunroll.metrics import as_array
from nfunroll.scene.scene import Scene
from nfunroll.solvers.result import Result

VERSION = 1
# The name that each format has in a result's folder.
FILE_NAMES = {
    "npy": WAVEFORM,
    "mat": "waveform.mat",
    "csv": "waveform.csv",
    "sigmf_cf32": "waveform_cf32.sigmf-meta",
    "sigmf_ci16": "waveform_ci16.sigmf-meta",
    "iq": "waveform_iq",
}
_BY_ENDING = {".npy": "npy", ".mat": "mat", ".csv": "csv", ".sigmf-meta": "sigmf_cf32"}


def export(
    waveform: Result | Values,
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    scene: Scene | None = None,
    overwrite: bool = False,
) -> None:
    """Write a `Result`, or a waveform (M, N), so that `read` gives it back.

    Args:
        format: `npy`, `mat`, `csv`, `sigmf_cf32`, `sigmf_ci16`, or `iq` for a folder with raw
            int16 I/Q for each antenna. By default it follows the path's ending.
        scene: for the array, band and grid in a .mat, and the rates that SigMF needs.
            A result brings its own.
    """
    if isinstance(waveform, Result):
        scene = scene or waveform.problem.scene
        waveform = waveform.waveform
    path, x = expanded(path), as_array(waveform)
    format = check.choice("format", format or _BY_ENDING.get(path.suffix), FILE_NAMES)
    if path.suffix != (ending := Path(FILE_NAMES[format]).suffix):
        mend = f"End it in {ending}." if ending else "Name a folder, with no ending."
        raise InputError(f"{path} is not a name for the format {format}. {mend}")
    if path.is_dir() and any(entry.suffix != ".iq" for entry in path.iterdir()):
        raise InputError(f"{path} is a folder that holds other files. Name a new one.")
    with staging(path.parent, overwrite) as stage:
        _WRITERS[format](x, stage / path.name, scene)


def _npy(x: np.ndarray, path: Path, scene: Scene | None) -> None:
    np.save(path, x)


def _mat(x: np.ndarray, path: Path, scene: Scene | None) -> None:
    from scipy.io import savemat

    variables: dict[str, Any] = {MARKER: float(VERSION), "waveform": x}
    if scene is not None:
        variables |= {
            "positions_m": scene.positions_m.numpy(force=True),
            "carrier_hz": scene.band.carrier_hz,
            "bandwidth_hz": scene.band.bandwidth_hz,
            "lag_weights": scene.lag_weights().double().numpy(force=True),
            **vars(scene.grid),
        }
    savemat(path, variables)


def _csv(x: np.ndarray, path: Path, scene: Scene | None) -> None:
    header = ",".join(f"I{antenna},Q{antenna}" for antenna in range(len(x)))
    np.savetxt(path, x.T.copy().view(float), "%.17g", ",", header=header, comments="")


def _sigmf(datatype: str, x: np.ndarray, path: Path, scene: Scene | None) -> None:
    if scene is None:
        raise InputError("SigMF needs a sample rate and a carrier. Give it a problem or a scene.")
    write_sigmf(x, path, scene.band, datatype)


_WRITERS: dict[str, Callable[[np.ndarray, Path, Scene | None], None]] = {
    "npy": _npy,
    "mat": _mat,
    "csv": _csv,
    "sigmf_cf32": partial(_sigmf, "cf32_le"),
    "sigmf_ci16": partial(_sigmf, "ci16_le"),
    "iq": lambda x, path, _: write_raw(x, path),
}
