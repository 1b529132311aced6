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

# The errors' amplitude adds to the design's as an ℓp norm does: between in phase and in power.
_ORDER = 1.5
_SAFETY_DB, _GAIN_SAFETY_DB = 0.3, 0.01  # so that another draw of arrays agrees
_MOST_SPARE_DB, _MOST_GAIN_SPARE_DB, _A_HAIR_DB = 12, 2.5, 1


class Margins:
    """It asks the judge, with the very arrays that the verdict will rest on.

    Attributes:
        miss_by_a_hair: whether a waveform did, when the margins were last found.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.miss_by_a_hair = problem, False
        self._errors = drawn_errors(problem, Tolerances(**problem.tolerances).draws)
        judges = (Judge.of(problem, index) for index in range(max(problem.batch_shape, default=1)))
        self._arrays = [Arrays(judge.in_the_air() or judge) for judge in judges]

    def found(self, objective: Objective, x: Tensor) -> Objective:
        """With each limit's margin for each of the waveforms x."""
        if not has_values(x):
            return objective
        nominal = objective.reached(objective.shortfalls(x)).double().numpy(force=True)
        spares, misses = np.empty((2, *nominal.shape))
        for row, own in enumerate(x):
            figures = self._arrays[row % len(self._arrays)].figures(as_array(own), self._errors)
            for column, limit in enumerate(objective.limits):
                levels = (
                    nominal[row, column],
                    at_share(limit.key, figures[limit.key], self._problem),
                )
                of_kind = _for_gain if limit.key == "gain" else _for_level
                spares[row, column], misses[row, column] = of_kind(*levels, limit.asked)
        self.miss_by_a_hair = bool(((misses.max(1) > 0) & (misses.max(1) < _A_HAIR_DB)).any())
        pairs = zip(objective.limits, torch.as_tensor(spares).to(x.real).T, strict=True)
        return replace(objective, limits=[limit.with_spare(spare) for limit, spare in pairs])


def _for_level(nominal_db: float, with_errors_db: float, asked_db: float) -> tuple[float, float]:
    """The margin that it needs, and by how much it misses now."""
    over_aim = np.array([nominal_db, with_errors_db]) - (asked_db - _SAFETY_DB)
    nominal, with_errors = 10 ** (over_aim * _ORDER / 20)
    left = max(1 - max(with_errors - nominal, 0), 1e-9)
    return min(_SAFETY_DB - 20 / _ORDER * np.log10(left), _MOST_SPARE_DB), with_errors_db - asked_db


def _for_gain(nominal: float, with_errors: float, asked: float) -> tuple[float, float]:
    lost_db, missed_db = 10 * np.log10(
        np.array([nominal, asked]).clip(1e-30) / max(with_errors, 1e-30)
    )
    return np.clip(lost_db + _GAIN_SAFETY_DB, 0, _MOST_GAIN_SPARE_DB), missed_db
