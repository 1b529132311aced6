"""Sidelobes as a receiver sees them: of a code that repeats, under Doppler, or at the foci."""

import math
from typing import Self

from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll.operators.ambiguity_moves import power_sum_changes
from nfunroll.operators.norms import power_mean
from nfunroll.operators.phases import power
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real
from nfunroll.problem.traits import radar_sidelobe_keys, uses_sidelobes
from nfunroll.problem.zone import is_uniform, sidelobe_scale, signal_count
from nfunroll.terms.surface import Surface
from nfunroll.terms.term import Evaluation, SidelobeTerm

# W counts double at the foci, where 6 dB cost no gain that can be seen.
_AT_FOCI = 2
_AXES = (1, 2, 3, 4)  # shift, signal, signal and lag


class AmbiguitySidelobes(SidelobeTerm):
    """W as a mean over Doppler, or the number of sidelobes times their squared ℓp mean."""

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return uses_sidelobes(problem) and bool(radar_sidelobe_keys(problem))

    def __init__(self, problem: Problem) -> None:
        is_peak = problem.sidelobe_norm == "peak"
        self.name = " or ".join(radar_sidelobe_keys(problem))
        self._foci, self._surface = problem.foci, Surface(problem, is_peak)
        self.order, self.is_smooth = (math.inf if is_peak else 2), not is_peak
        self.is_at_foci = not self._surface.is_of_antennas
        self.scale = sidelobe_scale(problem) * (_AT_FOCI if self.is_at_foci else 1)
        squares = as_real(problem, problem.lag_weights).detach().square()
        self.coverage = squares.mean() / squares.max().clamp_min(1e-30)
        if is_uniform(problem):  # Welch's bound, which holds at every Doppler shift
            signals = signal_count(problem)
            self.floor = squares[0] * problem.samples**2 * signals * (signals - 1)
        self.cost = cost = self._surface.cost
        if problem.phase_levels:  # the table of moves
            moves = len(self._surface.shares) * self._surface.levels.numel()
            self.cost = Cost(5 * cost.entries, 3 * cost.nanoseconds + 200 * moves)

    def value(self, x: Tensor) -> Tensor:
        return self._norm(self._surface(x).values)[0]

    def evaluate(self, x: Tensor) -> Evaluation:
        values, back = self._surface(x)
        value, slopes = self._norm(values)
        return Evaluation(value, back(values * slopes))

    def with_order(self, order: float) -> Self:
        return self.replaced(order=order, is_smooth=order < math.inf)

    def retargeted(self, problem: Problem) -> Self:
        return type(self)(problem) if self.is_at_foci and problem.foci is not self._foci else self

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        surface, order = self._surface, self.order
        if not surface.is_of_antennas:  # one sample is a small part of what arrives
            return super().move_costs(x, deltas, here)
        # The value is count·(Σ share·(ω²·|A|²)^(p/2) / count)^(2/p). That sum is made 1 here.
        mean = (here.value / surface.count).maximum(1e-3 * surface.levels.max())
        weights = (surface.levels / mean[:, None, None, None, None]) ** (order / 2)
        weights = weights * surface.shares / surface.count
        before = (here.value / (surface.count * mean))[:, None, None] ** (order / 2)
        rise = power_sum_changes(surface.operator, surface.ramps, weights, int(order), x, deltas)
        after = (surface.count * mean)[:, None, None] * (before + rise).clamp_min(0) ** (2 / order)
        return after - here.value[:, None, None] - 4 * (here.gradient.conj() * deltas).real

    def _norm(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the value, and its derivative with respect to each |A|²."""
        surface, order = self._surface, self.order
        weights = surface.levels * surface.shares
        if order == 2:
            return (power(values) * weights).sum(_AXES), weights
        heights = power(values) * surface.levels
        value, slopes = power_mean(heights, surface.shares, surface.count, order)
        return value, slopes * weights
