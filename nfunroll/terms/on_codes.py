"""An objective as a function of the chains' codes alone, once the shifters are set."""

import copy
from dataclasses import replace
from typing import Self

from torch import Tensor

from nfunroll._support.types import WithAdjoint
from nfunroll.operators.chains import Chains
from nfunroll.terms.limits import Limit
from nfunroll.terms.objective import Objective
from nfunroll.terms.term import Evaluation, Term


def on_codes(objective: Objective, chains: Chains, weights: Tensor) -> Objective:
    terms = [_Term(term, chains, weights) for term in objective.terms]
    limits = [_Limit(limit, chains, weights) for limit in objective.limits]
    return replace(objective, terms=terms, limits=limits, projection=None)


class _Term(Term):
    def __init__(self, term: Term, chains: Chains, weights: Tensor) -> None:
        self._term, self._chains, self._weights = term, chains, weights
        self.name, self.scale, self.floor = term.name, term.scale, term.floor
        self.is_smooth = term.is_smooth

    def is_a(self, kinds: tuple[type[Term], ...]) -> bool:
        return self._term.is_a(kinds)

    def weight(self, gamma: Tensor) -> Tensor:
        return self._term.weight(gamma)

    def value(self, x: Tensor) -> Tensor:
        return self._term.value(self._chains.sent(self._weights, x))

    def evaluate(self, x: Tensor) -> Evaluation:
        value, gradient = self._term.evaluate(self._chains.sent(self._weights, x))
        return Evaluation(value, self._chains.collected(self._weights, gradient))

    def with_order(self, order: float) -> Self:
        return type(self)(self._term.with_order(order), self._chains, self._weights)


class _Limit(Limit):
    def __init__(self, limit: Limit, chains: Chains, weights: Tensor) -> None:
        self._limit, self._chains, self._weights = limit, chains, weights
        for name in ("key", "asked", "replaces", "stiffness", "room", "yields", "spare_db"):
            setattr(self, name, getattr(limit, name))

    def radius(self, spare_db: Tensor | float) -> Tensor | float:
        return self._limit.radius(spare_db)

    def level(self, shortfall_db: Tensor) -> Tensor:
        return self._limit.level(shortfall_db)

    def ratios(self, x: Tensor) -> WithAdjoint:
        values, back = self._limit.ratios(self._chains.sent(self._weights, x))
        return WithAdjoint(values, lambda s: self._chains.collected(self._weights, back(s)))

    def shortfall_db(self, x: Tensor) -> Tensor:
        return self._limit.shortfall_db(self._chains.sent(self._weights, x))

    def missed_db(self, x: Tensor, shortfall_db: Tensor | None = None) -> Tensor:
        return self._limit.missed_db(self._chains.sent(self._weights, x), shortfall_db)

    def calibrated(self, x: Tensor) -> tuple[Self, Tensor]:
        other = copy.copy(self)
        other._limit, shortfall = self._limit.calibrated(self._chains.sent(self._weights, x))
        return other, shortfall
