"""How a waveform's figures spread over drawn arrays, and which error is to blame."""

import math

import numpy as np

from nfunroll._support.types import Metrics
from nfunroll.metrics.measurements import (
    MEASUREMENTS,
    figures_with_errors,
)
from nfunroll.metrics.transmission import Figures, Transmission
from nfunroll.metrics.verdicts import is_enough, nominal_figures
from nfunroll.problem import Problem
from nfunroll.problem.hardware import drawn_errors
from nfunroll.problem.requirements import REQUIREMENTS
from nfunroll.scene.tolerances import ERRORS, Tolerances

_DRAWS_FOR_BLAME = 60
_PERCENTILES = np.linspace(0, 100, 101)


def tolerance_metrics(sent: Transmission, metrics: Metrics) -> Metrics:
    """Return `tolerances`, with each figure's spread, and the requirements' joint `yield`."""
    problem, rows = sent.problem, {}
    draws = Tolerances(**problem.tolerances).draws
    figures = on_drawn_arrays(sent, draws)
    passing = passes(figures, problem)
    for key, values in figures.items():
        rows[key] = {
            "nominal": nominal_figures(REQUIREMENTS[key], metrics)[-1],
            "reached": at_share(key, values, problem.tolerances["share"]),
            "percentiles": np.percentile(values, _PERCENTILES).round(4).tolist(),
        } | ({"yield": float(passing[key].mean())} if key in passing else {})
    spread = {"tolerances": problem.tolerances | {"draws": draws, "figures": rows}}
    if not passing:
        return spread
    together = float(np.all(list(passing.values()), 0).mean())
    if not is_enough(together, problem.tolerances["share"]):
        for key, blame in _blame(sent, [k for k in passing if rows[k]["yield"] < 1]).items():
            rows[key] |= blame
    return spread | {"yield": together}


def on_drawn_arrays(sent: Transmission, draws: int) -> Figures:
    """Return each figure on the first so many arrays that the problem's tolerances draw."""
    if draws not in sent.spreads:
        problem = sent.problem
        spread = [key for key in MEASUREMENTS if MEASUREMENTS[key].is_spread(problem)]
        keys = dict.fromkeys([*spread, *problem.require])
        sent.spreads[draws] = figures_with_errors(sent, drawn_errors(problem, draws), keys)
    return sent.spreads[draws]


def passes(figures: Figures, problem: Problem) -> dict[str, np.ndarray]:
    """Tell for each requirement which arrays meet it."""
    require = problem.require.items()
    return {key: REQUIREMENTS[key].is_met(figures[key], asked) for key, asked in require}


def at_share(key: str, values: np.ndarray, share: float) -> float:
    """Return the figure that so large a share of the arrays reach."""
    best_first = REQUIREMENTS[key].best_first(values)
    return float(best_first[math.ceil(share * len(values) - 1e-9) - 1])


def _blame(sent: Transmission, keys: list[str]) -> dict[str, Metrics]:
    """Find the error that costs each key most, and any level that the errors have alone."""
    problem, share = sent.problem, sent.problem.tolerances["share"]
    levels = [key for key in keys if MEASUREMENTS[key].errors_alone]
    alone = figures_with_errors(sent, drawn_errors(problem, 2 * _DRAWS_FOR_BLAME), levels, True)
    given = [error for error in ERRORS if problem.tolerances[error]]
    one_at_a_time = (drawn_errors(problem, _DRAWS_FOR_BLAME, only) for only in given)
    each = [figures_with_errors(sent, errors, keys) for errors in one_at_a_time]
    blame: dict[str, Metrics] = {}
    for key in keys:
        reached = [at_share(key, figures[key], share) for figures in each]
        blame[key] = {"worst_error": given[REQUIREMENTS[key].worst_of(reached)]}
        if key in alone:
            blame[key]["errors_alone"] = at_share(key, alone[key], share)
    return blame
