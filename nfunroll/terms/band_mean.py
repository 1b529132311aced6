"""The mismatch of the pattern's mean over the band: N·Σ_k w·(mean P − mean P̂)²."""

from typing import Self

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.types import Metrics
from nfunroll.operators.covariance_bound import lowest_mismatch
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real, grid_beam, target_by_bin, weights_on_cells
from nfunroll.problem.traits import uses_pattern
from nfunroll.scene.steering import is_narrowband
from nfunroll.terms.pattern import mean_level, mismatch_scale
from nfunroll.terms.term import Evaluation, PatternTerm


class BandMean(PatternTerm):
    """The mismatch of the mean pattern, which narrowband depends on X·Xᴴ alone."""

    name = "match=band_mean"

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return uses_pattern(problem) and problem.match == "band_mean"

    def __init__(self, problem: Problem) -> None:
        steering, weights = problem.steering, weights_on_cells(problem)
        self._samples = problem.samples
        self._weights = as_real(problem, 1).expand(problem.cells) if weights is None else weights
        is_one_matrix = is_narrowband(steering)
        self._narrow = steering if isinstance(steering, Tensor) and is_one_matrix else None
        self._beam = grid_beam(problem)
        self._aim(problem)
        if self._narrow is None:
            nanoseconds = 1.5 * problem.cells * problem.antennas * problem.samples
        else:
            nanoseconds = 0.2 * problem.antennas**2 * (problem.cells + problem.samples)
        self.cost = Cost(3 * problem.cells * problem.antennas, nanoseconds)

    def value(self, x: Tensor) -> Tensor:
        return self._samples * (self._error(x).square() @ self._weights)

    def evaluate(self, x: Tensor) -> Evaluation:
        return self._with_gradient(x, self._error(x), None)

    def overshoot(self, x: Tensor, excess: Tensor) -> Evaluation:
        return self._with_gradient(x, self._error(x), excess.reshape(-1, 1))

    def repeated(self, times: int) -> Self:
        if len(self.scale) == 1:
            return self
        scale, level = self.scale.repeat(times), self.level.repeat(times)
        return self.replaced(scale=scale, level=level, _target=self._target.repeat(times, 1))

    def retargeted(self, problem: Problem) -> Self:
        other = self.replaced()
        other._aim(problem)
        return other

    def metrics(self, x: np.ndarray, index: int) -> Metrics:
        if self._narrow is None:
            return {}
        steering = self._narrow.numpy(force=True).astype(complex)
        target = self._target[index].double().numpy(force=True)
        weights = self._weights.double().numpy(force=True)
        bound = self._samples * lowest_mismatch(steering, target, weights, self._samples)
        return {"mismatch_bound": bound}

    def _aim(self, problem: Problem) -> None:
        target = target_by_bin(problem).mean(0, keepdim=True)
        self._target, self.level = target[0], mean_level(target)
        self.scale = mismatch_scale(problem, target)

    def _error(self, x: Tensor) -> Tensor:
        """Return the mean pattern less its target, (B, K). Narrowband, the mean is a·X·Xᴴ·aᴴ."""
        if self._narrow is None:
            return self._beam.mean_pattern(x) - self._target
        return ((self._narrow @ (x @ x.mH)) * self._narrow.conj()).real.sum(-1) - self._target

    def _with_gradient(self, x: Tensor, error: Tensor, excess: Tensor | None) -> Evaluation:
        value = self._samples * (error.square() @ self._weights)
        aim = (error if excess is None else error - excess * self._target) * self._weights
        if self._narrow is None:
            return Evaluation(value, self._beam.gradient_of(x, aim))
        slope = self._narrow.mH @ (self._narrow * (self._samples * aim)[..., None])
        return Evaluation(value, torch.bmm(slope, x))
