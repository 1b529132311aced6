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
from nfunroll.problem.zone import weighted_lags

_DENSEST_SHIFTS, _CLOSEST_DELAYS = 3, 1 / 8  # times `doppler_peak_nodes`, and in samples
# How far a correlation strays between two delays h apart, in steps of the wrap: at most so many
# times h² within a sample, where it is smooth, and √h over several, where it is a random walk.
_SMOOTH, _WALK = 2.0, 0.9
_CROWDING = 1.3  # more shifts, since they crowd toward the ends
_STRETCH_SHARE = 0.1  # of the allowed rise, which is left to the model of the stretch
_LOWEST_LEVEL = 1e-9


@dataclass(frozen=True)
class Sampling:
    """How finely a problem's echoes are sampled.

    Attributes:
        level: the amplitude of the sidelobes that matter, over the main lobe's.
        rise: the share of that by which one may rise between the samples.
    """

    problem: Problem
    level: float
    rise: float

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
        doppler, samples = self.problem.doppler, self.problem.samples
        densest = doppler_peak_nodes(doppler, _DENSEST_SHIFTS)
        curvature = (math.pi * doppler) ** 2 / math.sqrt(samples)
        steps = math.ceil(_CROWDING * math.sqrt(curvature / self.allowed))
        if steps + 1 >= len(densest):
            return densest
        return doppler * chebyshev_points(max(steps, 1) + 1)

    def delays(self, first: float, last: float, count: int | None = None) -> np.ndarray:
        """Return the delays, in samples, that stand for all from `first` to `last`."""
        last = min(last, first + 1) if self.problem.is_pulse else last
        count = count or self.count_within(last - first)
        return np.linspace(first, last, count) if count > 1 else np.array([(first + last) / 2])

    def count_within(self, span: float) -> int:
        """Count the delays that a span of so many samples needs."""
        problem = self.problem
        if not problem.doppler:
            return 1
        span = min(span, 1) if problem.is_pulse else span
        steps = self.allowed / (2 * math.pi * problem.doppler / problem.samples)
        apart = max(min(math.sqrt(steps / _SMOOTH), 1), (steps / _WALK) ** 2, _CLOSEST_DELAYS)
        # The middle alone does for a span that is short, or for a pulse if a whole sample is.
        is_short = span <= apart * (1 if problem.is_pulse and apart >= 1 else min(apart, 1) / 2)
        return 1 if is_short else math.ceil(span / apart) + 1


def rate_over_carrier(problem: Problem) -> float:
    """Return what turns a Doppler shift into a stretch. It is 0 where there is no carrier."""
    band = band_of(problem)
    return 0.0 if band is None else band.rate_hz / band.carrier_hz


def zone_delays(problem: Problem) -> tuple[float, float]:
    """Return the first and the last delay for signals that have no range of their own."""
    return 0.0, float(weighted_lags(problem)[-1])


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
