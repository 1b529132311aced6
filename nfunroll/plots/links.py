"""What communication users receive."""

import math

import numpy as np
from matplotlib.figure import Figure

from nfunroll._support.types import Values
from nfunroll.errors import InputError
from nfunroll.metrics import as_array
from nfunroll.plots.canvas import canvas, finish, plain
from nfunroll.problem import Problem
from nfunroll.problem.checks import checked_waveforms
from nfunroll.problem.penalties import Link, row_of

_MOST_NAMED = 10  # users in a legend


def constellation(waveform: Values, problem: Problem, index: int = 0) -> Figure:
    """Plot the symbols H·x that each user receives without noise, beside the intended ones.

    Args:
        waveform: (M, N), as an array or a tensor.
        problem: a problem that has a `Link`.
        index: picks the channel where the problem is a batch.

    Returns:
        A Matplotlib figure, with a panel for each link.

    Examples:
        >>> from nfunroll import load_problem, solve
        >>> result = solve(load_problem("isac", {"band.samples": 16}), iterations=2)
        >>> figure = constellation(result.waveform, result.problem)
    """
    links = [penalty for penalty in problem.penalties if isinstance(penalty, Link)]
    if not links:
        raise InputError("this plot needs a problem that has a Link among its penalties.")
    x = as_array(checked_waveforms("waveform", as_array(waveform), problem))
    figure, panels = canvas(columns=len(links), size=(6.4, 4.8))
    for axes, link in zip(panels, links, strict=True):
        channel, symbols = (row_of(values, index) for values in (link.channel, link.symbols))
        for user, (received, sent) in enumerate(zip(channel @ x, symbols, strict=True), 1):
            error_db = 10 * math.log10(max(np.mean(np.abs(received - sent) ** 2), 1e-30))
            label = f"user {user}: error {error_db:.1f} dB" if user <= _MOST_NAMED else None
            axes.plot(received.real, received.imag, ".", ms=5, alpha=0.7, label=label)
        axes.plot(symbols.real.ravel(), symbols.imag.ravel(), "k+", ms=11, label="intended")
        axes.set_aspect("equal", adjustable="datalim")
        title = f"Received symbols: {plain(link.name)}"
        finish(axes, "in-phase", "quadrature", title, legend=False)
        axes.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
