"""Waveforms for MATLAB, spreadsheets and signal generators."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from nfunroll._support import checks as check
from nfunroll._support.files import MARKER, WAVEFORM, expanded, staging
from nfunroll._support.types import Values
from nfunroll.errors import InputError
from nfunroll.io.formats.datatypes import Datatype
from nfunroll.io.formats.raw import write_raw
from nfunroll.io.formats.sigmf import write_sigmf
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
    "sigmf_ci8": "waveform_ci8.sigmf-meta",
    "iq": "waveform_iq",
    "iq8": "waveform_iq8",
}
_WHOLE_NUMBERS = {"sigmf_ci16": "ci16_le", "sigmf_ci8": "ci8", "iq": "ci16_le", "iq8": "ci8"}
_BY_ENDING = {".npy": "npy", ".mat": "mat", ".csv": "csv", ".sigmf-meta": "sigmf_cf32"}


def export(
    waveform: Result | Values,
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    scene: Scene | None = None,
    overwrite: bool = False,
    full_scale: float | None = None,
) -> None:
    """Write a `Result`, or a waveform (M, N), so that `read` gives it back.

    Args:
        format: `npy`, `mat`, `csv`, `sigmf_cf32`, `sigmf_ci16`, `sigmf_ci8`, or `iq` or `iq8` for
            a folder with raw int16 or int8 I/Q for each antenna. By default it follows the
            path's ending.
        scene: for the array, band and grid in a .mat, and the rates that SigMF needs.
            A result brings its own.
        full_scale: the whole number that stands for 1, such as 2047 for a 12-bit converter.
    """
    if isinstance(waveform, Result):
        scene = scene or waveform.problem.scene
        waveform = waveform.waveform
    path, x = expanded(path), as_array(waveform)
    format = check.choice("format", format or _BY_ENDING.get(path.suffix), FILE_NAMES)
    if path.suffix != (ending := Path(FILE_NAMES[format]).suffix):
        mend = f"End it in {ending}." if ending else "Name a folder, with no ending."
        raise InputError(f"{path} is not a name for the format {format}. {mend}")
    if path.is_dir() and any(entry.suffix not in (".iq", ".cs8") for entry in path.iterdir()):
        raise InputError(f"{path} is a folder that holds other files. Name a new one.")
    require_full_scale([format], full_scale)
    with staging(path.parent, overwrite) as stage:
        write(x, stage / path.name, format, scene, full_scale)


def require_full_scale(formats: list[str], full_scale: object) -> None:
    """That it fits each of the formats that have whole numbers, and that there is one."""
    if full_scale is None:
        return
    if not _WHOLE_NUMBERS.keys() & formats:
        raise InputError(
            f"full_scale is for the formats {', '.join(_WHOLE_NUMBERS)}. Export one, or leave "
            "it out."
        )
    for name in _WHOLE_NUMBERS.keys() & formats:
        check.number(
            f"full_scale, for {name},", full_scale, 1, Datatype(_WHOLE_NUMBERS[name]).full_scale()
        )


def write(
    x: np.ndarray, path: Path, format: str, scene: Scene | None, full_scale: float | None
) -> None:
    if format.startswith("sigmf"):
        if scene is None:
            raise InputError(
                "SigMF needs a sample rate and a carrier. Give it a problem or a scene."
            )
        write_sigmf(x, path, scene.band, _WHOLE_NUMBERS.get(format, "cf32_le"), full_scale)
    elif format.startswith("iq"):
        write_raw(x, path, ".iq" if format == "iq" else ".cs8", full_scale)
    elif format == "mat":
        _mat(x, path, scene)
    elif format == "csv":
        _csv(x, path)
    else:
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


def _csv(x: np.ndarray, path: Path) -> None:
    header = ",".join(f"I{antenna},Q{antenna}" for antenna in range(len(x)))
    np.savetxt(path, x.T.copy().view(float), "%.17g", ",", header=header, comments="")
