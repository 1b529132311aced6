"""Peak sidelobes and phase alphabets, reached through a series of smooth problems."""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from nfunroll.operators.phases import quantize
from nfunroll.solvers.iterates import Best, Iterate, Run, follow
from nfunroll.solvers.search import tabu_search
from nfunroll.terms.alphabet import Pinning
from nfunroll.terms.objective import Objective

Descent = Callable[[Objective, Tensor, int, float | None], Run]

_ORDERS = [2**k for k in range(2, 12)]
PINS = np.geomspace(0.1, 10, 16).tolist()  # the penalty's weight over the objective's value
PINNED_ORDER = 8
_JUDGE_EVERY = 10


def continuation(
    first: Descent,
    then: Descent,
    objective: Objective,
    x: Tensor,
    iterations: int,
    tolerance: float | None,
) -> Run:
    """Descend on the integrated, continuous problem with `first`, and go on from there with `then`.

    For the peak, the order of the sidelobe norm doubles from stage to stage. For an alphabet, a
    penalty on the distance from it grows, and a search on the alphabet ends the run.
    """
    levels, judge, smooth = objective.levels, _Judge(objective), objective.with_order(2)
    opening = min(iterations // 8, 200)
    x = yield from follow(first(smooth, x, opening, tolerance), judge)
    if levels is None:
        budgets = split(iterations - opening, len(_ORDERS))
        for order, budget in zip(_ORDERS, budgets, strict=True):
            judge.passes_stops = order == _ORDERS[-1]
            x = yield from follow(then(objective.with_order(order), x, budget, tolerance), judge)
        return x
    if not objective.is_smooth:
        smooth = objective.with_order(PINNED_ORDER)
    annealing = min(iterations // 2, 50 * len(PINS))
    for weight, budget in zip(PINS, split(annealing, len(PINS)), strict=True):
        x = yield from follow(then(pinned(smooth, x, weight), x, budget, tolerance), judge)
    search = tabu_search(objective, x, levels, iterations - opening - annealing)
    return (yield from follow(search, judge.best.offer))


def pinned(objective: Objective, x: Tensor, weight: float) -> Objective:
    """With a penalty on the distance from its alphabet, of `weight` times its own value at x."""
    assert objective.levels is not None
    pinning = Pinning(objective.levels, weight * (objective.value(x) - objective.floor).abs())
    return objective.with_terms([*objective.terms, pinning])


class _Judge:
    """Scores a stage's iterates now and then by the real objective, and on the real alphabet."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self._levels, self._count = objective, objective.levels, 0
        self.best = Best()
        self.passes_stops = False  # a problem that has stopped in any earlier stage goes on

    def __call__(self, iterate: Iterate) -> Iterate:
        due, self._count = self._count % _JUDGE_EVERY == 0, self._count + 1
        if due:
            x = iterate.x if self._levels is None else quantize(iterate.x, self._levels)
            self.best.offer(Iterate(x, self._objective.value(x)))
        assert self.best.iterate is not None
        return self.best.iterate._replace(done=iterate.done if self.passes_stops else None)


def split(total: int, parts: int) -> list[int]:
    return [(total + part) // parts for part in range(parts)]
