"""Tabu search on an alphabet of phases, each move taking a sample to a neighbouring level."""

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.phases import nearest_level, symbols
from nfunroll.solvers.iterates import Best, Iterate, Run, all_done
from nfunroll.terms.objective import Objective

_PATIENCE = 500  # moves without a better waveform before a problem stops
_PEAK_ORDER = 6  # the ℓp norm that steers the moves when the peak is what counts


def tabu_search(objective: Objective, x: Tensor, levels: int, iterations: int) -> Run:
    """Make the best moves, uphill if need be, and forbid undoing them for a few turns.

    Moves are scored one by one, but far from a minimum many can be made together: their
    number doubles while they bring half of what they promised, and else halves.
    """
    guide = objective if objective.is_smooth else objective.with_order(_PEAK_ORDER)
    index, size = nearest_level(x, levels).flatten(1), x[0].numel()
    turns = torch.arange(1, -1 if levels == 2 else -2, -2, device=x.device)
    rank = torch.arange(max(1, size // 32), device=x.device)
    rng, longest_tenure = np.random.default_rng(0), 2 + min(size // 5, 16)
    free_at, together = torch.zeros_like(index), torch.ones_like(index[:, :1])
    last_gain = torch.zeros_like(index[:, 0])
    done = torch.zeros_like(index[:, 0], dtype=torch.bool)
    best, lowest = Best(), x.real.new_full((len(x),), torch.inf)
    predicted = lowest
    for count in range(1, iterations + 1):
        tenure = int(rng.integers(2, longest_tenure + 1))
        x = symbols(index, levels, x.dtype).reshape(x.shape)
        neighbours = symbols((index + turns[:, None, None]) % levels, levels, x.dtype)
        value, change = guide.changes(x, neighbours.reshape(-1, *x.shape) - x)
        last_gain = torch.where(value < _just_below(lowest), count, last_gain)
        lowest, done = lowest.minimum(value), done | (count - last_gain >= _PATIENCE)
        yield best.offer(Iterate(x, value if guide is objective else objective.value(x), done))
        if all_done(done, count):
            break
        kept = (value <= predicted)[:, None]
        together = torch.where(kept, 2 * together, together // 2).clamp(1, len(rank))
        change, turn = change.flatten(2).min(0)
        record = change < (_just_below(lowest) - value)[:, None]
        change = change.masked_fill((free_at > count) & ~record, torch.inf)
        change, where = change.topk(len(rank), largest=False)
        made = ((rank == 0) | ((rank < together) & (change < 0))) & ~done[:, None]
        predicted = value + torch.where(made, change, 0).sum(-1) / 2
        index = index.scatter_add(1, where, turns[turn.gather(1, where)] * made) % levels
        forbidden_until = torch.where(made, count + tenure, free_at.gather(1, where))
        free_at = free_at.scatter(1, where, forbidden_until)
    return symbols(index, levels, x.dtype).reshape(x.shape)


def _just_below(value: Tensor) -> Tensor:
    """Return the objective, of either sign, that is lower by just more than rounding."""
    return value * (1 - 1e-6 * value.sign())
