"""`nfunroll evaluate`: the metrics and figures of anyone's waveform."""

from nfunroll._files import METRICS, staging
from nfunroll.cli import files
from nfunroll.cli.jobs import Job
from nfunroll.cli.launch import launch
from nfunroll.cli.summary import metric_rows, print_rows
from nfunroll.errors import InputError
from nfunroll.io.config import build_problem, codes_problem, default_settings, is_unset
from nfunroll.io.store import write_metrics
from nfunroll.metrics import measure
from nfunroll.problem import Problem


def main(arguments: list[str]) -> None:
    launch("evaluate", work, arguments)


def work(job: Job) -> None:
    config, problem, shape = job.config, None, None
    if config["waveform"] is None:
        raise InputError("name the file to score, as in `nfunroll evaluate waveform=code.mat`.")
    if names_a_scene(job):
        problem = build_problem(
            config["problem"], config["precision"], config["device"], config["memory_gb"]
        )
        shape = (problem.antennas, problem.samples)
    formats = files.checked_exports(job, problem)
    x = files.read_waveform(job, "waveform", shape)
    problem = problem or _codes_alone(job, x.shape)
    if shape not in (None, x.shape):
        raise InputError(
            f"the waveform is {x.shape} as (antennas, samples), but the problem is {shape}. Set "
            "problem.array.antennas and problem.band.samples, or name no problem."
        )
    metrics = measure(x, problem)
    with files.uninterrupted(), staging(job.folder, job.overwrite, last=METRICS) as stage:
        write_metrics(metrics, stage / METRICS)
        files.write_exports(x, problem, formats, stage)
        job.write_config(stage)
    files.write_figures(job, x, problem, None)
    job.record("finished")
    print_rows([*metric_rows(metrics, problem), ("written to", str(job.folder))])


def names_a_scene(job: Job) -> bool:
    settings = job.config["problem"]
    return any(not is_unset(settings[key]) for key in ("band", "grid", "target"))


def _codes_alone(job: Job, shape: tuple[int, ...]) -> Problem | None:
    """Settings such as problem.correlation=periodic need no scene: the waveform gives the size."""
    config, defaults = job.config, default_settings()
    changed = {key: value for key, value in config["problem"].items() if value != defaults.get(key)}
    if not changed.keys() - {"array"}:
        return None
    return codes_problem(changed, shape, config["precision"], config["device"])
