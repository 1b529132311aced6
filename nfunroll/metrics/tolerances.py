"""How a waveform's figures spread over drawn arrays, and which error is to blame."""

import math

import numpy as np

from nfunroll._support.types import Metrics
from nfunroll.metrics.arrays import Arrays
from nfunroll.metrics.judge import Judge
from nfunroll.metrics.verdicts import nominal_figures
from nfunroll.problem import Problem
from nfunroll.problem.hardware import drawn_errors
from nfunroll.problem.requirements import REQUIREMENTS
from nfunroll.scene.tolerances import ERRORS, Tolerances

_DRAWS_FOR_BLAME = 60
_PERCENTILES = np.linspace(0, 100, 101)


def tolerance_metrics(x: np.ndarray, judge: Judge, metrics: Metrics) -> Metrics:
    """Each figure as designed, at the chosen share of arrays, and at each percentile."""
    problem, arrays = judge.problem, Arrays(judge)
    draws, figures = Tolerances(**problem.tolerances).draws, {}
    for key, values in arrays.figures(x, drawn_errors(problem, draws)).items():
        figures[key] = row = {
            "nominal": nominal_figures(REQUIREMENTS[key], metrics)[-1],
            "reached": at_share(key, values, problem),
            "percentiles": np.percentile(values, _PERCENTILES).round(4).tolist(),
        }
        if (asked := problem.require.get(key)) is not None:
            row["yield"] = float(np.mean(REQUIREMENTS[key].is_met(values, asked)))
    missed = [
        k
        for k, asked in problem.require.items()
        if not REQUIREMENTS[k].is_met(figures[k]["reached"], asked)
    ]
    for key, blame in _blame(x, arrays, problem, missed).items():
        figures[key] |= blame
    return problem.tolerances | {"draws": draws, "figures": figures}


def at_share(key: str, values: np.ndarray, problem: Problem) -> float:
    """The figure that `share` of the arrays reach."""
    best_first = REQUIREMENTS[key].best_first(values)
    return float(best_first[math.ceil(problem.tolerances["share"] * len(values) - 1e-9) - 1])


def _blame(x: np.ndarray, arrays: Arrays, problem: Problem, keys: list[str]) -> dict[str, Metrics]:
    """For each key, the error that costs it most, and any level that the errors have alone."""
    if not keys:
        return {}
    alone = arrays.figures(x, drawn_errors(problem, 2 * _DRAWS_FOR_BLAME), alone=True)
    given = [error for error in ERRORS if problem.tolerances[error]]
    each = [arrays.figures(x, drawn_errors(problem, _DRAWS_FOR_BLAME, only)) for only in given]
    blame: dict[str, Metrics] = {}
    for key in keys:
        levels = [at_share(key, figures[key], problem) for figures in each]
        blame[key] = {"worst_error": given[REQUIREMENTS[key].worst_of(levels)]}
        if key in alone:
            blame[key]["errors_alone"] = at_share(key, alone[key], problem)
    return blame
