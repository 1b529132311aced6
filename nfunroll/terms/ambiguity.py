"""Sidelobes as a receiver sees them: of a code that repeats, under Doppler, or at the foci."""

import math
from typing import Self

import numpy as np
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll.operators.ambiguity_moves import power_sum_changes
from nfunroll.operators.nodes import doppler_mean_nodes, doppler_peak_nodes
from nfunroll.operators.norms import power_mean
from nfunroll.operators.phases import power
from nfunroll.problem import Problem
from nfunroll.problem.echoes import focus_delays
from nfunroll.problem.tensors import as_real, foci_of
from nfunroll.problem.traits import radar_sidelobe_keys, uses_sidelobes
from nfunroll.problem.zone import is_uniform, sidelobe_scale, signal_count, signed_lags
from nfunroll.terms.signals import Signals
from nfunroll.terms.surface import Echoes, Surface, without_main_lobes
from nfunroll.terms.term import Evaluation, SidelobeTerm

# W counts double at the foci, where 6 dB cost no gain that can be seen.
_AT_FOCI = 2
_AXES = (1, 2, 3, 4, 5)  # delay, shift, echo, signal and lag


class AmbiguitySidelobes(SidelobeTerm):
    """W as a mean over Doppler, or the number of sidelobes times their squared ℓp mean.

    The echo of a code that repeats has each focus's true delay. At the antennas it has none.
    """

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return uses_sidelobes(problem) and bool(radar_sidelobe_keys(problem))

    def __init__(self, problem: Problem) -> None:
        is_peak = problem.sidelobe_norm == "peak"
        self.name = " or ".join(radar_sidelobe_keys(problem))
        self._foci, signals = problem.foci, Signals(problem)
        self.order, self.is_smooth = (math.inf if is_peak else 2), not is_peak
        self.is_at_foci = not signals.are_of_antennas
        self.scale = sidelobe_scale(problem) * (_AT_FOCI if self.is_at_foci else 1)
        squares = as_real(problem, problem.lag_weights).detach().square()
        self.coverage = squares.mean() / squares.max().clamp_min(1e-30)
        if is_uniform(problem):  # Welch's bound, which holds at every Doppler shift
            count = signal_count(problem)
            self.floor = squares[0] * problem.samples**2 * count * (count - 1)

        shifts, shares = doppler_mean_nodes(problem.doppler)
        if is_peak:
            shifts = doppler_peak_nodes(problem.doppler)
            shares = np.full(len(shifts), 1 / len(shifts))
        lags, squares = signed_lags(problem)
        self._surface = surface = Surface(problem, signals, lags, _echoes(problem, shifts))
        levels = without_main_lobes(problem, squares, np.array(lags) == 0)
        self._count = (levels > 0).sum().clamp_min(1)
        self._levels = levels.repeat_interleave(surface.points, 0)  # ω² of (echo, signal, lag)
        self._shares = as_real(problem, shares / surface.points)[:, None, None, None]
        self.cost = cost = surface.cost
        if signals.boxes is not None:
            self.cost += Cost(nanoseconds=surface.cost_of_values.nanoseconds)
        if problem.phase_levels:  # the table of moves
            moves = len(shifts) * self._levels.numel()
            self.cost = Cost(5 * cost.entries, 3 * self.cost.nanoseconds + 200 * moves)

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
        if self.is_at_foci:  # one sample is a small part of what arrives
            return super().move_costs(x, deltas, here)
        # The value is count·(Σ share·(ω²·|A|²)^(p/2) / count)^(2/p). That sum is made 1 here.
        mean = (here.value / self._count).maximum(1e-3 * self._levels.max())
        weights = (self._levels / mean[:, None, None, None, None]) ** (order / 2)
        weights = weights * self._shares / self._count
        before = (here.value / (self._count * mean))[:, None, None] ** (order / 2)
        rise = power_sum_changes(surface.operator, surface.ramps, weights, int(order), x, deltas)
        after = (self._count * mean)[:, None, None] * (before + rise).clamp_min(0) ** (2 / order)
        return after - here.value[:, None, None] - 4 * (here.gradient.conj() * deltas).real

    def _norm(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the value, and its derivative with respect to each |A|²."""
        order, weights = self.order, self._levels * self._shares
        if order == 2:
            return (power(values) * weights).sum(_AXES), weights
        heights = power(values) * self._levels
        value, slopes = power_mean(heights, self._shares, self._count, order)
        return value, slopes * weights


def _echoes(problem: Problem, shifts: np.ndarray) -> Echoes:
    """Return the objective's echoes. All the points of a spot take the delay of its centre."""
    if problem.sidelobes_of == "antennas":
        return Echoes(shifts)
    foci, delays = foci_of(problem), focus_delays(problem)
    if foci.spots is None:
        return Echoes(shifts, None if delays is None else delays[:, None])
    at_nodes = None if delays is None else delays[:, None] @ foci.spots.owners.to(delays).mT
    return Echoes(shifts, at_nodes, foci.spots.points.flatten(1, 2)[:, None])
