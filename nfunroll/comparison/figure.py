"""A comparison's picture: the objective against evaluations and against seconds."""

import numpy as np
from matplotlib.figure import Figure

from nfunroll.comparison.curves import Curve
from nfunroll.plots.canvas import canvas, finish, log_scale, objective_scale, plain


def comparison_figure(curves: dict[str, Curve]) -> Figure:
    """Draw each mean as a line, with a band between the quartiles. A network ends in a dot."""
    figure, panels = canvas(1, 2, (5.4, 4.4))
    means = np.concatenate([curve.mean for curve in curves.values()])
    for axes, by_time in zip(panels, (False, True), strict=True):
        for index, (label, curve) in enumerate(curves.items()):
            shown = slice(min(1, len(curve.seconds) - 1), None)  # a logarithmic axis has no 0
            cost = (curve.seconds if by_time else curve.evaluations.clip(1))[shown]
            lower, upper = np.quantile(curve.objectives[:, shown], [0.25, 0.75], axis=0)
            colour, dashes = f"C{index % 10}", "-" if index < 10 else "--"
            (line,) = axes.plot(cost, curve.mean[shown], dashes, color=colour, label=plain(label))
            axes.fill_between(cost, lower, upper, color=colour, alpha=0.1, lw=0)
            if curve.is_network:
                line.set(marker="o", markevery=[-1], linewidth=2.2)
                axes.axhline(curve.mean[-1], color=colour, ls=":", lw=0.8)
        log_scale(axes, "x")
        objective_scale(axes, means)
        across = "seconds for one problem" if by_time else "evaluations, or layers"
        finish(axes, across, "best objective so far", legend=False)
    first = next(iter(curves.values()))
    count, mean = len(first.objectives), "Mean" if first.is_signed else "Geometric mean"
    figure.suptitle(f"{mean} and quartiles over {count} held-out problems", fontsize="medium")
    lines = [line for line in panels[0].lines if line.get_linestyle() != ":"]
    names = [plain(label) for label in curves]
    figure.legend(lines, names, loc="outside lower center", ncols=4, fontsize="small")
    return figure
