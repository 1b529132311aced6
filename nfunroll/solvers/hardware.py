"""A design for chains or under tolerances: a few stages, each an ordinary design from the last.

Between the stages more of the shifters are set on their levels, and the margins are found anew.
"""

import itertools
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.chains import Chains
from nfunroll.operators.phases import quantize
from nfunroll.problem import Problem
from nfunroll.problem.hardware import chains_of
from nfunroll.solvers.iterates import Best, Descent, Iterate, IterationBudget, Run, follow, pick
from nfunroll.solvers.margins import Margins
from nfunroll.solvers.requirements import NEAR_MISS_DB, Multipliers, design
from nfunroll.terms.objective import Objective
from nfunroll.terms.on_codes import on_codes

# Shares of the shifters. The rest make up for those that are rounded.
_SET_IN_TURN = (0.5, 0.75, 0.88, 0.95)
_PARTS, _PARTS_IN_TURN = 6, 1  # of the iterations, for a whole stage and for each of those
_STAGES_FOR_MARGINS = 3
_MOST_REPEATS, _MOST_ROUNDINGS = 2, 6  # after a narrow miss: of the last stage, or of the shifters
_NUDGE = 0.6  # of a level, from end to end


class _Stage(NamedTuple):
    """One part of a design, between whose ends the margins and the set shifters are fixed."""

    budget: IterationBudget
    share_set: float  # of the shifters
    is_last: bool


class _Reached(NamedTuple):
    """All that a stage starts from. Its `chains` know which of their shifters are set."""

    x: Tensor
    chains: Chains | None
    multipliers: Multipliers


def realizable(problem: Problem, x: Tensor) -> Tensor:
    """Return the nearest waveforms that the chains can send, and that are on the alphabets."""
    if problem.chains:
        chains = chains_of(problem, x)
        return chains.sent(*chains.settings(x))
    return quantize(x, problem.phase_levels) if problem.phase_levels else x


def for_hardware(
    descend: Descent, problem: Problem, objective: Objective, x: Tensor, budget: IterationBudget
) -> Run:
    """Run a design for each stage, with the shifters and the margins of that stage.

    With a tolerance it ends early, once the drawn arrays meet the requirements. With extra
    iterations it rounds the shifters anew, or repeats the last stage, while they miss narrowly.
    """
    margins = Margins(problem) if problem.tolerances and objective.limits else None
    chains = chains_of(problem, x) if problem.chains else None
    here = _Reached(x if chains is None else chains.sent(*chains.split(x)), chains, Multipliers())
    stages, unrounded = _stages(problem, budget.remaining(), margins is not None), here
    # Whether the hardware can send what any stage ends on, and not only the last.
    may_stop = budget.tolerance and not (problem.shifter_levels or problem.phase_levels)
    for index, stage in enumerate(stages):
        if margins and index and stage.share_set in (0, 1):
            objective = margins.found(objective, here.x)
            if may_stop and stage.budget.iterations and not margins.misses_db.any():
                done = x.real.new_ones(len(x), dtype=torch.bool)
                yield Iterate(here.x, objective.value(here.x), done, supersedes=True)
                return here.x
        here = yield from _run(descend, objective, here, stage)
        unrounded = here if stage.share_set == 0 else unrounded
    if not (margins and budget.extra_iterations):
        return here.x

    objective, levels = margins.found(objective, here.x), problem.shifter_levels
    best, least_db = here.x, margins.misses_db
    for repeat in range(_MOST_ROUNDINGS if levels else _MOST_REPEATS):
        if not ((least_db > 0) & (least_db < NEAR_MISS_DB)).any():
            break
        if levels:
            here = unrounded._replace(x=_nudged(unrounded.x, levels, repeat))
        for stage in [stage for stage in stages if stage.share_set] if levels else stages[-1:]:
            here = yield from _run(descend, objective, here, stage)
        objective = margins.found(objective, here.x)
        best = pick(torch.as_tensor(margins.misses_db < least_db).to(x.device), here.x, best)
        least_db = np.minimum(least_db, margins.misses_db)
    return best


def _nudged(x: Tensor, levels: int, seed: int) -> Tensor:
    """Turn each shifter by a part of a level, so that they are rounded in another way."""
    radians = np.random.default_rng(seed).uniform(-np.pi, np.pi, (x.shape[1], 1)) * _NUDGE / levels
    return x * torch.as_tensor(np.exp(1j * radians)).to(x)


def _stages(problem: Problem, budget: IterationBudget, finds_margins: bool) -> list[_Stage]:
    shares = [0.0, *(_SET_IN_TURN if problem.shifter_levels else ())]
    if problem.chains and (problem.shifter_levels or problem.phase_levels):
        shares.append(1.0)
    while finds_margins and sum(share in (0, 1) for share in shares) < _STAGES_FOR_MARGINS:
        shares.insert(0, 0.0)
    parts = [_PARTS if share in (0, 1) else _PARTS_IN_TURN for share in shares]
    sums = itertools.accumulate(parts, initial=0)
    ends = [budget.iterations * done // sum(parts) for done in sums]
    stages = []
    for index, share in enumerate(shares):
        start, end = ends[index : index + 2]
        is_last, warm_up = index == len(shares) - 1, budget.warm_up if index == 0 else 0
        # Under tolerances the limits are tightened, and the margins decide what a miss is worth.
        extra = budget.extra_iterations if is_last and not problem.tolerances else 0
        part = replace(budget, iterations=end - start, warm_up=warm_up, extra_iterations=extra)
        stages.append(_Stage(part, share, is_last))
    return stages


def _run(
    descend: Descent, objective: Objective, start: _Reached, stage: _Stage
) -> Generator[Iterate, None, _Reached]:
    """Run one stage to its best. Only the last keeps the alphabet, or lets a problem stop."""
    x, chains, multipliers = start.x, start.chains, replace(start.multipliers)
    if chains and chains.shifter_levels and 0 < stage.share_set < 1:
        chains, x = chains.with_shifters_set(x, stage.share_set)
    objective, weights = objective if stage.is_last else replace(objective, levels=None), None
    if chains and stage.share_set == 1:
        weights, x = chains.turned(*chains.split(x))
        weights = quantize(weights, chains.shifter_levels) if chains.shifter_levels else weights
        objective = on_codes(objective, chains, weights)
    elif chains:
        objective = replace(objective, projection=chains.along)
    best = Best()

    def sent(signals: Tensor) -> Tensor:
        return signals if chains is None or weights is None else chains.sent(weights, signals)

    def best_so_far(iterate: Iterate) -> Iterate:
        done = iterate.done if stage.is_last else None
        return iterate._replace(x=sent(best.offer(iterate).x), done=done, supersedes=True)

    x = yield from follow(design(descend, objective, x, stage.budget, multipliers), best_so_far)
    # Under requirements a design returns its best, and else the point that it would try next.
    x = x if objective.limits or best.iterate is None else best.iterate.x
    return _Reached(sent(x), chains, multipliers)
