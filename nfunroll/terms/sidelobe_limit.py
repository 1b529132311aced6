"""`require.sidelobes_db` and `require.outside_db`."""

import math

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.tracing import has_values
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.phases import power
from nfunroll.problem import Problem
from nfunroll.problem.echoes import Sampling
from nfunroll.problem.tensors import as_real
from nfunroll.problem.zone import lags_outside, main_lobe_lags, random_wisl, signed_lags
from nfunroll.terms.echo_surface import EchoSurface
from nfunroll.terms.limits import Limit
from nfunroll.terms.surface import Signals, without_main_lobes
from nfunroll.terms.term import SidelobeTerm, Term

_FIRST_WEIGHT = 6  # on W/W₀
_MARGIN_DB, _SAMPLED_MARGIN_DB = 0.02, 0.2  # the latter where a level lies between nodes or bins
_WINDOWED_DB = -2  # over the limit, so that a profile's floor stays under it between the lags too
# The share of the limit by which a sidelobe may rise between the echoes that are descended on, and
# between those that each round is checked on.
_RISE, _CHECKED_RISE = 0.06, 0.012


class SidelobeLimit(Limit):
    """Every weighted sidelobe ω·|A|/N of every echo, at any allowed speed.

    A receiver that windows the band adds half of each neighbour to a lag. Sidelobes that all sit on
    the limit can line up, and its floor is then 6 dB higher. At the foci that sum is held down too.
    Where the samples come faster than the band there is no window, and all between the lags counts.
    """

    key = "sidelobes_db"
    replaces: type[Term] | None = SidelobeTerm
    _holds_floor = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        weights, level_db = self._weights(problem), self.asked
        signals = Signals(problem)
        samples = problem.samples
        lags, squares = signed_lags(problem, weights)
        level = 10 ** (level_db / 20) / (float(weights.max()) or 1 if has_values(weights) else 1)
        self._surface = self._checked = EchoSurface(signals, Sampling(problem, level, _RISE), lags)
        if problem.doppler or signals.boxes or problem.oversampling > 1:
            self._checked = EchoSurface(
                signals, Sampling(problem, level, _CHECKED_RISE), lags, True
            )
        surface = self._surface
        self.margin_db = _SAMPLED_MARGIN_DB if surface.is_sampled else _MARGIN_DB
        self.cost = Cost(self._checked.cost.entries, surface.cost.nanoseconds)
        self._holds_floor &= not signals.are_of_antennas and problem.oversampling == 1
        highest = samples * 10 ** ((level_db - self.margin_db) / 20)
        self._factors, self._on_checked = (
            _weights_on(each, problem, lags, squares.sqrt()) / highest
            for each in (surface, self._checked)
        )
        # A sidelobe that is near its highest counts about so many times.
        repeats = surface.cases * math.sqrt(surface.points) * len(surface.offsets)
        self.stiffness = _FIRST_WEIGHT * highest**2 / (repeats * random_wisl(problem, weights))
        gaps = np.diff(lags, prepend=lags[-1] - samples * (not problem.is_pulse))
        self._on_earlier = as_real(problem, (gaps == 1) / 2)

    def ratios(self, x: Tensor) -> WithAdjoint:
        values, back = self._surface(x)
        plain = values * self._factors
        if not self._holds_floor:
            return WithAdjoint(
                plain.flatten(1), lambda s: back(s.view(plain.shape) * self._factors)
            )

        def both_back(slopes: Tensor) -> Tensor:
            on_plain, on_windowed = slopes.reshape(len(x), 2, *plain.shape[1:]).unbind(1)
            return back((on_plain + self._windowed(on_windowed)) * self._factors)

        return WithAdjoint(torch.stack([plain, self._windowed(plain)], 1).flatten(1), both_back)

    def shortfall_db(self, x: Tensor) -> Tensor:
        return 10 * power(self._checked(x).values * self._on_checked).flatten(1).amax(-1).log10()

    @staticmethod
    def _weights(problem: Problem) -> Tensor:
        return problem.lag_weights.detach()

    def _windowed(self, by_lag: Tensor) -> Tensor:
        """Return the correlation under Hann's window. This map is its own adjoint."""
        neighbours = by_lag.roll(1, -1) * self._on_earlier + (by_lag * self._on_earlier).roll(
            -1, -1
        )
        return (by_lag + neighbours) * 10 ** (-_WINDOWED_DB / 20)


class OutsideLimit(SidelobeLimit):
    """The same on the lags that have no weight, where there is no floor to keep."""

    key, replaces, _holds_floor = "outside_db", None, False

    @staticmethod
    def _weights(problem: Problem) -> Tensor:
        return lags_outside(problem).double()


def _weights_on(surface: EchoSurface, problem: Problem, lags: list[int], weights: Tensor) -> Tensor:
    """Return ω for each (echo, reference, lag). Between two lags it is the lower of theirs."""
    samples, signed = problem.samples, np.array(lags)
    apart = np.abs(signed) if problem.is_pulse else np.minimum(signed, samples - signed)
    on_lags = without_main_lobes(problem, weights, apart <= main_lobe_lags(problem))
    following = np.diff(lags, append=lags[0] + samples * (not problem.is_pulse)) == 1
    between = on_lags.minimum(on_lags.roll(-1, -1)) * as_real(problem, following)
    each = torch.stack([between if offset else on_lags for offset in surface.offsets], 2)
    return each.flatten(1, 2).repeat_interleave(surface.points, 0)
