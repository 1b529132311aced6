"""Requirements, and the term that enforces one: an augmented Lagrangian.

A requirement is a set of amplitudes, each over its limit, that must all lie within 1. The term is
the squared distance of each from the unit disc, after a shift. Between rounds of descent the
shifts take up the distance that is left, as Lagrange multipliers do. So the limit is met at a
modest weight, and the sidelobes that are within it cost the pattern nothing.
"""

import copy
from abc import ABC, abstractmethod
from functools import partial
from typing import Self

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.envelope import Limiter
from nfunroll.problem import Problem
from nfunroll.problem.requirements import runs_saturated
from nfunroll.problem.tensors import like
from nfunroll.terms.cache import cached
from nfunroll.terms.term import Evaluation, Term

_PROGRESS = 0.6  # a round must leave no more than this share of the shortfall
_STIFFER, _TIGHTER = 2.0, 1.5
_FIRST_ROOM, _MOST_ROOM = 5, 15  # times a limit's own
_STIFFEST, _STIFFEST_IF_YIELDING = 2.0**12, 2.0**4
_SAFETY_DB = 0.5  # so that another draw of arrays with errors agrees
_BELOW_ERRORS_DB = 17  # past which a deeper design costs more of the gain than it takes off a level


class Limit(ABC):
    """One key of `require`.

    Attributes:
        asked: the limit, as the user gave it.
        margin_db: for what lies between its samples.
        replaces: the kind of term whose fixed weight is not needed beside it.
        stiffness: a weight on its squared ratios that is about as strong as the pattern's term.
        room: how far inside the limit to aim, since the rounds near it from outside.
        yields: whether it gives way to the other requirements where not all can be met.
        spare_db: (B,), how far inside the limit each waveform must be, to leave room for errors.
        error_order: the errors' amplitude adds to the design's as in an ℓp norm of this order.
            Among many sidelobes, some come near to adding in phase.
        cost: that of one waveform's evaluation.
        limiter: where the envelope is required, the saturated amplifier behind which it must hold
            too.
    """

    key: str
    margin_db: float
    replaces: type[Term] | None = None
    stiffness: float | Tensor
    room = 0.015
    yields = False
    spare_db: Tensor | float = 0.0
    error_order = 1.15
    cost = Cost()
    limiter: Limiter | None = None

    def __init__(self, problem: Problem) -> None:
        self.asked = problem.require[self.key]
        if runs_saturated(problem):
            build = partial(Limiter, problem.samples, problem.is_pulse, like(problem))
            self.limiter = cached(problem, "limiter", build)

    @abstractmethod
    def ratios(self, x: Tensor) -> WithAdjoint: ...

    @abstractmethod
    def shortfall_db(self, x: Tensor) -> Tensor:
        """Return the dB (B,) by which x misses the limit, its margin included."""

    def saturated_shortfall_db(self, x: Tensor, limiter: Limiter) -> Tensor:
        """Return the same behind a saturated amplifier."""
        return self.shortfall_db(limiter.sampled(limiter(x)))

    def missed_db(self, x: Tensor, shortfall_db: Tensor | None = None) -> Tensor:
        """Return by how much x misses all that is asked, from its shortfall if that is known."""
        shortfall_db = self.shortfall_db(x) if shortfall_db is None else shortfall_db
        if self.limiter is not None:
            shortfall_db = shortfall_db.maximum(self.saturated_shortfall_db(x, self.limiter))
        return shortfall_db + self.spare_db

    def level(self, shortfall_db: Tensor) -> Tensor:
        """Turn a shortfall into the level that was reached, in the terms of `asked`."""
        return self.asked + shortfall_db - self.margin_db

    def radius(self, spare_db: Tensor | float) -> Tensor | float:
        """Return what the ratios must lie within, to be so far inside the limit."""
        return 10 ** (-spare_db / 20)

    def allowance(self, nominal: float, with_errors: float) -> tuple[float, float]:
        """Return the `spare_db` that a waveform needs, and the dB by which it misses now.

        It reaches `nominal` on the array as designed, and `with_errors` on those that are built.
        """
        over_aim_db = np.array([nominal, with_errors]) - (self.asked - _SAFETY_DB)
        designed, both = 10 ** (over_aim_db * self.error_order / 20)
        alone, left = max(both - designed, 1e-9), max(1 - max(both - designed, 0), 1e-9)
        errors_db, needed_db = 20 / self.error_order * np.log10([alone, left]) - _SAFETY_DB
        spare_db = min(-needed_db, max(_BELOW_ERRORS_DB - errors_db, _SAFETY_DB))
        return spare_db, with_errors - self.asked

    def with_spare(self, spare_db: Tensor) -> Self:
        other = copy.copy(self)
        other.spare_db = spare_db
        return other

    def calibrated(self, x: Tensor) -> tuple[Self, Tensor]:
        """Return a copy that takes its constants for a round from x, and x's shortfall."""
        return self, self.shortfall_db(x)


