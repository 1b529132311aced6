"""`require.sidelobes_db` and `require.outside_db`."""

import copy
import math
from typing import Self

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.tracing import has_values
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import first_minima
from nfunroll.problem import Problem
from nfunroll.problem.echoes import Sampling, covered_delays, for_main_lobes, slabs_of
from nfunroll.problem.spots import stacked
from nfunroll.problem.tensors import as_real, foci_of
from nfunroll.problem.traits import depends_on_range
from nfunroll.problem.zone import (
    lags_outside,
    random_wisl,
    signal_count,
    signed_lags,
    widest_main_lobe,
)
from nfunroll.terms.limits import Limit
from nfunroll.terms.signals import Signals
from nfunroll.terms.surface import Echoes, Surface, SurfaceOverDelays, without_main_lobes
from nfunroll.terms.term import SidelobeTerm, Term

_FIRST_WEIGHT = 6  # on W/W₀
_MARGIN_DB, _SAMPLED_MARGIN_DB = 0.02, 0.2  # the latter where a level lies between nodes or bins
_WINDOWED_DB = -2  # over the limit, so that a profile's floor stays under it between the lags too
# The share of the limit by which a sidelobe may rise between the echoes that are descended on, and
# between those that each round is checked on.
_RISE, _CHECKED_RISE = 0.06, 0.012
_FRACTIONS = 3, 8  # of a lag, that are descended on and that are checked, where they count
_FEW_DELAYS = 8
_USUAL_LEVEL_DB = -50  # that echoes are sampled for, where none is required
# The weakest main lobe that is descended on and that is checked, over that at rest. A descent
# would give up all the other speeds for one at which the main lobe vanishes.
_WEAKEST_MAIN_LOBE = 0.1, 1e-6


class SidelobeLimit(Limit):
    """Every weighted sidelobe of every echo over its main lobe, at any allowed speed.

    A receiver that windows the band adds half of each neighbour to a lag. Sidelobes that all sit on
    the limit can line up, and its floor is then 6 dB higher. At the foci that sum is held down too.
    Where the samples come faster than the band there is no window, and all between the lags counts.
    """

    key = "sidelobes_db"
    replaces: type[Term] | None = SidelobeTerm
    _holds_floor = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        weights, signals, samples = self._weights(problem), Signals(problem), problem.samples
        heaviest = float(weights.max()) or 1 if has_values(weights) else 1
        level = 10 ** (self.asked / 20) / heaviest
        sampling = Sampling(problem, level, _RISE)
        self._descended = self._checked = _Sidelobes(signals, sampling, weights)
        if problem.doppler or signals.boxes or problem.oversampling > 1:
            finer = Sampling(problem, level, _CHECKED_RISE)
            self._checked = _Sidelobes(signals, finer, weights, for_checks=True)
        surface = self._descended.surface
        self.margin_db = _SAMPLED_MARGIN_DB if surface.is_sampled else _MARGIN_DB
        self.cost = Cost(self._checked.cost.entries, self._descended.cost.nanoseconds)
        self._holds_floor &= not signals.are_of_antennas and problem.oversampling == 1
        self._highest = samples * 10 ** ((self.asked - self.margin_db) / 20)
        self._factors = self._descended.weights / self._highest
        # A sidelobe that is near its highest counts about so many times.
        repeats = surface.cases * math.sqrt(surface.points) * len(surface.offsets)
        random_level = repeats * random_wisl(problem, weights)
        self.stiffness = _FIRST_WEIGHT * self._highest**2 / random_level
        lags = self._descended.lags
        gaps = np.diff(lags, prepend=lags[-1] - samples * (not problem.is_pulse))
        self._on_earlier = as_real(problem, (gaps == 1) / 2)

    def ratios(self, x: Tensor) -> WithAdjoint:
        values, back = self._descended.surface(x)
        plain = values * self._factors
        if not self._holds_floor:
            shape = plain.shape
            return WithAdjoint(plain.flatten(1), lambda on: back(on.view(shape) * self._factors))

        def both_back(slopes: Tensor) -> Tensor:
            on_plain, on_windowed = slopes.reshape(len(x), 2, *plain.shape[1:]).unbind(1)
            return back((on_plain + self._windowed(on_windowed)) * self._factors)

        return WithAdjoint(torch.stack([plain, self._windowed(plain)], 1).flatten(1), both_back)

    def calibrated(self, x: Tensor) -> tuple[Self, Tensor]:
        """Take the main lobes' heights and widths from x. They change little within a round."""
        other = copy.copy(self)
        other._factors = self._descended.weights_for(x) / self._highest
        return other, self.shortfall_db(x)

    def shortfall_db(self, x: Tensor) -> Tensor:
        return self._checked.highest_db(x) - self.asked + self.margin_db

    @staticmethod
    def _weights(problem: Problem) -> Tensor:
        return problem.lag_weights.detach()

    def _windowed(self, by_lag: Tensor) -> Tensor:
        """Return the correlation under Hann's window. This map is its own adjoint."""
        earlier = by_lag.roll(1, -1) * self._on_earlier
        later = (by_lag * self._on_earlier).roll(-1, -1)
        return (by_lag + earlier + later) * 10 ** (-_WINDOWED_DB / 20)


class OutsideLimit(SidelobeLimit):
    """The same on the lags that have no weight, where there is no floor to keep."""

    key, replaces, _holds_floor = "outside_db", None, False

    @staticmethod
    def _weights(problem: Problem) -> Tensor:
        return lags_outside(problem).double()


