"""`nfunroll simulate`: a waveform's echoes from point scatterers."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nfunroll._support import checks as check
from nfunroll._support.files import (
    CONFIG,
    FILTER,
    METRICS,
    SIMULATION,
    WAVEFORM,
    expanded,
    remove,
    require_free,
    staging,
)
from nfunroll._support.types import Metrics
from nfunroll.cli.commands import files
from nfunroll.cli.commands.summary import Row, place, print_rows
from nfunroll.cli.jobs import Job
from nfunroll.cli.launch import launch
from nfunroll.errors import InputError
from nfunroll.io.settings import load_list
from nfunroll.io.simulations import save_simulation
from nfunroll.io.specs import read_spec
from nfunroll.problem import Problem
from nfunroll.simulation.run import simulate

_OPTIONS = (
    *("looks", "receive", "window", "filter", "taps", "max_loss_db"),
    *("noise_db", "seed", "periods", "interval_s", "drawn_array", "false_alarm"),
)
_FIGURES = ("range_profiles", "range_speed", "echo_image")
_LISTED_GHOSTS = 12


def main(arguments: list[str]) -> None:
    launch("simulate", work, arguments)


def work(job: Job) -> None:
    config = job.config
    if config["waveform"] is None or config["targets"] is None:
        raise InputError(
            "name a waveform and its targets, as in `nfunroll simulate waveform=outputs/street "
            "'targets=[{angle_deg:20,range_m:2,speed_mps:15}]'`."
        )
    pictures = [f"{name}.png" for name in _FIGURES]
    outputs = [METRICS, SIMULATION, FILTER, WAVEFORM, CONFIG, *pictures]
    require_free(job.folder, outputs, job.overwrite)
    draws, targets = check.flag("plots", config["plots"]), _targets(config["targets"])
    x, problem = _waveform(job)
    simulation = simulate(x, targets, problem, **{key: config[key] for key in _OPTIONS})
    with files.uninterrupted(), staging(job.folder, job.overwrite, last=METRICS) as stage:
        save_simulation(simulation, stage)
        job.write_config(stage)
    for name in pictures:
        remove(job.folder / name)
    if draws:
        files.draw(job, _FIGURES, simulation)
    job.record("finished")
    print_rows([*_rows(simulation.metrics), ("written to", str(job.folder))])


def _waveform(job: Job) -> tuple[np.ndarray, Problem]:
    """Read the waveform, with the problem that is named or else the result's own."""
    if (problem := files.named_problem(job)) is not None:
        return files.read_waveform(job, "waveform", problem), problem
    folder = files.result_folder(job)
    if folder is None:
        files.read_waveform(job, "waveform", None)  # which names a fault of the file itself first
        raise InputError(
            f"{job.config['waveform']} is not a result's folder, so it has no array or band. Add "
            "problem=NAME or FILE."
        )
    if changed := files.changed_settings(job):
        raise InputError(
            f"problem.{next(iter(changed))} needs a problem to change. Add "
            f"problem={folder / CONFIG}."
        )
    result = files.read_result(job, folder)
    return result.waveform.numpy(), result.problem


def _targets(given: Any) -> Any:
    if isinstance(given, str) and given.lower().endswith((".yaml", ".yml", ".json")):
        return load_list(expanded(given), "targets")
    is_a_file = isinstance(given, str) or (isinstance(given, Mapping) and "file" in given)
    return read_spec(given, "targets") if is_a_file else given


def _rows(metrics: Metrics) -> Iterator[Row]:
    for number, look in enumerate(metrics["looks"], 1):
        loss = f" with a loss of {look['filter_loss_db']:.3f} dB" * (metrics["filter"] != "matched")
        sidelobes = f"sidelobes {look['filter_peak_sidelobe_db']:.2f} dB"
        lit = f"transmit gain {look['gain_db']:z.1f} dB"
        yield (
            f"look {number}",
            f"{place(look)}: {lit}; {metrics['filter']} filter{loss}, {sidelobes}",
        )
    for index, target in enumerate(metrics["targets"]):
        truth = f"{place(target)}, {target['speed_mps']:g} m/s, {target['level_db']:.4g} dB"
        yield f"target {index + 1}", f"{truth}: {_verdict(target, index)}"
        level = f"{target['peak_db']:z.1f} dB in look {target['look'] + 1}"
        floor, highest = f"{target['floor_db']:.1f} dB", f"{target['floor_peak_db']:z.1f} dB"
        side = "above" if target["above_floor_db"] >= 0 else "below"
        gap = f"{abs(target['above_floor_db']):.1f} dB {side} a floor of {floor}"
        yield "", f"{level}, {gap}, which peaks at {highest}"
    if (measured := metrics["measured_false_alarm"]) is not None:
        yield (
            "false alarms",
            f"in {measured:.3g} of the cells, where {metrics['false_alarm']:g} was set",
        )
    for ghost in metrics["ghosts"][:_LISTED_GHOSTS]:
        where = f"{ghost['range_m']:.3f} m, {ghost['speed_mps']:z.1f} m/s"
        level = f"{ghost['level_db']:z.1f} dB in look {ghost['look'] + 1}"
        yield "ghost", f"{where}: {level}, from {_named(ghost['source'])}"
    if (more := len(metrics["ghosts"]) - _LISTED_GHOSTS) > 0:
        yield "", f"and {more} weaker ones, in {METRICS}"


def _verdict(target: Metrics, index: int) -> str:
    rival = "its own sidelobes" if target["hidden_by"] == index else _named(target["hidden_by"])
    if target["found_in"] is None:
        return f"HIDDEN by {rival}"
    angle, elevation = target["found_angle_deg"], target["found_elevation_deg"]
    found = "found at " + ("" if angle is None else f"{angle:z.1f}°, ")
    found += "" if elevation is None else f"elevation {elevation:z.1f}°, "
    found += f"{target['found_range_m']:.3f} m, {target['found_speed_mps']:z.1f} m/s"
    found += ", in the range-speed map alone" * (target["found_in"] == "map")
    return found if target["stands_clear"] else f"{found}, but NOT CLEAR of {rival}"


def _named(source: int | str | None) -> str:
    return f"target {source + 1}" if isinstance(source, int) else "the noise"
