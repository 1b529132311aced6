"""How a waveform's figures spread over arrays that have errors."""

import numpy as np
from matplotlib.figure import Figure

from nfunroll._support.types import Metrics
from nfunroll.errors import InputError
from nfunroll.plots.canvas import canvas, finish
from nfunroll.problem.requirements import REQUIREMENTS


def tolerances(metrics: Metrics) -> Figure:
    """Plot the distribution of each level over the random arrays.

    Args:
        metrics: `result.metrics`, or what `measure` returned.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: if the problem had no tolerances.

    Examples:
        >>> from nfunroll import load_problem, solve
        >>> problem = load_problem("focus", {"tolerances.phase_deg": 3})
        >>> figure = tolerances(solve(problem, iterations=2).metrics)
    """
    if not isinstance(metrics, dict) or "tolerances" not in metrics:
        raise InputError("this plot needs the metrics of a problem that has tolerances.")
    spread, required = metrics["tolerances"], metrics.get("requirements", {})
    figure, panels = canvas(columns=len(spread["figures"]), size=(4.8, 3.8))
    for axes, (key, row) in zip(panels, spread["figures"].items(), strict=True):
        requirement = REQUIREMENTS[key]
        best_first = requirement.best_first(row["percentiles"])
        percent = np.linspace(0, 100, len(best_first))
        axes.plot(best_first, percent, label=f"{spread['draws']} arrays")
        axes.plot(row["reached"], share := 100 * spread["share"], "ko", label=f"on {share:g}%")
        axes.axvline(row["nominal"], color="C2", ls=":", label="as designed")
        if key in required:
            axes.axvline(required[key]["asked"], color="C3", ls="--", lw=1, label="required")
        axes.locator_params("x", nbins=6)
        title = requirement.title.capitalize()
        finish(axes, requirement.axis_label, "arrays that reach it (%)", title)
    return figure
