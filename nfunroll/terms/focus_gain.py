"""The gain at each focus, and nothing of the grid: the mean of (wanted − gain)²."""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll._support.cost import Cost, beams_cost
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import PULSE_BINS
from nfunroll.problem import Problem
from nfunroll.problem.parts import Spots
from nfunroll.problem.tensors import as_real, foci_of
from nfunroll.problem.traits import uses_pattern
from nfunroll.problem.zone import objective_unit
from nfunroll.terms.boxes import Boxes
from nfunroll.terms.cache import arrivals_of
from nfunroll.terms.limits import Limit
from nfunroll.terms.term import Evaluation, PatternTerm

_ORDER, _DARK = 24, 0.01  # the gain that is added to each, so that one dark point does not rule
_CENTRE_SHARE = 0.04
_BOX_MARGIN_DB, _BOX_ROOM = 0.03, 0.004
_SAFETY_DB = 0.01  # so that another draw of arrays with errors agrees
_MOST_SPARE_DB = 2.5
_REACH = 0.05  # of the gain that is asked, by which a round tries to raise the lowest


class Gains:
    """The mean power at each focus over the whole band, over its share of a perfect focus.

    Under a requirement a pulse is taken as one. Else it is taken on its N bins, as the paper does.
    """

    def __init__(self, problem: Problem, to: str = "centres") -> None:
        foci = foci_of(problem)
        pulse = PULSE_BINS if problem.is_pulse and problem.require else None
        self._arrivals = arrivals = arrivals_of(problem, pulse, to)
        self.full_power = problem.antennas * problem.samples / foci.parts
        on_each_bin = 1 / arrivals.bins / self.full_power
        self._on_bins = as_real(problem, np.full(arrivals.bins, on_each_bin))
        entries = 3 * arrivals.points * arrivals.beams * arrivals.bins
        self.cost = Cost(entries) + beams_cost(arrivals.beams, problem.antennas, problem.samples)

    def __call__(self, x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """Return the gains (B, F), and the map from ∂f/∂gain to the gradient of f."""
        spectra = self._arrivals.spectra(x)

        def back(slopes: Tensor) -> Tensor:
            return self._arrivals.back(spectra * (slopes[..., None] * (self._on_bins / 2)))

        return power(spectra) @ self._on_bins, back


class BoxGains(Gains):
    """The same at each point of each spot: (B, F·P)."""

    def __init__(self, problem: Problem, spots: Spots, for_checks: bool = False) -> None:
        super().__init__(problem, "nodes")
        self.boxes = Boxes(problem, spots, for_checks)

    def __call__(self, x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        spectra, mix = self._arrivals.spectra(x), self.boxes.mix(len(x))
        weighted = spectra * self._on_bins

        def back(slopes: Tensor) -> Tensor:
            return self._arrivals.back((mix.mH @ (mix * slopes[..., None] / 2)) @ weighted)

        return ((mix @ (weighted @ spectra.mH)) * mix.conj()).real.sum(-1), back


class LowestGains(BoxGains):
    """A smooth surrogate for each spot's lowest, (B, F): the ℓp mean of 1/gain, inverted.

    The centre has a small say too. Else it would give up much for little at the edges, and it is
    what a null is set against.
    """

    def __call__(self, x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        gains, back = super().__call__(x)
        gains = gains.unflatten(1, (self.boxes.foci, -1)).clamp_min(0) + _DARK
        logs = -_ORDER * gains.log()
        lowest = ((math.log(self.boxes.points) - logs.logsumexp(-1)) / _ORDER).exp()
        on_points = logs.softmax(-1) * lowest[..., None] / gains
        on_centre = pad(torch.ones_like(gains[..., :1]), (0, self.boxes.points - 1))
        on_points = on_points.lerp(on_centre, _CENTRE_SHARE)
        aim = lowest.lerp(gains[..., 0], _CENTRE_SHARE) - _DARK
        return aim, lambda slopes: back((slopes[..., None] * on_points).flatten(1))


class FocusGain(PatternTerm):
    """The mean over the foci of (gain − wanted)². A spot's gain is its lowest, smoothed."""

    name = "match=foci"

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return uses_pattern(problem) and problem.match == "foci"

    def __init__(self, problem: Problem) -> None:
        self._foci = foci_of(problem)
        spots = self._foci.spots
        self._gains = Gains(problem) if spots is None else LowestGains(problem, spots)
        self._wanted = as_real(problem, self._foci.gains)
        self.scale = objective_unit(problem)
        self.level = as_real(problem, problem.samples)
        self.cost = self._gains.cost

    def value(self, x: Tensor) -> Tensor:
        return (self._gains(x)[0] - self._wanted).square().mean(-1)

    def evaluate(self, x: Tensor) -> Evaluation:
        return self.overshoot(x, torch.zeros_like(self.scale))

    def overshoot(self, x: Tensor, excess: Tensor) -> Evaluation:
        gains, back = self._gains(x)
        error = gains - self._wanted
        aim = error - excess.reshape(-1, 1) * self._wanted
        return Evaluation(error.square().mean(-1), back(aim * (2 / len(self._wanted))))

    def retargeted(self, problem: Problem) -> Self:
        return self if problem.foci is self._foci else type(self)(problem)


class GainLimit(Limit):
    """Every focus at `gain` or above. Its ratio is 2 − gain/asked, which stays finite.

    A round aims only a little above the lowest gain that it starts from. Were every point of a spot
    below the aim, the round would raise their mean, at the cost of the lowest.
    """

    key = "gain"
    margin_db = 0.004
    room = 0.001
    yields = True
    stiffness = 3.0

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._gains = self._checked = Gains(problem)
        self._out_of_reach: Tensor | float = 0.0
        if spots := foci_of(problem).spots:
            self._gains = BoxGains(problem, spots)
            self._checked = BoxGains(problem, spots, True)
            self.margin_db, self.room = _BOX_MARGIN_DB, _BOX_ROOM

    def ratios(self, x: Tensor) -> WithAdjoint:
        gains, back = self._gains(x)
        ratios = 2 - self._out_of_reach - gains / self.asked
        return WithAdjoint(ratios, lambda slopes: back(slopes * (-2 / self.asked)))

    def calibrated(self, x: Tensor) -> tuple[Self, Tensor]:
        other, shortfall_db = copy.copy(self), self.shortfall_db(x)
        missing = 2 - self.radius(self.spare_db) - self.level(shortfall_db) / self.asked
        other._out_of_reach = (missing - _REACH).clamp_min(0)[:, None]
        return other, shortfall_db

    def shortfall_db(self, x: Tensor) -> Tensor:
        lowest = self._checked(x)[0].amin(-1).clamp_min(1e-30)
        return 10 * (self.asked / lowest).log10() + self.margin_db

    def radius(self, spare_db: Tensor | float) -> Tensor | float:
        return 2 - 10 ** (spare_db / 10)

    def level(self, shortfall_db: Tensor) -> Tensor:
        return self.asked * 10 ** ((self.margin_db - shortfall_db) / 10)

    def allowance(self, nominal: float, with_errors: float) -> tuple[float, float]:
        ratios = np.array([nominal, self.asked]).clip(1e-30) / max(with_errors, 1e-30)
        lost_db, missed_db = 10 * np.log10(ratios)
        return np.clip(lost_db + _SAFETY_DB, 0, _MOST_SPARE_DB), missed_db
