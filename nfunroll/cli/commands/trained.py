"""What `nfunroll train` writes and prints once it has trained."""

import math
import shlex
import textwrap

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
from nfunroll.problem import Problem
from nfunroll.training import ProblemData, UnrolledTraining

_TABLE, _TABLE_VERSION = "rho_and_gamma.csv", 1
OUTPUTS = (METRICS, _TABLE, "schedule.png")  # which a new training outdates


def report_training(
    job: Job, module: UnrolledTraining, data: ProblemData, metrics: dict[str, float]
) -> None:
    network, problem = module.network, data.families[0].draw(1)[0]
    layers = _rho_and_gamma(network, problem)
    with staging(job.folder, overwrite=True, last=METRICS) as stage:
        write_metrics(metrics, stage / METRICS)
        save(plots.training_loss(module.history), stage / "loss")
        if (unrolled := as_network(network).unrolled) is not None:
            save(plots.learned_schedule(unrolled, problem), stage / "schedule")
        if layers:
            write_rows([row | {"format_version": _TABLE_VERSION} for row in layers], stage / _TABLE)
    job.record("finished")
    if layers and not job.in_sweep:
        cells = [[str(row["layer"]), f"{row['rho']:.3f}", f"{row['gamma']:.3f}"] for row in layers]
        print(textwrap.indent(aligned([["layer", "ρ / λ", "γ"], *cells]), "  "))
    print_rows(_summary(job, metrics, "mean" if module.history.is_linear else "geometric mean"))


def _rho_and_gamma(network: nn.Module, problem: Problem) -> list[dict[str, float]]:
    """Return a row for each layer, of any network that has the method `rho_and_gamma`."""
    if not callable(method := getattr(network, "rho_and_gamma", None)):
        return []
    pairs = zip(*(values.tolist() for values in method(problem)), strict=True)
    return [{"layer": k, "rho": rho, "gamma": gamma} for k, (rho, gamma) in enumerate(pairs, 1)]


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
