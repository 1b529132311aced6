"""Peak sidelobes and phase alphabets, reached through a series of smooth problems."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from torch import Tensor

from nfunroll.operators.phases import quantize
from nfunroll.solvers.iterates import Best, Iterate, Run, follow
from nfunroll.solvers.search import tabu_search
from nfunroll.terms.alphabet import Pinning
from nfunroll.terms.objective import Objective

Descent = Callable[[Objective, Tensor, int, float | None], Run]

_ORDERS = [2**k for k in range(2, 12)]
_PINS = np.geomspace(0.1, 10, 16).tolist()  # the penalty's weight over the objective's value
_PINNED_ORDER, _PINNED_ITERATIONS = 8, 50
_EVALUATE_EVERY = 10


class Stage(NamedTuple):
    """A stage of descent, or with no `order` one of search on the alphabet.

    Attributes:
        order: of the ℓp norm that stands for a peak.
        pin: the weight of the distance from the alphabet, over the objective's own value.
    """

    iterations: int
    order: float | None = None
    pin: float = 0.0

    def run(
        self, descend: Descent, objective: Objective, x: Tensor, tolerance: float | None
    ) -> Run:
        levels = objective.levels
        if self.order is None:
            assert levels is not None
            return tabu_search(objective, x, levels, self.iterations)
        objective = objective if objective.is_smooth else objective.with_order(self.order)
        if self.pin and levels is not None:
            pinning = Pinning(levels, self.pin * (objective.value(x) - objective.floor).abs())
            objective = objective.with_terms([*objective.terms, pinning])
        return descend(objective, x, self.iterations, tolerance)


def annealing(most_iterations: int) -> list[Stage]:
    """Return the stages that draw a waveform onto its alphabet."""
    budgets = split(min(most_iterations, _PINNED_ITERATIONS * len(_PINS)), len(_PINS))
    return [Stage(budget, _PINNED_ORDER, pin) for budget, pin in zip(budgets, _PINS, strict=True)]


def continuation(
    first: Descent,
    then: Descent,
    objective: Objective,
    x: Tensor,
    iterations: int,
    tolerance: float | None,
    least_warm_up: int = 0,
) -> Run:
    """Descend on the integrated, continuous problem with `first`, and go on from there with `then`.

    For the peak, the order of the sidelobe norm doubles from stage to stage. For an alphabet, a
    penalty on the distance from it grows, and a search on the alphabet ends the run. `first` gets
    at least `least_warm_up` iterations, as far as half of them allow.
    """
    evaluator = _TrueObjective(objective)
    warm_up = max(min(iterations // 8, 200), min(least_warm_up, iterations // 2))
    x = yield from follow(first(objective.with_order(2), x, warm_up, tolerance), evaluator)
    if objective.levels is None:
        stages = list(map(Stage, split(iterations - warm_up, len(_ORDERS)), _ORDERS))
    else:
        stages = annealing(iterations // 2)
        stages.append(Stage(iterations - warm_up - sum(stage.iterations for stage in stages)))
    for stage in stages:
        evaluator.passes_stops = stage is stages[-1]
        judged = evaluator.best.offer if stage.order is None else evaluator
        x = yield from follow(stage.run(then, objective, x, tolerance), judged)
    return x


class _TrueObjective:
    """Scores a stage's iterates now and then by the real objective, and on the real alphabet."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self._levels, self._count = objective, objective.levels, 0
        self.best = Best()
        self.passes_stops = False  # a problem that has stopped in any earlier stage goes on

    def __call__(self, iterate: Iterate) -> Iterate:
        due, self._count = self._count % _EVALUATE_EVERY == 0, self._count + 1
        if due:
            x = iterate.x if self._levels is None else quantize(iterate.x, self._levels)
            self.best.offer(Iterate(x, self._objective.value(x)))
        assert self.best.iterate is not None
        return self.best.iterate._replace(done=iterate.done if self.passes_stops else None)


def split(total: int, parts: int) -> Iterator[int]:
    """Share out `total` evenly, one part at a time, since a large cap has very many."""
    return ((total + part) // parts for part in range(parts))
