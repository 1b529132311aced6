"""Waveforms for MATLAB, spreadsheets and signal generators."""

import filecmp
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nfunroll._support import checks as check
from nfunroll._support.files import MARKER, WAVEFORM, expanded, is_file, staging
from nfunroll._support.tracing import on_the_host
from nfunroll._support.types import Values
from nfunroll.errors import InputError
from nfunroll.io.formats.datatypes import Datatype
from nfunroll.io.formats.raw import write_raw
from nfunroll.io.formats.sigmf import write_sigmf
from nfunroll.io.rounding import warn_of_losses
from nfunroll.io.shifters import SHIFTERS, write_shifters
from nfunroll.metrics import as_array
from nfunroll.metrics.chains import hardware_settings
from nfunroll.problem import Problem, scene_of
from nfunroll.scene.scene import Scene
from nfunroll.solvers.result import Result, solved_problem

VERSION = 1


class Format(NamedTuple):
    file_name: str  # in a result's folder
    datatype: Datatype | None = None  # of its samples, if it is a recording
    raw_ending: str | None = None  # of each antenna's file, if it is a folder of them

    @property
    def is_sigmf(self) -> bool:
        return self.datatype is not None and self.raw_ending is None


FORMATS = {
    "npy": Format(WAVEFORM),
    "mat": Format("waveform.mat"),
    "csv": Format("waveform.csv"),
    "sigmf_cf32": Format("waveform_cf32.sigmf-meta", Datatype("cf32_le")),
    "sigmf_ci16": Format("waveform_ci16.sigmf-meta", Datatype("ci16_le")),
    "sigmf_ci8": Format("waveform_ci8.sigmf-meta", Datatype("ci8")),
    "iq": Format("waveform_iq", Datatype("ci16_le"), ".iq"),
    "iq8": Format("waveform_iq8", Datatype("ci8"), ".cs8"),
}
_BY_ENDING = {".npy": "npy", ".mat": "mat", ".csv": "csv", ".sigmf-meta": "sigmf_cf32"}


@on_the_host()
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

    For a result with RF chains it writes the chains' codes and shifters.csv. A .npy or .mat file
    still holds every antenna's waveform, and the .mat `codes` and `weights` too. It warns if
    integer samples break a requirement, or would clip in an interpolating converter.

    Args:
        waveform: a `Result` of one problem, or an array (M, N).
        path: the file to write, or for `iq` and `iq8` the folder.
        format: `npy`, `mat`, `csv`, `sigmf_cf32`, `sigmf_ci16`, `sigmf_ci8`, or `iq` or `iq8` for
            a folder with raw int16 or int8 I/Q for each antenna. By default it follows the
            path's ending.
        scene: for the array, band and grid in a .mat, and the rates that SigMF needs.
            A result brings its own.
        overwrite: replace what is there.
        full_scale: the integer that represents 1, such as 2047 for a 12-bit converter.

    Raises:
        InputError: if the path is taken or does not suit the format, or the format needs a scene
            that is not given.

    Examples:
        >>> import tempfile
        >>> import nfunroll as nf
        >>> result = nf.solve(nf.load_problem("codes"), iterations=5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     export(result, f"{folder}/code.csv")
        ...     nf.read(f"{folder}/code.csv").value.shape
        (4, 64)
    """
    problem = result = None
    if isinstance(waveform, Result):
        result = waveform
        problem, waveform = solved_problem(waveform), waveform.waveform
        scene = scene or scene_of(problem)
    path, x = expanded(path), as_array(waveform)
    format = check.choice("format", format or _BY_ENDING.get(path.suffix), FORMATS)
    if path.suffix != (ending := Path(FORMATS[format].file_name).suffix):
        fix = f"End it in {ending}." if ending else "Name a folder, with no ending."
        raise InputError(f"{path} is not a name for the format {format}. {fix}")
    if path.is_dir() and any(entry.suffix not in (".iq", ".cs8") for entry in path.iterdir()):
        raise InputError(f"{path} is a folder that holds other files. Name a new one.")
    require_writable([format], scene, full_scale)
    with staging(path.parent, overwrite) as stage:
        shifters = write(x, stage / path.name, FORMATS[format], scene, full_scale, problem)
        there = path.parent / SHIFTERS
        if shifters and is_file(there) and filecmp.cmp(shifters, there, False):
            shifters.unlink()  # another format of the same design has left it
    verdicts = result.metrics["requirements"] if result and result.problem.require else {}
    warn_of_losses(x, problem, verdicts, path.name, FORMATS[format].datatype, full_scale)


def require_writable(names: list[str], scene: Scene | None, full_scale: object) -> None:
    """Refuse what `write` could not do in those formats."""
    if scene is None and any(FORMATS[name].is_sigmf for name in names):
        raise InputError("SigMF needs a sample rate and a carrier. Name a problem that has them.")
    if full_scale is None:
        return
    whole = {n: f.datatype for n, f in FORMATS.items() if f.datatype and f.datatype.is_whole}
    if not whole.keys() & names:
        raise InputError(
            f"full_scale is for the formats {', '.join(whole)}. Export one, or leave it out."
        )
    for name in whole.keys() & names:
        check.number(f"full_scale, for {name},", full_scale, 1, whole[name].largest)


def write(
    x: np.ndarray,
    path: Path,
    format: Format,
    scene: Scene | None,
    full_scale: float | None,
    problem: Problem | None,
) -> Path | None:
    """Write x in one format. Under chains write the shifters' table too, and return its path."""
    channels, variables, shifters = x, {"waveform": x}, None
    if problem is not None and problem.chains:
        weights, channels = hardware_settings(x, problem)
        variables |= {"codes": channels, "weights": weights, "chains": np.array(problem.chains)}
        write_shifters(weights, problem, shifters := path.parent / SHIFTERS)
    if format.datatype and format.raw_ending:
        write_raw(channels, path, format.raw_ending, format.datatype, full_scale)
    elif format.datatype and scene:
        write_sigmf(channels, path, scene.band, format.datatype, full_scale)
    elif path.suffix == ".mat":
        _mat(variables, path, scene)
    elif path.suffix == ".csv":
        _csv(channels, path)
    else:
        np.save(path, x)
    return shifters


def _mat(signals: dict[str, np.ndarray], path: Path, scene: Scene | None) -> None:
    from scipy.io import savemat

    variables: dict[str, Any] = {MARKER: float(VERSION), **signals}
    if scene is not None:
        variables |= {
            "positions_m": scene.positions_m.numpy(force=True),
            "carrier_hz": scene.band.carrier_hz,
            "bandwidth_hz": scene.band.bandwidth_hz,
            "sample_rate_hz": scene.band.rate_hz,
            "wave_speed_mps": scene.band.wave_speed_mps,
            "lag_weights": scene.lag_weights().double().numpy(force=True),
            **vars(scene.grid),
        }
    savemat(path, variables)


def _csv(x: np.ndarray, path: Path) -> None:
    header = ",".join(f"I{antenna},Q{antenna}" for antenna in range(len(x)))
    np.savetxt(path, x.T.copy().view(float), "%.17g", ",", header=header, comments="")
