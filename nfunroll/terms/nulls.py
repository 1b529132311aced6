"""The mean power in the nulls, over that of a focus."""

import copy
from typing import Self

from torch import Tensor

from nfunroll._support.types import WithAdjoint
from nfunroll.operators.region import Region
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real, grid_beam, like, target_by_bin
from nfunroll.problem.zone import objective_unit
from nfunroll.terms.focus_gain import Gains
from nfunroll.terms.limits import Limit, root_ratio
from nfunroll.terms.term import Evaluation, Stiff, Term

_MARGIN_DB = 0.03
_EVEN_SHARE = 0.02  # of the points' weights, spread evenly so that none is ever forgotten


class Nulls(Term):
    name = "nulls"

    def __init__(self, problem: Problem) -> None:
        assert problem.nulls is not None
        self.region = Region(
            problem.nulls, problem.samples, problem.stop_bands, like(problem), problem.is_pulse
        )
        self.scale, self.stiff = self._scale(problem), Stiff(self.region.strongest_beams())
        beams, bins = self.region.beams, self.region.bins
        self.memory = 4 * beams * bins
        self.nanoseconds = (2 + 0.15 * beams) * problem.antennas * problem.samples + beams**2 * bins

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

    def __init__(self, problem: Problem, term: Nulls, depth_db: float) -> None:
        assert problem.nulls is not None
        aim_db = depth_db - problem.nulls.rise_db - _MARGIN_DB
        self._region, self._share = term.region, 10 ** (aim_db / 10)
        self._gains = None if problem.foci is None else Gains(problem)
        self._beam = grid_beam(problem)
        self._allowed = as_real(problem, 1)
        self.stiffness = self._share**0.5

    def ratios(self, x: Tensor) -> WithAdjoint:
        return root_ratio(*self._region.evaluate(x), self._allowed)

    def shortfall_db(self, x: Tensor) -> Tensor:
        return self._shortfall_db(self._region.powers(x), self._bright(x))

    def calibrated(self, x: Tensor) -> tuple[Self, Tensor]:
        bright = self._bright(x)
        powers, shares = self._region.powers(x).clamp_min(1e-30), self._region.shares
        shares = shares.repeat(len(x) // len(shares), 1)
        heights, exists = powers / powers.amax(-1, keepdim=True), (shares > 0).to(shares.dtype)
        shares = _normalized(shares * heights.sqrt()).lerp(_normalized(exists), _EVEN_SHARE)
        other = copy.copy(self)
        other._region = self._region.weighted(shares)
        mean_over_peak = other._region.evaluate(x)[0] / powers.amax(-1)
        other._allowed = (self._share * bright * mean_over_peak).clamp_min(1e-30)
        return other, self._shortfall_db(powers, bright)

    def _shortfall_db(self, powers: Tensor, bright: Tensor) -> Tensor:
        return 10 * (powers.amax(-1) / (self._share * bright)).log10()

    def _bright(self, x: Tensor) -> Tensor:
        if self._gains is None:
            return self._beam.mean_pattern(x).amax(-1)
        return self._gains.full_power * self._gains(x)[0].amin(-1)


def _normalized(shares: Tensor) -> Tensor:
    return shares / shares.sum(-1, keepdim=True)
