"""The echoes that a verdict or a requirement looks at: their Doppler shifts and their delays.

A receiver's window opens with the period of a code that repeats. A moving target's phase ramp
jumps where that window wraps, so its sidelobes depend on its delay. A pulse has no wrap, but what
its shift moves past the band's edge is aliased, with a phase that depends on the delay's fraction.

The lower the sidelobes are, the more these effects count. So shifts and delays are sampled by one
rule: between two samples, a sidelobe may rise by no more than a share of the level that matters.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.chebyshev import chebyshev_points, from_nodes
from nfunroll.operators.nodes import doppler_peak_nodes
from nfunroll.problem import Problem, band_of
from nfunroll.problem.tensors import foci_of
from nfunroll.problem.zone import weighted_lags

_DENSEST_SHIFTS, _CLOSEST_DELAYS = 3, 1 / 8  # times `doppler_peak_nodes`, and in samples
# How far a correlation strays between two delays h apart, in steps of the wrap: at most so many
# times h² within a sample, where it is smooth, and √h over several, where it is a random walk.
_SMOOTH, _WALK = 2.0, 0.9
_CROWDING = 1.3  # more shifts, since they crowd toward the ends
# Over ±ν cycles a correlation is nearly a polynomial in the shift, of the degree π·ν plus this.
_EXTRA_DEGREE = 2.5
_STRETCH_SHARE = 0.1  # of the allowed rise, which is left to the model of the stretch
_MAIN_LOBE_DELAYS = 10
_LOWEST_LEVEL = 1e-9


@dataclass(frozen=True)
class Sampling:
    """How finely a problem's echoes are sampled.

    Attributes:
        level: the amplitude of the sidelobes that matter, over the main lobe's.
        rise: the share of that by which one may rise between the samples.
        chosen_shifts: the Doppler shifts to look at, in the place of those that the rule gives.
    """

    problem: Problem
    level: float
    rise: float
    chosen_shifts: np.ndarray | None = None

    @property
    def allowed(self) -> float:
        """The rise as an amplitude. A level above a random code's needs as much care as that."""
        return self.rise * min(max(self.level, _LOWEST_LEVEL), 2 / math.sqrt(self.problem.samples))

    @property
    def stretch_error(self) -> float:
        return _STRETCH_SHARE * self.allowed

    @property
    def shifts(self) -> np.ndarray:
        """The Doppler shifts (Q,) to look at, in cycles over the waveform.

        Where a correlation is linear in the shift, the two ends are enough.
        """
        if self.chosen_shifts is not None:
            return self.chosen_shifts
        doppler, samples = self.problem.doppler, self.problem.samples
        curvature = (math.pi * doppler) ** 2 / math.sqrt(samples)
        steps = min(
            math.ceil(_CROWDING * math.sqrt(curvature / self.allowed)),
            self._steps_for(degree=math.pi * doppler + _EXTRA_DEGREE),
            len(doppler_peak_nodes(doppler, _DENSEST_SHIFTS)) - 1,
        )
        return doppler * chebyshev_points(steps + 1)

    def _steps_for(self, degree: float) -> int:
        """Count the steps between which a polynomial rises by no more than `rise` (Bernstein)."""
        return math.ceil(degree * math.pi / (2 * math.sqrt(2 * self.rise)))

    def delays(self, first: float, last: float, count: int | None = None) -> np.ndarray:
        """Return the delays, in samples, that stand for all from `first` to `last`."""
        count = count or self.count_within(last - first)
        if self.problem.is_pulse and last >= first + 1:  # a whole sample later is the same again
            return first + np.arange(count) / count if count > 1 else np.array([first + 0.5])
        return np.linspace(first, last, count) if count > 1 else np.array([(first + last) / 2])

    def count_within(self, span: float) -> int:
        """Count the delays that a span of so many samples needs."""
        problem = self.problem
        if not problem.doppler:
            return 1
        span = min(span, 1) if problem.is_pulse else span
        steps = self.allowed / (2 * math.pi * problem.doppler / problem.samples)
        apart = max(min(math.sqrt(steps / _SMOOTH), 1), (steps / _WALK) ** 2, _CLOSEST_DELAYS)
        if problem.is_pulse:  # whose aliased part turns once over a sample, against the rest
            apart = max(apart, 1 / self._steps_for(degree=1))
        # The middle alone does for a span that is short, or for a pulse if a whole sample is.
        is_short = span <= apart * (1 if problem.is_pulse and apart >= 1 else min(apart, 1) / 2)
        is_a_circle = problem.is_pulse and span == 1
        return 1 if is_short else math.ceil(span / apart) + (not is_a_circle)


def rate_over_carrier(problem: Problem) -> float:
    """Return what turns a Doppler shift into a stretch. It is 0 where there is no carrier."""
    band = band_of(problem)
    return 0.0 if band is None else band.rate_hz / band.carrier_hz


def covered_delays(problem: Problem) -> tuple[float, float]:
    """Return the first and the last delay for signals that have no range of their own."""
    if problem.max_range_m is None or (band := band_of(problem)) is None:
        return 0.0, float(weighted_lags(problem)[-1])
    return 0.0, min(problem.max_range_m / band.range_per_sample_m, problem.samples)


def focus_delays(problem: Problem) -> Tensor | None:
    """Return each focus's delay in samples, (B or 1, F), if its sidelobes depend on the wrap."""
    if problem.is_pulse or not problem.doppler or problem.sidelobes_of != "foci":
        return None
    delays = foci_of(problem).delays
    return torch.as_tensor(delays, dtype=torch.float64) if len(delays) else None


def slabs_of(
    mix: Tensor, mesh_delays: np.ndarray, delays: np.ndarray, is_pulse: bool
) -> list[Tensor]:
    """Share out a spot's points among the delays at which it is looked at.

    Args:
        mix: (directions, ranges, K), from the spot's nodes to a mesh whose ranges are Chebyshev's
            points in 1/range.
        mesh_delays: those of its ranges, rising.
        delays: (C,), rising. A pulse's stand for fractions, which every range comes near.

    Returns:
        For each delay, the mix (P, K) to the points at that very range, and to those of the mesh
        that lie nearest to it.
    """
    if is_pulse or len(delays) == 1 or mix.shape[1] == 1:
        return [mix.flatten(0, 1)] * len(delays)
    between = torch.as_tensor(from_nodes(1 / mesh_delays, 1 / delays)).to(mix)
    on_delays = (between @ mix).unbind(1)
    nearest = np.abs(mesh_delays[1:-1, None] - delays).argmin(1)  # the ends are delays themselves
    return [
        torch.cat([on_delay, mix[:, 1 + np.flatnonzero(nearest == index)].flatten(0, 1)])
        for index, on_delay in enumerate(on_delays)
    ]


def for_main_lobes(delays: int) -> np.ndarray:
    """Pick those of so many delays at which a main lobe is measured. It hardly varies with them."""
    return np.linspace(0, delays - 1, min(delays, _MAIN_LOBE_DELAYS)).round().astype(int)
