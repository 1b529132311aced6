"""A design for chains or under tolerances: a few legs, each an ordinary design from the last.

Between the legs more of the shifters are set on their levels, and the margins are found anew.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.chains import Chains
from nfunroll.operators.phases import quantize
from nfunroll.problem import Problem
from nfunroll.problem.hardware import chains_of
from nfunroll.solvers.iterates import Best, Iterate, Run, follow, pick
from nfunroll.solvers.margins import Margins
from nfunroll.terms.objective import Objective
from nfunroll.terms.on_codes import on_codes

_SET_IN_TURN = (0.5, 0.8)  # shares of the shifters. The rest make up for those that are rounded.
_PARTS, _PARTS_IN_TURN = 4, 1  # of the iterations, for a whole leg and for each of those
_LEGS_FOR_MARGINS = 3
_A_HAIR_DB, _MOST_REPEATS = 1, 2


class Leg(NamedTuple):
    iterations: int
    is_first: bool = False
    is_last: bool = False
    share_set: float = 0.0  # of the shifters


Design = Callable[[Objective, Tensor, Leg], Run]


def realised(problem: Problem, x: Tensor) -> Tensor:
    """The nearest waveforms that the chains can send, and that are on the alphabets."""
    if problem.chains:
        chains = chains_of(problem, x)
        return chains.sent(*chains.settings(x))
    return quantize(x, problem.phase_levels) if problem.phase_levels else x


def for_hardware(
    design: Design,
    problem: Problem,
    iterations: int,
    may_stop: bool,
    may_go_on: bool,
    objective: Objective,
    x: Tensor,
) -> Run:
    """Run the legs.

    Args:
        may_stop: whether to end before the last leg, once the arrays meet the requirements.
        may_go_on: whether to repeat the last leg, while they miss one by a hair.
    """
    chains = chains_of(problem, x) if problem.chains else None
    margins = Margins(problem) if problem.tolerances and objective.limits else None
    x = x if chains is None else chains.sent(*chains.split(x))
    # Each iterate ranks above all before it, so an interrupted run keeps the latest leg's best.
    ranks = map(partial(x.real.new_full, (len(x),)), itertools.count(0, -1))
    is_sendable = not (problem.shifter_levels or problem.phase_levels)  # before the last leg
    for leg in _legs(problem, iterations, margins is not None):
        if margins and not leg.is_first and leg.share_set in (0, 1):
            objective = margins.found(objective, x)
            if may_stop and is_sendable and leg.iterations and not margins.misses_db.any():
                yield Iterate(x, objective.value(x), x.real.new_ones(len(x), dtype=torch.bool))
                return x
        if chains and chains.shifter_levels and 0 < leg.share_set < 1:
            chains, x = chains.with_shifters_set(x, leg.share_set)
        x = yield from _run(design, objective, x, leg, chains, ranks)
    if not (margins and may_go_on):
        return x
    objective = margins.found(objective, x)
    best, least_db = x, margins.misses_db
    for _ in range(_MOST_REPEATS):
        if not ((least_db > 0) & (least_db < _A_HAIR_DB)).any():
            break
        x = yield from _run(design, objective, x, leg, chains, ranks)
        objective = margins.found(objective, x)
        best = pick(torch.as_tensor(margins.misses_db < least_db).to(x.device), x, best)
        least_db = np.minimum(least_db, margins.misses_db)
    return best


def _legs(problem: Problem, iterations: int, finds_margins: bool) -> list[Leg]:
    shares = [0.0, *(_SET_IN_TURN if problem.shifter_levels else ())]
    if problem.chains and (problem.shifter_levels or problem.phase_levels):
        shares.append(1.0)
    while finds_margins and sum(share in (0, 1) for share in shares) < _LEGS_FOR_MARGINS:
        shares.insert(0, 0.0)
    parts = [_PARTS if share in (0, 1) else _PARTS_IN_TURN for share in shares]
    ends = [iterations * done // sum(parts) for done in itertools.accumulate(parts, initial=0)]
    budgets = [end - start for start, end in itertools.pairwise(ends)]
    return [
        Leg(budget, index == 0, index == len(shares) - 1, share)
        for index, (budget, share) in enumerate(zip(budgets, shares, strict=True))
    ]


def _run(
    design: Design,
    objective: Objective,
    x: Tensor,
    leg: Leg,
    chains: Chains | None,
    ranks: Iterator[Tensor],
) -> Run:
    """One leg, which ends on its best. Only the last keeps the alphabet, or lets a problem stop."""
    objective, weights = objective if leg.is_last else replace(objective, levels=None), None
    if chains and leg.share_set == 1:
        weights, x = chains.turned(*chains.split(x))
        weights = quantize(weights, chains.shifter_levels) if chains.shifter_levels else weights
        objective = on_codes(objective, chains, weights)
    elif chains:
        objective = replace(objective, projection=chains.along)
    best = Best()

    def sent(own: Tensor) -> Tensor:
        return own if chains is None or weights is None else chains.sent(weights, own)

    def best_so_far(iterate: Iterate) -> Iterate:
        done = iterate.done if leg.is_last else None
        return iterate._replace(x=sent(best.offer(iterate).x), rank=next(ranks), done=done)

    x = yield from follow(design(objective, x, leg), best_so_far)
    # Under requirements a design returns its best, and else the point that it would try next.
    return sent(x if objective.limits or best.iterate is None else best.iterate.x)
