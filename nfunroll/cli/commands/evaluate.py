"""`nfunroll evaluate`: the metrics and figures of anyone's waveform."""

from nfunroll._support.files import CONFIG, METRICS, staging, write_metrics
from nfunroll.cli.commands import files
from nfunroll.cli.commands.summary import metric_rows, print_rows
from nfunroll.cli.jobs import Job
from nfunroll.cli.launch import launch
from nfunroll.errors import InputError, warn
from nfunroll.io.config import codes_problem
from nfunroll.metrics import measure
from nfunroll.problem import Problem, scene_of


def main(arguments: list[str]) -> None:
    launch("evaluate", work, arguments)


def work(job: Job) -> None:
    if job.config["waveform"] is None:
        raise InputError("name the file to score, as in `nfunroll evaluate waveform=code.mat`.")
    problem = files.named_problem(job) or _of_the_result(job)
    shape = None if problem is None else (problem.antennas, problem.samples)
    formats = files.checked_exports(job, problem)
    x = files.read_waveform(job, "waveform", problem)
    problem = problem or _codes_alone(job, x.shape)
    if shape not in (None, x.shape):
        raise InputError(
            f"the waveform is {x.shape} as (antennas, samples), but the problem is {shape}. Set "
            "problem.array.antennas and problem.band.samples, or name no problem."
        )
    metrics = measure(x, problem)
    with files.uninterrupted(), staging(job.folder, job.overwrite, last=METRICS) as stage:
        write_metrics(metrics, stage / METRICS)
        files.write_exports(job, x, problem, formats, stage)
        job.write_config(stage)
    files.write_figures(job, x, problem, metrics)
    files.warn_of_export_losses(job, x, problem, metrics, formats)
    job.record("finished")
    print_rows([*metric_rows(metrics, problem), ("written to", str(job.folder))])


def _of_the_result(job: Job) -> Problem | None:
    """Return the problem of the result that is scored, unless other settings are given."""
    if (folder := files.result_folder(job)) is None:
        return None
    if files.changed_settings(job):
        warn(
            "The result's own problem is left out, since other settings are given. To change it "
            f"instead, add problem={folder / CONFIG}."
        )
        return None
    problem, config = files.read_result(job, folder).problem, job.config
    if scene_of(problem) is None:
        return problem.to(config["device"])
    return problem.replace(**{key: config[key] for key in ("precision", "device", "memory_gb")})


def _codes_alone(job: Job, shape: tuple[int, ...]) -> Problem | None:
    """Settings such as problem.correlation=periodic need no scene: the waveform gives the size."""
    changed = files.changed_settings(job)
    if not changed.keys() - {"array"}:
        return None
    return codes_problem(changed, shape, job.config["precision"], job.config["device"])
