"""`nfunroll solve`: design a waveform."""

import warnings

from nfunroll._support import checks as check
from nfunroll._support.files import METRICS, RESULT, expanded, staging
from nfunroll.cli import files
from nfunroll.cli.console import Unmet
from nfunroll.cli.jobs import Job
from nfunroll.cli.launch import launch
from nfunroll.cli.summary import metric_rows, print_rows
from nfunroll.cli.tuning import keeping_large_blocks
from nfunroll.errors import InputError
from nfunroll.io.config import build_problem
from nfunroll.io.results import save_result
from nfunroll.metrics import as_array
from nfunroll.metrics.verdicts import UnmetWarning
from nfunroll.solvers.driver import solve
from nfunroll.solvers.plans import option_names
from nfunroll.solvers.result import advice_for


def main(arguments: list[str]) -> None:
    launch("solve", work, arguments)


def work(job: Job) -> None:
    config = job.config
    options = check.keys(
        "solver", config["solver"], ["name", "iterations", "tolerance", *option_names()]
    )
    if "name" not in options:
        raise InputError("solver needs the key 'name'. Pick one, as in solver=auto.")
    problem = build_problem(
        config["problem"], config["precision"], config["device"], config["memory_gb"]
    )
    formats = files.checked_exports(job, problem)
    if config["x0"] is not None:
        options["x0"] = files.read_waveform(job, "x0", problem)
    if config["like"] is not None:
        options["like"] = files.read_result(job, expanded(str(config["like"])))
    samples = check.whole("starts", config["starts"]) * problem.antennas * problem.samples
    with (
        warnings.catch_warnings(action="ignore", category=UnmetWarning),  # it is said below
        keeping_large_blocks(samples * problem.dtype.itemsize * (problem.device.type == "cpu")),
    ):
        result = solve(
            problem,
            options.pop("name"),
            starts=config["starts"],
            seed=config["seed"],
            constructions=config["constructions"],
            progress=job.shows_progress,
            **options,
        )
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
    advice = advice_for(result)
    job.record("interrupted" if result.status == "interrupted" else "finished", advice)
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