class LagrangeTerm(Term):
    """One limit's part of the augmented Lagrangian: Σ max(|ratio + shift| − radius, 0)².

    Attributes:
        shifts: the multipliers over the penalty's weight, one for each ratio.
        shortfall: (B,), the dB by which the last round missed the limit.
    """

    def __init__(self, limit: Limit, x: Tensor, unit: Tensor) -> None:
        self.name, self.limit = f"require.{limit.key}", limit.calibrated(x)[0]
        self.scale = (limit.stiffness * unit).expand(len(x))
        self._stiffest = self.scale * (_STIFFEST_IF_YIELDING if limit.yields else _STIFFEST)
        self.shifts = torch.zeros_like(self.limit.ratios(x).values)
        self._room = torch.full_like(self.scale[:, None], _FIRST_ROOM * limit.room)
        self._radius = (limit.radius(limit.spare_db) * torch.ones_like(self.scale))[:, None]
        self.shortfall = torch.full_like(self.scale, torch.inf)

    def value(self, x: Tensor) -> Tensor:
        return self._beyond(self.limit.ratios(x).values).abs().square().sum(-1)

    def evaluate(self, x: Tensor) -> Evaluation:
        ratios, back = self.limit.ratios(x)
        beyond = self._beyond(ratios)
        return Evaluation(beyond.abs().square().sum(-1), back(beyond))

    def next_round(self, x: Tensor, is_urgent: bool) -> Self:
        """Move the multipliers as x implies; and grow stiffer and tighter if it nears too slowly.

        Where few rounds are left it `is_urgent`, and any miss is too slow.
        """
        limit, as_designed = self.limit.calibrated(x)
        shortfall = limit.missed_db(x, as_designed)
        # It aims so far inside as errors and a saturated amplifier were last seen to take.
        spare_db = (shortfall - as_designed).nan_to_num(0).clamp(max=40)
        radius = torch.as_tensor(limit.radius(spare_db))
        is_slow = (shortfall > 0) & (is_urgent or shortfall > _PROGRESS * self.shortfall)
        stiffer = _STIFFER ** (1 + is_urgent) * self.scale
        scale = torch.where(is_slow, stiffer, self.scale).minimum(self._stiffest)
        shifts = self._beyond(limit.ratios(x).values) * (self.scale / scale)[:, None]
        if limit.yields:  # its multiplier would grow without end
            shifts = shifts.clamp_max(1)
        change = torch.where(shortfall <= 0, 1 / _TIGHTER, torch.where(is_slow, _TIGHTER, 1.0))
        room = (self._room * change[:, None]).clamp(limit.room, _MOST_ROOM * limit.room)
        changed = {"shifts": shifts, "shortfall": shortfall}
        changed |= {"_room": room, "_radius": radius[:, None]}
        return self.replaced(limit=limit, scale=scale, **changed)

    def going_on_from(self, earlier: "LagrangeTerm") -> Self:
        """Return a copy with the weight and multipliers of an earlier term for this limit."""
        return self.replaced(scale=earlier.scale, shifts=earlier.shifts)

    def _beyond(self, ratios: Tensor) -> Tensor:
        shifted, radius = ratios + self.shifts, self._radius * (1 - self._room)
        if not shifted.is_complex():
            return (shifted - radius).clamp_min(0)
        return shifted * (1 - radius / shifted.abs().maximum(radius))
