"""A design for chains or under tolerances: a few legs, each an ordinary design from the last.

Between the legs more of the shifters are set on their levels, and the margins are found anew.
"""

import itertools
from collections.abc import Callable, Generator, Iterator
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
from nfunroll.solvers.requirements import NEAR_MISS_DB, Multipliers
from nfunroll.terms.objective import Objective
from nfunroll.terms.on_codes import on_codes

# Shares of the shifters. The rest make up for those that are rounded.
_SET_IN_TURN = (0.5, 0.75, 0.88, 0.95)
_PARTS, _PARTS_IN_TURN = 6, 1  # of the iterations, for a whole leg and for each of those
_LEGS_FOR_MARGINS = 3
_MOST_REPEATS, _MOST_ROUNDINGS = 2, 6  # after a narrow miss: of the last leg, or of the shifters
_NUDGE = 0.6  # of a level, from end to end


class Leg(NamedTuple):
    """One part of a design, between whose ends the margins and the set shifters are fixed."""

    iterations: int
    is_first: bool = False
    is_last: bool = False
    share_set: float = 0.0  # of the shifters


class _Reached(NamedTuple):
    """All that a leg starts from. Its `chains` know which of their shifters are set."""

    x: Tensor
    chains: Chains | None
    multipliers: Multipliers


Design = Callable[[Objective, Tensor, Leg, Multipliers], Run]


def realizable(problem: Problem, x: Tensor) -> Tensor:
    """Return the nearest waveforms that the chains can send, and that are on the alphabets."""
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
    """Run `design` once for each leg, with the shifters and the margins of that leg.

    Args:
        may_stop: whether to end before the last leg, once the arrays meet the requirements.
        may_go_on: whether to round the shifters anew, or else to repeat the last leg, while they
            miss one narrowly.
    """
    margins = Margins(problem) if problem.tolerances and objective.limits else None
    chains = chains_of(problem, x) if problem.chains else None
    here = _Reached(x if chains is None else chains.sent(*chains.split(x)), chains, Multipliers())
    # Each iterate ranks above all before it, so an interrupted run keeps the latest leg's best.
    ranks = map(partial(x.real.new_full, (len(x),)), itertools.count(0, -1))
    legs, unrounded = _legs(problem, iterations, margins is not None), here
    is_sendable = not (problem.shifter_levels or problem.phase_levels)  # before the last leg
    for leg in legs:
        if margins and not leg.is_first and leg.share_set in (0, 1):
            objective = margins.found(objective, here.x)
            if may_stop and is_sendable and leg.iterations and not margins.misses_db.any():
                done = x.real.new_ones(len(x), dtype=torch.bool)
                yield Iterate(here.x, objective.value(here.x), done)
                return here.x
        here = yield from _run(design, objective, here, leg, ranks)
        unrounded = here if leg.share_set == 0 else unrounded
    if not (margins and may_go_on):
        return here.x

    objective, levels = margins.found(objective, here.x), problem.shifter_levels
    best, least_db = here.x, margins.misses_db
    for repeat in range(_MOST_ROUNDINGS if levels else _MOST_REPEATS):
        if not ((least_db > 0) & (least_db < NEAR_MISS_DB)).any():
            break
        if levels:
            here = unrounded._replace(x=_nudged(unrounded.x, levels, repeat))
        for leg in [leg for leg in legs if leg.share_set] if levels else legs[-1:]:
            here = yield from _run(design, objective, here, leg, ranks)
        objective = margins.found(objective, here.x)
        best = pick(torch.as_tensor(margins.misses_db < least_db).to(x.device), here.x, best)
        least_db = np.minimum(least_db, margins.misses_db)
    return best


def _nudged(x: Tensor, levels: int, seed: int) -> Tensor:
    """Turn each shifter by a part of a level, so that they are rounded in another way."""
    radians = np.random.default_rng(seed).uniform(-np.pi, np.pi, (x.shape[1], 1)) * _NUDGE / levels
    return x * torch.as_tensor(np.exp(1j * radians)).to(x)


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
    design: Design, objective: Objective, start: _Reached, leg: Leg, ranks: Iterator[Tensor]
) -> Generator[Iterate, None, _Reached]:
    """Run one leg to its best. Only the last keeps the alphabet, or lets a problem stop."""
    x, chains, multipliers = start.x, start.chains, replace(start.multipliers)
    if chains and chains.shifter_levels and 0 < leg.share_set < 1:
        chains, x = chains.with_shifters_set(x, leg.share_set)
    objective, weights = objective if leg.is_last else replace(objective, levels=None), None
    if chains and leg.share_set == 1:
        weights, x = chains.turned(*chains.split(x))
        weights = quantize(weights, chains.shifter_levels) if chains.shifter_levels else weights
        objective = on_codes(objective, chains, weights)
    elif chains:
        objective = replace(objective, projection=chains.along)
    best = Best()

    def sent(signals: Tensor) -> Tensor:
        return signals if chains is None or weights is None else chains.sent(weights, signals)

    def best_so_far(iterate: Iterate) -> Iterate:
        done = iterate.done if leg.is_last else None
        return iterate._replace(x=sent(best.offer(iterate).x), rank=next(ranks), done=done)

    x = yield from follow(design(objective, x, leg, multipliers), best_so_far)
    # Under requirements a design returns its best, and else the point that it would try next.
    x = x if objective.limits or best.iterate is None else best.iterate.x
    return _Reached(sent(x), chains, multipliers)