def sidelobe_level_db(problem: Problem, x: Tensor) -> Tensor:
    """Return the highest weighted sidelobe of waveforms (M, N) or (B, M, N), as a limit sees it."""
    level = 10 ** (problem.require.get("sidelobes_db", _USUAL_LEVEL_DB) / 20)
    sampling, rows = Sampling(problem, level, _CHECKED_RISE), x.reshape(-1, *x.shape[-2:])
    sidelobes = _Sidelobes(Signals(problem), sampling, problem.lag_weights, for_checks=True)
    return sidelobes.highest_db(rows).reshape(x.shape[:-2])


class _Sidelobes:
    """The surface of some sampled echoes, and the factor with which each of its values counts.

    Attributes:
        weights: ω of each (echo, reference, lag). Between two lags it is the lower of theirs.
    """

    def __init__(
        self, signals: Signals, sampling: Sampling, weights: Tensor, for_checks: bool = False
    ) -> None:
        problem, samples = sampling.problem, sampling.problem.samples
        self._signals, self._count, self._samples = signals, signal_count(problem), samples
        self.lags, squares = signed_lags(problem, weights)
        delays, mix = _delays_and_mix(signals, sampling, for_checks)
        fractions = 1 if problem.oversampling == 1 else _FRACTIONS[for_checks]
        echoes = Echoes(sampling.shifts, delays, mix, sampling.stretch_error, fractions)
        has_many_delays = depends_on_range(problem) and delays.shape[1] > _FEW_DELAYS
        self.surface = surface = (
            SurfaceOverDelays(problem, self.lags, echoes)
            if has_many_delays and fractions == 1
            else Surface(problem, signals, self.lags, echoes)
        )
        self.cost = surface.cost + surface.cost_of_values

        lags, wraps = np.array(self.lags), not problem.is_pulse
        on_lags = without_main_lobes(problem, squares.sqrt(), lags == 0)
        has_next = np.diff(lags, append=lags[0] + samples * wraps) == 1
        between = on_lags.minimum(on_lags.roll(-1, -1)) * as_real(problem, has_next)
        each = torch.stack([between if offset else on_lags for offset in surface.offsets], 2)
        self.weights = each.flatten(1, 2).repeat_interleave(surface.points, 0)

        places = np.abs(lags + surface.offsets[:, None])
        self._places = as_real(problem, np.minimum(places, samples - places) if wraps else places)
        self._widest, self._weakest = widest_main_lobe(problem), _WEAKEST_MAIN_LOBE[for_checks]
        self._is_pulse, self._at_lag_0 = problem.is_pulse, None
        if problem.doppler:
            few_delays = delays[:, for_main_lobes(delays.shape[1]).tolist()]
            plain = Echoes(echoes.shifts, few_delays, error=echoes.error)
            self._at_lag_0 = Surface(problem, signals, [0], plain)

    def highest_db(self, x: Tensor) -> Tensor:
        levels = self.surface(x).values * (self.weights_for(x) / self._samples)
        return 10 * power(levels).flatten(1).amax(-1).log10()

    def weights_for(self, x: Tensor) -> Tensor:
        """Return the weights over x's main lobes at each speed, with 0 within those main lobes."""
        weights, points, fractions = self.weights, self.surface.points, len(self.surface.offsets)
        if self._widest:
            signals = self._signals(x).values[:, : self._count]
            ends = first_minima(signals, self._is_pulse, self._widest)  # (rows, S)
            is_own = torch.eye(self._count, dtype=torch.bool, device=x.device)[..., None, None]
            is_within = is_own & (self._places < ends[:, :, None, None, None])
            weights = weights * ~is_within.flatten(2, 3).repeat_interleave(points, 1)[:, None, None]
        if self._at_lag_0 is not None:
            own_outputs = self._at_lag_0(x).values[..., 0].diagonal(0, 3, 4)  # (rows, C, Q, S)
            heights = (own_outputs.abs().amin(1, True) / self._samples).clamp_min(self._weakest)
            weaker = heights.unsqueeze(-1).minimum(heights.unsqueeze(-2))
            weaker = weaker.repeat_interleave(points, -2).repeat_interleave(fractions, -1)
            weights = weights / weaker.unsqueeze(-1)
        return weights


def _delays_and_mix(
    signals: Signals, sampling: Sampling, for_checks: bool
) -> tuple[Tensor, Tensor | None]:
    """Return each signal's delays (B, C, K or 1), and any spots' mix at each, (B, C, F·P, K)."""
    problem = sampling.problem
    if signals.are_of_antennas or not len(foci_of(problem).delays):
        return torch.as_tensor(sampling.delays(*covered_delays(problem)))[None, :, None], None
    foci = foci_of(problem)
    centres = torch.as_tensor(foci.delays, dtype=torch.float64)[:, None]
    if foci.spots is None:
        return centres, None
    meshes = [[box[for_checks] for box in boxes] for boxes in foci.spots.meshes]
    count = max(sampling.count_within(np.ptp(ranges)) for boxes in meshes for ranges, _ in boxes)
    offsets, mixes = [], []  # the offsets are from the centre, which an exported program moves
    for boxes in meshes:
        each = [sampling.delays(ranges[0], ranges[-1], count) for ranges, _ in boxes]
        pairs = list(zip(boxes, each, strict=True))
        offsets.append([delays - ranges[[0, -1]].mean() for (ranges, _), delays in pairs])
        slabs = [slabs_of(mix, ranges, delays, problem.is_pulse) for (ranges, mix), delays in pairs]
        mixes.append(stacked([stacked(of_a_spot) for of_a_spot in slabs]).transpose(0, 1))
    delays = centres + centres.new_tensor(np.array(offsets)).mT
    return delays @ foci.spots.owners.to(delays).mT, stacked(mixes).flatten(2, 3)
