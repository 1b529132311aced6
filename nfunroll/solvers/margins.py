"""How far inside each limit a design must be, for all to hold at once on arrays with errors."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.tracing import has_values
from nfunroll.metrics import as_array
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.metrics.measurements import (
    MEASUREMENTS,
    figures_with_errors,
)
from nfunroll.metrics.tolerances import at_share, on_drawn_arrays, passes
from nfunroll.metrics.transmission import Figures, Transmission
from nfunroll.metrics.verdicts import is_enough
from nfunroll.problem import Problem
from nfunroll.problem.hardware import drawn_errors
from nfunroll.problem.requirements import REQUIREMENTS
from nfunroll.scene.tolerances import Tolerances
from nfunroll.terms.objective import Objective

_FIRST_SHARE = 5  # the first estimate takes one in so many of the arrays


class Margins:
    """Finds each limit's margin from the evaluator, on the arrays that the verdict will rest on.

    The first time, the design is not yet near its limits. So the margins then follow from the
    levels that the errors have alone, on a few of those arrays.

    Attributes:
        misses_db: for each waveform, by how much it missed its worst requirement when it was last
            evaluated in full. It is 0 where all were met.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._is_first, self.misses_db = problem, True, np.array([np.inf])
        self._draws = Tolerances(**problem.tolerances).draws
        self._share = problem.tolerances["share"]
        self._evaluators = [Evaluator.of(problem, k) for k in range(math.prod(problem.batch_shape))]

    def found(self, objective: Objective, x: Tensor) -> Objective:
        """Return the objective with each limit's margin for each of the waveforms x."""
        if not has_values(x):
            return objective
        nominal = objective.reached(objective.shortfalls(x)).double().numpy(force=True)
        spares, misses = np.empty((2, *nominal.shape))
        are_met = np.empty(len(x), bool)
        for row, waveform in enumerate(x):
            evaluator = self._evaluators[row % len(self._evaluators)]
            figures = self._figures(evaluator, as_array(waveform))
            passing = passes(figures, self._problem)
            are_met[row] = is_enough(np.all(list(passing.values()), 0).mean(), self._share)
            share = self._share_for_each(figures, [k for k in passing if not passing[k].all()])
            for column, limit in enumerate(objective.limits):
                is_alone = self._is_first and MEASUREMENTS[limit.key].errors_alone
                spares[row, column], misses[row, column] = limit.allowance(
                    -np.inf if is_alone else nominal[row, column],
                    at_share(limit.key, figures[limit.key], share),
                )
        if not self._is_first:
            self.misses_db = np.where(are_met, 0, misses.max(1).clip(1e-9))
        self._is_first = False
        pairs = zip(objective.limits, torch.as_tensor(spares).to(x.real).T, strict=True)
        return replace(objective, limits=[limit.with_spare(spare) for limit, spare in pairs])

    def _figures(self, evaluator: Evaluator, x: np.ndarray) -> Figures:
        sent = Transmission.of(evaluator, x).exact_paths
        if not self._is_first:
            return on_drawn_arrays(sent, self._draws)
        errors = drawn_errors(self._problem, self._draws // _FIRST_SHARE)
        return figures_with_errors(sent, errors, self._problem.require, alone=True)

    def _share_for_each(self, figures: Figures, tight: list[str]) -> float:
        """Return the share on which each `tight` requirement must hold, for enough to meet all."""
        if not tight:
            return self._share
        ranks = [(REQUIREMENTS[key].worse * figures[key]).argsort().argsort() for key in tight]
        worst = np.sort(np.max(ranks, 0))
        return (worst[math.ceil(self._share * len(worst) - 1e-9) - 1] + 1) / len(worst)
