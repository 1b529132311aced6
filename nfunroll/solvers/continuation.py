"""Peak sidelobes and phase alphabets, reached through a series of smooth problems."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from nfunroll.operators.phases import quantize
from nfunroll.solvers.iterates import Best, Descent, Iterate, IterationBudget, Run, follow, split
from nfunroll.solvers.search import tabu_search
from nfunroll.terms.alphabet import Pinning
from nfunroll.terms.objective import Objective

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


def smooth_warm_up(iterations: int) -> int:
    """Return how many of a continuation's iterations go to the relaxed problem."""
    return min(iterations // 8, 200)


def continuation(descend: Descent, objective: Objective, x: Tensor, budget: IterationBudget) -> Run:
    """Descend on the integrated problem with free phases, and go on from there to the real one.

    For the peak, the order of the sidelobe norm doubles from stage to stage. For an alphabet, a
    penalty on the distance from it grows, and a search on the alphabet ends the run.
    """
    scored, tolerance = TrueObjective(objective), budget.tolerance
    warm_up = max(smooth_warm_up(budget.iterations) - budget.spent, 0)
    x = yield from follow(descend(objective.with_order(2), x, warm_up, tolerance), scored)
    left = budget.remaining().iterations - warm_up
    if objective.levels is None:
        stages = list(map(Stage, split(left, len(_ORDERS)), _ORDERS))
    else:
        stages = annealing(min(budget.iterations // 2, left))
        stages.append(Stage(left - sum(stage.iterations for stage in stages)))
    for stage in stages:
        scored.passes_stops = stage is stages[-1]
        rewrite = scored.best.offer if stage.order is None else scored
        x = yield from follow(stage.run(descend, objective, x, tolerance), rewrite)
    return x


class TrueObjective:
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
