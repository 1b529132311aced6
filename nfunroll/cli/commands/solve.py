"""`nfunroll solve`: design a waveform."""

from pathlib import Path

import numpy as np

from nfunroll._support import checks as check
from nfunroll._support.files import METRICS, RESULT, expanded, staging
from nfunroll.cli.commands import files
from nfunroll.cli.commands.summary import metric_rows, print_rows
from nfunroll.cli.console import Unmet, printing_warnings
from nfunroll.cli.jobs import Job
from nfunroll.cli.launch import launch
from nfunroll.cli.sweep.folders import config_key
from nfunroll.cli.tuning import keeping_large_blocks
from nfunroll.errors import InputError, warn
from nfunroll.io.results import save_result
from nfunroll.metrics import as_array
from nfunroll.problem import Problem
from nfunroll.solvers.driver import SolveOptions, initialize_solve, run_solve
from nfunroll.solvers.plans import option_names
from nfunroll.solvers.result import Result, advice_for
from nfunroll.solvers.together import BatchRow

BATCHED_RESULTS: dict[Path, BatchRow] = {}  # by the batching launcher, for the job of each folder
_KEPT: dict[str, tuple[Problem, list[str]]] = {}  # a sweep's latest problem, and its warnings


def main(arguments: list[str]) -> None:
    try:
        launch("solve", work, arguments)
    finally:
        _KEPT.clear()
        BATCHED_RESULTS.clear()


def work(job: Job) -> None:
    config, solve_options, problem = job.config, solve_options_of(job), problem_of(job)
    formats = files.checked_exports(job, problem)
    x0, like = starts_of(job, problem)
    share = BATCHED_RESULTS.pop(job.folder, None)
    if share is None:
        samples = solve_options.starts * problem.antennas * problem.samples
        host_bytes = samples * problem.dtype.itemsize if problem.device.type == "cpu" else 0
        with keeping_large_blocks(host_bytes):
            initial = initialize_solve(problem, solve_options, x0, like)
            result = run_solve(problem, initial, solve_options, job.shows_progress)
    else:
        result = share.result(problem)
    x, replaces = as_array(result.waveform), (job.folder / RESULT).exists()
    with files.uninterrupted():
        with staging(job.folder, job.overwrite, last=METRICS) as stage:
            save_result(result, stage)
            files.write_exports(job, x, problem, [name for name in formats if name != "npy"], stage)
            job.write_config(stage)
        if replaces:
            files.remove_outdated(job, formats, problem)
    files.write_figures(job, x, problem, result.metrics)
    if config["plots"]:
        files.draw(job, ["convergence"], result)
    files.warn_of_export_losses(job, x, problem, result.metrics, formats)
    advice = advice_for(result)
    status = "interrupted" if result.status == "interrupted" else "finished"
    job.record(status, advice, batch_size=1 if share is None else share.size)
    ending = f"{result.status}, after {result.iterations} iterations and {result.seconds:.2f} s"
    if job.in_sweep:
        print(f"{job.folder.name}: objective {float(result.objective):.6g}, {ending}")
    else:
        rows = [*metric_rows(result.metrics, problem), ("started from", str(result.start))]
        if result.network is not None:
            rows.append(("network", f"{result.network}, for {result.network_layers} layers"))
        rows += [("stopped", f"{ending} on {problem.device}"), ("written to", str(job.folder))]
        print_rows(rows)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if advice:
        raise Unmet(f"{advice} The best waveform is in {job.folder}.")


def solve_options_of(job: Job) -> SolveOptions:
    config, known = job.config, ["name", "iterations", "tolerance", *option_names()]
    options = check.keys("solver", config["solver"], known)
    if "name" not in options:
        raise InputError("solver needs the key 'name'. Pick one, as in solver=auto.")
    limits = options.pop("name"), options.pop("iterations", None), options.pop("tolerance", None)
    return SolveOptions(*limits, config["starts"], config["seed"], config["constructions"], options)


def problem_of(job: Job) -> Problem:
    """Build the job's problem, unless the job before it in the sweep had the same."""
    settings = {key: job.config[key] for key in ("problem", "precision", "device", "memory_gb")}
    if not job.in_sweep:
        return files.single_problem(*settings.values())
    if (key := config_key(settings)) not in _KEPT:
        _KEPT.clear()  # first, so that two are never in memory
        said: list[str] = []
        with printing_warnings(said.append):
            _KEPT[key] = files.single_problem(*settings.values()), said
    problem, said = _KEPT[key]
    for warning in said:
        warn(warning)
    return problem


def starts_of(job: Job, problem: Problem) -> tuple[np.ndarray | None, Result | None]:
    """Read the job's `x0` and `like`."""
    x0, like = job.config["x0"], job.config["like"]
    waveform = None if x0 is None else files.read_waveform(job, "x0", problem)
    return waveform, None if like is None else files.read_result(job, expanded(str(like)))
