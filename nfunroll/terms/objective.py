"""The weighted sum of the terms, for a flat batch: what every solver works on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from nfunroll._support.tracing import is_traced
from nfunroll.errors import InputError
from nfunroll.operators.arcs import Arcs
from nfunroll.operators.phases import phase, quantize
from nfunroll.terms.limits import Limit
from nfunroll.terms.term import Evaluation, PatternTerm, SidelobeTerm, Term

Kind = TypeVar("Kind", bound=Term)


class Rank(NamedTuple):
    """How waveforms compare under requirements: by the first of these (B,) in which they differ."""

    misses: Tensor  # how many requirements are missed
    missed_db: Tensor  # by how much in all
    value: Tensor  # the terms that have no requirement

    def is_better_than(self, other: "Rank") -> Tensor:
        is_better = self.value < other.value
        for mine, theirs in ((self.missed_db, other.missed_db), (self.misses, other.misses)):
            is_better = torch.where(mine == theirs, is_better, mine < theirs)
        return is_better


class PaperWeights(NamedTuple):
    plain: list[Tensor]  # (B or 1,) for each term
    on_products: list[Tensor]  # the same, shaped to scale (B, M, N)


@dataclass(eq=False)
class Objective:
    """Σ weight·term, at the trade-off `gamma`. Scalars are (B,) or (1,).

    Attributes:
        paper_unit: turns the objective's units into the paper's, where W has the weight 2N.
        unit: what 1 in a normalized objective is in this one.
        levels: the size of the alphabet of phases, if there is one.
        limits: the requirements. They are no part of the sum, and only `rank` sees them.
        has_chains: whether the antennas share codes, which a descent keeps by its `projection`.
        arcs: under `similar_to`, where each sample may lie.
        projection: from x and its gradient, to the part of that which a descent may follow.
    """

    terms: Sequence[Term]
    gamma: Tensor
    paper_unit: Tensor
    unit: Tensor
    levels: int | None
    limits: Sequence[Limit]
    has_chains: bool = False
    arcs: Arcs | None = None
    projection: Callable[[Tensor, Tensor], Tensor] | None = None

    def __post_init__(self) -> None:
        self.weights = self.weights_at(self.gamma)
        self._on_gradients = _as_factors(self.weights)
        self._paper_weights = self.paper_weights(self.gamma)

    @property
    def is_smooth(self) -> bool:
        return all(term.is_smooth for term in self.terms)

    @property
    def is_stiff(self) -> bool:
        return any(term.stiff is not None for term in self.terms)

    @property
    def origins(self) -> set[str]:
        """The `origin` of each of its terms. Requirements and chains count as `radar`."""
        beyond_terms = {"radar"} if self.limits or self.has_chains else set()
        beyond_terms |= {"other"} if self.arcs else set()
        return beyond_terms | {term.origin for term in self.terms}

    @property
    def floor(self) -> Tensor:
        """A lower bound on the objective, which no waveform can go below."""
        return _total([w * term.floor for w, term in zip(self.weights, self.terms, strict=True)])

    @property
    def has_radar(self) -> bool:
        return any(term.is_a((PatternTerm, SidelobeTerm)) for term in self.terms)

    def is_negative(self, values: Tensor) -> Tensor:
        """Tell whether any of its `values` is below 0, and not merely by the rounding of a 0."""
        return (values < 0).any() & any(term.may_be_negative for term in self.terms)

    def find(self, kind: type[Kind]) -> Kind | None:
        found = [term for term in self.terms if isinstance(term, kind)]
        return found[0] if found else None

    def require(
        self, who: str, is_able: Callable[[Term], bool], allows: Sequence[str] = ()
    ) -> None:
        """Refuse, by name, each term that lacks what `who` needs, and each constraint on x.

        `allows` names those of `phase_levels`, `similar_to`, `require` and `chains` that may stay.
        """
        names = [term.name for term in self.terms if not is_able(term)]
        others: dict[str, object] = {"phase_levels": self.levels, "similar_to": self.arcs}
        others |= {"require": self.limits, "chains": self.has_chains}
        names += [key for key, is_set in others.items() if is_set and key not in allows]
        if names:
            raise InputError(f"{who} does not support {' or '.join(names)}. Use solver=auto.")

    def project(self, z: Tensor) -> Tensor:
        """Return the nearest waveform to z: unimodular, and on any alphabet or arcs."""
        if self.levels is not None:
            return quantize(z, self.levels)
        return phase(z) if self.arcs is None else self.arcs.project(z)

    def with_terms(self, terms: Sequence[Term]) -> "Objective":
        return replace(self, terms=terms)

    def with_order(self, order: float) -> "Objective":
        return self.with_terms([term.with_order(order) for term in self.terms])

    def unrequired(self) -> "Objective":
        """Return the objective of the terms that no requirement replaces, or else of them all."""
        replaced = tuple(limit.replaces for limit in self.limits if limit.replaces)
        return self.with_terms([t for t in self.terms if not t.is_a(replaced)] or self.terms)

    def shortfalls(self, x: Tensor) -> Tensor:
        """Return the dB by which x misses each requirement, as (B, limits)."""
        return torch.stack([limit.missed_db(x) for limit in self.limits], -1)

    def reached(self, shortfalls: Tensor) -> Tensor:
        """Turn shortfalls (B, limits) into levels, in the terms of each requirement."""
        pairs = zip(self.limits, shortfalls.unbind(-1), strict=True)
        levels = [limit.level(shortfall - limit.spare_db) for limit, shortfall in pairs]
        return torch.stack(levels, -1)

    def rank(self, x: Tensor, shortfalls: Tensor) -> Rank:
        """Rank waveforms that have those `shortfalls`. One with a NaN comes last."""
        value, missed_db = self.unrequired().value(x), shortfalls.clamp_min(0).sum(-1)
        has_nan = (value + missed_db).isnan()
        misses = (shortfalls > 0).sum(-1).to(value).masked_fill(has_nan, math.inf)
        return Rank(misses, missed_db, value)

    def repeated(self, times: int) -> "Objective":
        """Return the objective of a batch that holds this one's rows `times` over."""
        if times == 1:
            return self
        gamma = self.gamma.repeat(times) if len(self.gamma) > 1 else self.gamma
        terms = [term.repeated(times) for term in self.terms]
        return replace(self, terms=terms, gamma=gamma, arcs=self.arcs and self.arcs.repeated(times))

    def weights_at(self, gamma: Tensor, factor: Tensor | None = None) -> list[Tensor]:
        """Return each term's weight at that γ. `factor` multiplies those that γ does not weigh."""
        weights = [term.weight(gamma) for term in self.terms]
        return [
            weight if factor is None or term.is_a((PatternTerm, SidelobeTerm)) else weight * factor
            for weight, term in zip(weights, self.terms, strict=True)
        ]

    def paper_weights(
        self, gamma: Tensor | None = None, factor: Tensor | None = None
    ) -> PaperWeights:
        """Return the terms' weights in the paper's units, by default at the problem's own γ."""
        if gamma is None and factor is None:
            return self._paper_weights
        weights = self.weights_at(self.gamma if gamma is None else gamma, factor)
        weights = [self.paper_unit * weight for weight in weights]
        return PaperWeights(weights, _as_factors(weights))

    def value(self, x: Tensor) -> Tensor:
        return weighted_sum(self.weights, [term.value(x) for term in self.terms])

    def evaluate(
        self, x: Tensor, weights: Sequence[Tensor] | None = None, excess: Tensor | None = None
    ) -> Evaluation:
        """Return the objective's value at x, and its gradient.

        The gradient alone takes other `weights`, and the target (1 + excess)·P̂, if those are
        given.
        """
        parts = [t.evaluate(x) if excess is None else t.overshoot(x, excess) for t in self.terms]
        on_gradients = self._on_gradients if weights is None else _as_factors(weights)
        gradient = weighted_sum(on_gradients, [part.gradient for part in parts])
        gradient = gradient if self.projection is None else self.projection(x, gradient)
        return Evaluation(weighted_sum(self.weights, [part.value for part in parts]), gradient)

    def changes(self, x: Tensor, deltas: Tensor) -> tuple[Tensor, Tensor]:
        """Return the value (B,) of a unimodular x, and its change for each of `deltas`.

        `deltas` is (C, B, M, N): C candidates for each sample, each applied on its own.
        """
        parts = [term.evaluate(x) for term in self.terms]
        gradient = weighted_sum(self._on_gradients, [part.gradient for part in parts])
        change = 4 * (gradient.conj() * deltas).real
        for weight, term, part in zip(self.weights, self.terms, parts, strict=True):
            change = change.addcmul(weight[:, None, None], term.move_costs(x, deltas, part))
        return weighted_sum(self.weights, [part.value for part in parts]), change


def weighted_sum(weights: Sequence[Tensor], parts: Sequence[Tensor]) -> Tensor:
    total = weights[0] * parts[0]
    for weight, part in zip(weights[1:], parts[1:], strict=True):
        total = torch.addcmul(total, weight, part) if is_traced() else total.addcmul_(weight, part)
    return total


def _as_factors(weights: Sequence[Tensor]) -> list[Tensor]:
    """Make weights complex and (B, 1, 1), since a product of mixed types copies a factor."""
    return [(weight + 0j).view(-1, 1, 1) for weight in weights]


def _total(parts: Sequence[Tensor]) -> Tensor:
    return sum(parts[1:], parts[0])
