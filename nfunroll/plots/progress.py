"""Figures of a solve and of a training as they went."""

import numpy as np
import torch
from matplotlib.figure import Figure

from nfunroll.layers.unrolled import UnrolledCyPMLI
from nfunroll.plots.canvas import canvas, finish, objective_scale
from nfunroll.problem import Problem
from nfunroll.problem.requirements import REQUIREMENTS
from nfunroll.solvers.result import Result


def convergence(result: Result) -> Figure:
    """Plot the objective at each iteration, or under `require` each requirement's level.

    Args:
        result: what `solve` or `load_result` returned.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> from nfunroll import load_problem, solve
        >>> result = solve(load_problem("focus", {"band.samples": 16}), iterations=2)
        >>> figure = convergence(result)
    """
    if result.problem.require:
        return _requirements(result)
    figure, (axes,) = canvas(size=(7, 4))
    history = np.atleast_2d(result.history.numpy(force=True))
    lines = axes.plot(history.T, lw=1.2, marker="." if history.shape[1] < 40 else None)
    lines[0].set_label(f"solver={result.settings['solver']}")
    objective_scale(axes, history)
    if history.shape[1] > 200:
        axes.set_xscale("symlog", linthresh=10)
        axes.set_xlim(0, history.shape[1])
    scaling = f" ({result.problem.scaling} scaling)" * result.problem.has_radar
    finish(axes, "iteration", f"objective{scaling}", "Convergence")
    return figure


def _requirements(result: Result) -> Figure:
    """Draw the solver's estimates after each round as lines, and the verdicts as stars."""
    require, end = result.problem.require, result.history.shape[-1] - 1
    each = result.metrics if result.waveform.ndim == 3 else [result.metrics]
    errors = result.problem.tolerances
    judged = f"the result, on {100 * errors['share']:g}% of arrays" if errors else "the result"
    figure, panels = canvas(len(require), size=(7, 2.8))
    for axes, (key, asked) in zip(panels, require.items(), strict=True):
        if key in result.rounds:
            levels = np.atleast_2d(result.rounds[key].numpy(force=True)).T
            lines = axes.plot(result.rounds["iteration"], levels, ".-", lw=1.2)
            lines[0].set_label("after each round" + ", without errors" * bool(errors))
        rows, ends = [metrics["requirements"][key] for metrics in each], [end] * len(each)
        axes.plot(ends, [row["reached"] for row in rows], "k*", ms=10, label=judged)
        if errors:
            nominal = [row["nominal"] for row in rows]
            axes.plot(ends, nominal, "C0*", ms=10, label="the result, without errors")
        axes.axhline(asked, color="C3", ls="--", lw=1, label=f"required, {asked:g}")
        axes.set_xlim(left=0)
        requirement = REQUIREMENTS[key]
        finish(axes, "iteration", requirement.axis_label, requirement.title.capitalize())
    return figure


def training_loss(history: dict[str, list[list[float]]]) -> Figure:
    """Plot the losses in `UnrolledTraining.history` against the training step.

    Args:
        history: for each name, such as `train`, a list of [step, loss].

    Returns:
        A Matplotlib figure.

    Examples:
        >>> figure = training_loss({"validation": [[0, -1.2], [100, -3.4]]})
    """
    figure, (axes,) = canvas(size=(7, 4))
    for name, entries in history.items():
        if entries:
            axes.plot(*np.transpose(entries), ".-", label=name)
    loss = "mean objective" if getattr(history, "is_linear", False) else "mean log objective"
    finish(axes, "training step", f"loss: {loss}", "Training")
    return figure


def learned_schedule(network: UnrolledCyPMLI, problem: Problem) -> Figure:
    """Plot ρ and γ in each layer on this problem, and whatever else the model learns.

    Args:
        network: any `UnrolledCyPMLI`.
        problem: the one whose γ, and for some models whose size, the settings depend on.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> from nfunroll import load_problem
        >>> figure = learned_schedule(UnrolledCyPMLI.load("rho_gamma"), load_problem("focus"))
    """
    learned = {name: values.cpu() for name, values in network.schedule(problem).items()}
    learned = {name: v for name, v in learned.items() if name not in ("rho", "step", "gamma")}
    layers = np.arange(1, network.layers + 1)
    problem_gamma = float(torch.as_tensor(problem.gamma).detach().flatten()[0])
    rho, gamma = (values.cpu() for values in network.rho_and_gamma(problem))
    is_papers = network.model == "rho_gamma"
    figure, panels = canvas(columns=1 + problem.has_radar + bool(learned))
    panels[0].plot(layers, rho, ".-", label=rho_label(network))
    if is_papers and network.loading != "eig":
        measured = network.rho_over_eigenvalue(problem).cpu()
        panels[0].plot(layers, measured, ".-", label="ρ / the paper's eigenvalue")
    panels[0].axhline(0, color="0.4", ls=":", label="untrained")
    finish(panels[0], "layer", "ρ / λ", "ρ by layer")
    if problem.has_radar:
        panels[1].plot(layers, gamma, ".-", label="learned")
        panels[1].axhline(problem_gamma, color="0.4", ls=":", label="the problem's")
        finish(panels[1], "layer", "γ", "γ by layer")
    if learned:
        for count, (name, values) in enumerate(learned.items()):
            panels[-1].plot(layers, values, "-" if count < 10 else "--", label=name)
        finish(panels[-1], "layer", "setting", "The other settings", legend=False)
        panels[-1].legend(fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def rho_label(network: UnrolledCyPMLI | None) -> str:
    """Say which λ a network's ρ is a multiple of."""
    if network is None:
        return "ρ / the network's own λ"
    has_a_loading = network.model == "rho_gamma"
    return f"ρ / λ of loading={network.loading}" if has_a_loading else "ρ / untrained λ"
