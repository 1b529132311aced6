"""The mean power in the nulls, over that of a focus."""

import copy
from functools import partial
from typing import Self

import torch
from torch import Tensor

from nfunroll._support.cost import Cost, beams_cost
from nfunroll._support.types import Bands, WithAdjoint
from nfunroll.operators.region import RegionPower
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real, foci_of, like, target_by_bin
from nfunroll.problem.zone import objective_unit
from nfunroll.scene.steering import Steering
from nfunroll.terms.cache import cached
from nfunroll.terms.focus_gain import Gains
from nfunroll.terms.limits import Limit
from nfunroll.terms.term import Evaluation, Stiff, Term

_MARGIN_DB = 0.03
_EVEN_SHARE = 0.02  # of the points' weights, spread evenly so that none is ever forgotten


class Nulls(Term):
    """The mean power over the points of all the nulls, scaled by that of a perfect focus."""

    name = "nulls"

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return bool(problem.nulls)

    def __init__(self, problem: Problem) -> None:
        self.region = _all_nulls(problem, tuple(problem.stop_bands))
        self.scale = self._scale(problem)
        self.stiff = Stiff(self.region.strongest_beams())
        beams, bins = self.region.beams, self.region.bins
        self.cost = beams_cost(beams, problem.antennas, problem.samples)
        self.cost += Cost(4 * beams * bins, beams**2 * bins)

    def evaluate(self, x: Tensor) -> Evaluation:
        return Evaluation(*self.region.evaluate(x))

    def retargeted(self, problem: Problem) -> Self:
        return self.replaced(scale=self._scale(problem))

    @staticmethod
    def _scale(problem: Problem) -> Tensor:
        if problem.foci is not None:
            bright = as_real(problem, problem.antennas * problem.samples / problem.foci.parts)
        else:
            bright = target_by_bin(problem).mean(0).amax(-1).clamp_min(problem.samples)
        return problem.null_weight * objective_unit(problem) / bright


class NullLimit(Limit):
    """The highest power in the nulls, over the weakest focus's or else the pattern's peak.

    A round sees only a weighted mean of the points. Between rounds the weights move to the
    highest points, as in Lawson's algorithm, and the mean's limit follows the peak's.
    """

    key, replaces = "null_db", Nulls
    error_order = 2  # a null is a mean over the band, in which errors add in power

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.nulls is not None
        strict = problem.nulls.strict
        # No band is left out, since what leaks into a stop band reaches a null too.
        self._region = _region_of([strict.steering], problem) if strict else _all_nulls(problem)
        self.margin_db = _MARGIN_DB + (strict.rise_db if strict else 0)
        self._share = 10 ** ((self.asked - self.margin_db) / 10)
        self._brightness = (_Grid if problem.foci is None else _Foci)(problem)
        self._mean_over_peak = as_real(problem, 1)
        self.stiffness = self._share**0.5

    def ratios(self, x: Tensor) -> WithAdjoint:
        """Return a ratio for each focus. Were their power taken as fixed, dimming would pay."""
        (mean, gradient), (bright, back) = self._region.evaluate(x), self._brightness(x)
        allowed = (self._share * self._mean_over_peak[:, None] * bright).clamp_min(1e-30)
        ratios = (mean[:, None] / allowed).clamp_min(1e-12).sqrt()

        def both_back(slopes: Tensor) -> Tensor:
            on_mean = (slopes / (ratios * allowed)).sum(-1)[:, None, None]
            return gradient * on_mean - back(slopes * ratios / bright.clamp_min(1e-30))

        return WithAdjoint(ratios, both_back)

    def shortfall_db(self, x: Tensor) -> Tensor:
        highest = self._region.powers(x).amax(-1)
        return self._shortfall_db(highest, self._brightness.calibrated(x), x)

    def calibrated(self, x: Tensor) -> tuple[Self, Tensor]:
        powers, shares = self._region.powers(x).clamp_min(1e-30), self._region.shares
        shares, highest = shares.repeat(len(x) // len(shares), 1), powers.amax(-1)
        heights, exists = powers / highest[:, None], (shares > 0).to(shares.dtype)
        shares = _normalized(shares * heights.sqrt()).lerp(_normalized(exists), _EVEN_SHARE)
        other = copy.copy(self)
        other._region = self._region.weighted(shares)
        other._brightness = self._brightness.calibrated(x)
        other._mean_over_peak = (shares * heights).sum(-1)
        return other, self._shortfall_db(highest, other._brightness, x)

    def _shortfall_db(self, highest: Tensor, brightness: "_Foci | _Grid", x: Tensor) -> Tensor:
        return 10 * (highest / (self._share * brightness(x).values.amin(-1))).log10()


class _Foci:
    """The power at each focus: (B, F)."""

    def __init__(self, problem: Problem) -> None:
        self._gains = Gains(problem)
        self._full = self._gains.full_power * as_real(problem, foci_of(problem).strengths)

    def __call__(self, x: Tensor) -> WithAdjoint:
        gains, back = self._gains(x)
        return WithAdjoint(gains * self._full, lambda slopes: back(slopes * self._full))

    def calibrated(self, x: Tensor) -> Self:
        return self


class _Grid:
    """The power in the cell that was the brightest when the round began: (B, 1)."""

    def __init__(self, problem: Problem) -> None:
        assert problem.nulls is not None
        grid = problem.nulls.strict.grid if problem.nulls.strict else None
        self._region = _region_of([problem.steering if grid is None else grid], problem)

    def __call__(self, x: Tensor) -> WithAdjoint:
        power, gradient = self._region.evaluate(x)
        return WithAdjoint(power[:, None], lambda slopes: gradient * slopes[..., None])

    def calibrated(self, x: Tensor) -> Self:
        powers, other = self._region.powers(x), copy.copy(self)
        brightest = torch.zeros_like(powers).scatter(1, powers.argmax(1, keepdim=True), 1)
        other._region = self._region.weighted(brightest)
        return other


def _region_of(steerings: list[Steering], problem: Problem, left_out: Bands = ()) -> RegionPower:
    return RegionPower(steerings, problem.samples, left_out, like(problem), problem.is_pulse)


def _all_nulls(problem: Problem, left_out: Bands = ()) -> RegionPower:
    build = partial(_region_of, problem.nulls or [], problem, left_out)
    return cached(problem, ("nulls", left_out), build)


def _normalized(shares: Tensor) -> Tensor:
    return shares / shares.sum(-1, keepdim=True)
