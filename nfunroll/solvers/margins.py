"""How far inside each limit a design must be, for the limit to hold on arrays that have errors."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.tracing import has_values
from nfunroll.metrics import as_array
from nfunroll.metrics.arrays import Arrays
from nfunroll.metrics.judge import Judge
from nfunroll.metrics.tolerances import at_share
from nfunroll.problem import Problem
from nfunroll.problem.hardware import drawn_errors
from nfunroll.scene.tolerances import Tolerances
from nfunroll.terms.objective import Objective

_A_HAIR_DB = 1


class Margins:
    """It asks the judge, with the very arrays that the verdict will rest on.

    Attributes:
        miss_by_a_hair: whether a waveform did, when the margins were last found.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.miss_by_a_hair = problem, False
        draws = Tolerances(**problem.tolerances).draws
        self._errors, self._all_errors = (drawn_errors(problem, n) for n in (draws // 3, draws))
        judges = (Judge.of(problem, index) for index in range(max(problem.batch_shape, default=1)))
        self._arrays = [Arrays(judge.in_the_air() or judge) for judge in judges]

    def found(self, objective: Objective, x: Tensor) -> Objective:
        """With each limit's margin for each of the waveforms x. The first time is a rough one."""
        if not has_values(x):
            return objective
        errors, self._errors = self._errors, self._all_errors
        nominal = objective.reached(objective.shortfalls(x)).double().numpy(force=True)
        spares, misses = np.empty((2, *nominal.shape))
        for row, own in enumerate(x):
            figures = self._arrays[row % len(self._arrays)].figures(as_array(own), errors)
            for column, limit in enumerate(objective.limits):
                with_errors = at_share(limit.key, figures[limit.key], self._problem)
                spares[row, column], misses[row, column] = limit.allowance(
                    nominal[row, column], with_errors
                )
        self.miss_by_a_hair = bool(((misses.max(1) > 0) & (misses.max(1) < _A_HAIR_DB)).any())
        pairs = zip(objective.limits, torch.as_tensor(spares).to(x.real).T, strict=True)
        return replace(objective, limits=[limit.with_spare(spare) for limit, spare in pairs])
