"""The files that `solve` and `evaluate` both read and write."""

import re
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nfunroll._support import checks as check
from nfunroll._support.files import (
    CONFIG,
    METRICS,
    RESULT,
    WAVEFORM,
    expanded,
    is_file,
    remove,
    require_free,
    staging,
)
from nfunroll._support.types import Metrics
from nfunroll.cli.jobs import Job
from nfunroll.errors import InputError
from nfunroll.io.config import build_problem, default_settings, is_unset
from nfunroll.io.export import FORMATS, require_writable, write
from nfunroll.io.results import load_result
from nfunroll.io.rounding import warn_of_losses
from nfunroll.io.shifters import SHIFTERS
from nfunroll.io.specs import read_spec
from nfunroll.metrics.beams import has_target
from nfunroll.problem import Problem, band_of, scene_of
from nfunroll.problem.penalties import Link
from nfunroll.solvers.result import Result

_FIGURES = (
    "correlations",
    "ambiguity",
    "range_angle",
    "against_frequency",
    "spectrum",
    "phases",
    "constellation",
    "envelope",
    "convergence",
    "tolerances",
)
_PICTURES = [f"{name}.png" for name in _FIGURES]


def named_problem(job: Job) -> Problem | None:
    """Build the job's problem, or return None if its settings hold no scene."""
    config = job.config
    if all(is_unset(config["problem"][key]) for key in ("band", "grid", "target")):
        return None
    precision, memory_gb = config.get("precision", "complex64"), config.get("memory_gb")
    return single_problem(config["problem"], precision, config["device"], memory_gb)


def single_problem(*settings: Any) -> Problem:
    """Build a problem as `build_problem` does, but refuse a batch, which no folder holds."""
    problem = build_problem(*settings)
    if problem.batch_shape:
        key = "link" if isinstance(problem.penalties[0], Link) else "quadratic"
        raise InputError(
            f"a file of problem.{key} holds {problem.batch_shape[0]} problems. Pick one with "
            f"problem.{key}.index=0, or sweep them with -m 'problem.{key}.index=range(0,10)'."
        )
    return problem


def result_folder(job: Job) -> Path | None:
    """Return the folder of the solve whose waveform the job names, if it names one."""
    path = expanded(str(job.config["waveform"]))
    folder = path.parent if path.name in (RESULT, WAVEFORM) else path
    return folder if is_file(folder / RESULT) else None


def changed_settings(job: Job) -> dict[str, Any]:
    """Return the problem's settings that are not at their defaults."""
    defaults = default_settings()
    problem = job.config["problem"]
    return {key: value for key, value in problem.items() if value != defaults.get(key)}


def checked_exports(job: Job, problem: Problem | None) -> list[str]:
    """Return the formats that are asked for, once it is sure that the job can write them all."""
    asked = job.config["export"]
    formats = [asked] if isinstance(asked, str) else check.listed("export", asked)
    formats = [*dict.fromkeys(check.choice("each of export", name, FORMATS) for name in formats)]
    require_writable(formats, scene_of(problem), job.config["full_scale"])
    check.flag("plots", job.config["plots"])
    names = [METRICS, CONFIG, SHIFTERS, *_PICTURES, *(FORMATS[name].file_name for name in formats)]
    require_free(job.folder, names + [WAVEFORM, RESULT] * (job.command == "solve"), job.overwrite)
    return formats


def write_exports(
    job: Job, x: np.ndarray, problem: Problem | None, formats: list[str], stage: Path
) -> None:
    for name in formats:
        scene, path = scene_of(problem), stage / FORMATS[name].file_name
        write(x, path, FORMATS[name], scene, job.config["full_scale"], problem)


def warn_of_export_losses(
    job: Job, x: np.ndarray, problem: Problem | None, metrics: Metrics, formats: list[str]
) -> None:
    """Warn of what the files lose. This comes after the figures, which reuse the verdict on x."""
    verdicts, full_scale = metrics.get("requirements", {}), job.config["full_scale"]
    for file_name, datatype, _ in map(FORMATS.__getitem__, formats):
        warn_of_losses(x, problem, verdicts, file_name, datatype, full_scale)


def remove_outdated(job: Job, formats: list[str], problem: Problem) -> None:
    """Remove the files of an earlier solve in this folder, which would pass for this one's."""
    for name in _PICTURES + [SHIFTERS] * (not (formats and problem.chains)):
        remove(job.folder / name)
    for name in (FORMATS[format].file_name for format in FORMATS.keys() - {"npy", *formats}):
        remove(job.folder / name)
        remove(job.folder / name.replace(".sigmf-meta", ".sigmf-data"))


def write_figures(job: Job, x: np.ndarray, problem: Problem | None, metrics: Metrics) -> None:
    if not job.config["plots"]:
        return
    names = ["correlations", "ambiguity"] if problem is None or problem.has_radar else []
    if problem is not None:
        names += ["constellation"] * any(isinstance(term, Link) for term in problem.penalties)
        names += ["range_angle", "against_frequency"] * has_target(problem)
        names += ["spectrum"] * bool(problem.stop_bands) + ["phases"] * bool(problem.phase_levels)
        names += ["envelope"] * (problem.oversampling > 1)
    draw(job, names, x, problem)
    if "tolerances" in metrics:
        draw(job, ["tolerances"], metrics)


def draw(job: Job, names: Sequence[str], *subject: object) -> None:
    """Draw the figures of those names in `nfunroll.plots`, and save them in the job's folder."""
    from nfunroll import plots
    from nfunroll.plots.canvas import save

    with staging(job.folder, overwrite=True) as stage:
        for name in names:
            save(getattr(plots, name)(*subject), stage / name)


def read_waveform(job: Job, key: str, problem: Problem | None) -> np.ndarray:
    """Read the waveform that `key` names. A message then spells its options as command keys."""
    known: dict[str, Any] = {}
    if problem is not None:
        known["shape"] = problem.antennas, problem.samples
    if (band := band_of(problem)) is not None:
        known |= {"carrier_hz": band.carrier_hz, "bandwidth_hz": band.rate_hz}

    def as_keys(message: object) -> str:
        names = "|".join(job.config["read"])
        return re.sub(rf"(?<= )({names})(?==)|(?<=raise )max_mb", r"read.\g<0>", str(message))

    try:
        with warnings.catch_warnings(record=True) as doubts:
            x = read_spec({"file": job.config[key], **job.config["read"]}, "waveform", **known)
    except InputError as error:
        raise InputError(as_keys(error)) from None
    for doubt in doubts:
        warnings.warn(as_keys(doubt.message), doubt.category, stacklevel=2)
    return x


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a Ctrl-C back until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[Any] = []
    previous = signal.signal(signal.SIGINT, lambda *caught: pressed.append(caught))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if pressed:
        raise KeyboardInterrupt


def read_result(job: Job, folder: Path) -> Result:
    max_mb = job.config["read"]["max_mb"]
    try:
        limit = [] if max_mb is None else [check.positive("read.max_mb", max_mb)]
        return load_result(folder, *limit)
    except InputError as error:
        raise InputError(str(error).replace("raise max_mb", "raise read.max_mb")) from None
