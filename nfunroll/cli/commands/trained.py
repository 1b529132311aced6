"""What `nfunroll train` writes and prints once it has trained."""

import math
import shlex
import textwrap

import torch
from torch import nn

from nfunroll import plots
from nfunroll._support.files import (
    BEST,
    CONFIG,
    METRICS,
    staging,
    write_metrics,
)
from nfunroll.cli.commands.summary import print_rows
from nfunroll.cli.jobs import Job
from nfunroll.io.spreadsheet import aligned, write_rows
from nfunroll.layers.network import as_network
from nfunroll.plots.canvas import save
from nfunroll.plots.progress import rho_label
from nfunroll.problem import Problem
from nfunroll.training import Family, ProblemData, UnrolledTraining
from nfunroll.training.family import base_problems

_TABLE, _TABLE_VERSION = "rho_and_gamma.csv", 2
_HEADINGS = {"layer": "layer", "gamma": "γ", "penalty_factor": "penalty factor"}
_HEADINGS |= {"rho_over_eigenvalue": "ρ / the paper's eigenvalue"}
OUTPUTS = (METRICS, _TABLE, "schedule.png")  # which a new training outdates


def report_training(
    job: Job, module: UnrolledTraining, data: ProblemData, metrics: dict[str, float]
) -> None:
    network, problem = module.network, _measured_problem(data.families[0])
    unrolled, columns = as_network(network).unrolled, _settings_by_layer(network, problem)
    layers = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    with staging(job.folder, overwrite=True, last=METRICS) as stage:
        write_metrics(metrics, stage / METRICS)
        save(plots.training_loss(module.history), stage / "loss")
        if unrolled is not None:
            save(plots.learned_schedule(unrolled, problem), stage / "schedule")
        if layers:
            write_rows([row | {"format_version": _TABLE_VERSION} for row in layers], stage / _TABLE)
    job.record("finished")
    if layers and not job.in_sweep:
        headings = _HEADINGS | {"rho": rho_label(unrolled)}
        rows = (row.values() for row in layers)
        cells = [[str(layer), *(f"{value:.3f}" for value in values)] for layer, *values in rows]
        print(textwrap.indent(aligned([[headings[key] for key in columns], *cells]), "  "))
    print_rows(_summary(job, metrics, "mean" if module.history.is_linear else "geometric mean"))


def _measured_problem(family: Family) -> Problem:
    """Return the command's own problem, or a drawn one if its terms are a stored set."""
    given, drawn = next(base_problems(family)), family.draw(1)[0]
    return given if len(given.penalties) == len(drawn.penalties) else drawn


def _settings_by_layer(network: nn.Module, problem: Problem) -> dict[str, list[float]]:
    """Return the table's columns, for any network that has the method `rho_and_gamma`."""
    if not callable(method := getattr(network, "rho_and_gamma", None)):
        return {}
    rho, gamma = method(problem)
    columns = {"layer": torch.arange(1, len(rho) + 1), "rho": rho, "gamma": gamma}
    if (unrolled := as_network(network).unrolled) is not None and unrolled.model == "rho_gamma":
        columns["rho_over_eigenvalue"] = unrolled.rho_over_eigenvalue(problem)
        if unrolled.learns_penalty_factor:
            columns["penalty_factor"] = unrolled.schedule(problem)["penalty_factor"].exp()
    return {key: values.tolist() for key, values in columns.items()}


def _summary(job: Job, metrics: dict[str, float], mean: str) -> list[tuple[str, str]]:
    scores = [
        "{untrained_objective:.5g} untrained",
        "{validation_objective:.5g} at step {best_step}",
    ]
    if not math.isclose(metrics["initial_objective"], metrics["untrained_objective"], rel_tol=1e-4):
        scores[0] += " (the paper's ρ), {initial_objective:.5g} at the start"
    use = ["nfunroll", "solve", f"problem={job.folder / CONFIG}", "solver=unrolled"]
    use.append(f"solver.checkpoint={job.folder / BEST}")
    if custom_class := job.config["model"].get("module"):
        use.append(f"solver.module={custom_class}")
    return [
        ("validation", ", ".join(scores).format(**metrics) + f" ({mean} objective)"),
        ("test", f"{metrics['test_objective']:.5g}"),
        ("trained", f"{metrics['steps']} steps, {metrics['seconds']:.0f} s"),
        ("use it", shlex.join(use)),
    ]
