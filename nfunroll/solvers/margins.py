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
from nfunroll.terms.limits import Limit
from nfunroll.terms.objective import Objective

# The errors' amplitude adds to the design's as an ℓp norm does. In a null, which is a mean over the
# band, they add in power. Among many sidelobes, some come near to adding in phase.
_IN_A_NULL, _ELSEWHERE = 2, 1.5
_SAFETY_DB, _GAIN_SAFETY_DB = 0.5, 0.01  # so that another draw of arrays agrees
_MOST_SPARE_DB, _MOST_GAIN_SPARE_DB, _A_HAIR_DB = 12, 2.5, 1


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
                spares[row, column], misses[row, column] = _spare(
                    limit, nominal[row, column], with_errors
                )
        self.miss_by_a_hair = bool(((misses.max(1) > 0) & (misses.max(1) < _A_HAIR_DB)).any())
        pairs = zip(objective.limits, torch.as_tensor(spares).to(x.real).T, strict=True)
        return replace(objective, limits=[limit.with_spare(spare) for limit, spare in pairs])


def _spare(limit: Limit, nominal: float, with_errors: float) -> tuple[float, float]:
    """The margin that it needs, and by how much it misses now, both in dB."""
    if limit.key == "gain":
        ratios = np.array([nominal, limit.asked]).clip(1e-30) / max(with_errors, 1e-30)
        lost, missed = 10 * np.log10(ratios)
        return np.clip(lost + _GAIN_SAFETY_DB, 0, _MOST_GAIN_SPARE_DB), missed
    order = _IN_A_NULL if limit.key == "null_db" else _ELSEWHERE
    over_aim_db = np.array([nominal, with_errors]) - (limit.asked - _SAFETY_DB)
    own, both = 10 ** (over_aim_db * order / 20)
    left = max(1 - max(both - own, 0), 1e-9)
    return min(_SAFETY_DB - 20 / order * np.log10(left), _MOST_SPARE_DB), with_errors - limit.asked
