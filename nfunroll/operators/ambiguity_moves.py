"""How Σ w·|A|ᵖ changes when one sample changes, for every sample at once.

A move δ adds to each correlation that it touches a step of the size |δ| and some phase θ. For an
even p the change of |A|ᵖ is a sum of harmonics of θ, up to the (p/2)-th. The table of each harmonic
is the adjoint of a correlation of that power of x, so it costs what a gradient does.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll.operators.ambiguity import Ambiguity
from nfunroll.operators.phases import phasor, power

_EXACT_ENTRIES = 2**14  # for each waveform, the work spent on moves that meet their own sequence


def power_sum_changes(
    ambiguity: Ambiguity, ramps: Tensor, weights: Tensor, order: int, x: Tensor, deltas: Tensor
) -> Tensor:
    """Return how Σ w·|A|ᵖ changes under each move of one sample of a unimodular x.

    The moves `deltas` (C, B, M, N) are all of one size, and `weights` has the shape of A.

    A sample enters each lag of its own autocorrelation twice. That part is exact for the best
    moves, and left out for the rest of a long code.
    """
    values, size = ambiguity(x, ramps).values, deltas.flatten()[:1].abs()
    harmonics = order // 2 + 1
    step = 2 * torch.pi / (order + 1)
    turns = torch.arange(order + 1, dtype=size.dtype, device=x.device) * step
    rises = power(values.unsqueeze(-1) + size * phasor(turns)) ** (order // 2)
    rises = (rises - (power(values) ** (order // 2)).unsqueeze(-1)) * weights.unsqueeze(-1)
    coefficients = torch.fft.rfft(rises, norm="forward").movedim(-1, 0).conj()
    raised_ramps = _powers(ramps.expand(len(x), -1, -1, -1), harmonics)
    back = ambiguity(_powers(x, harmonics).flatten(0, 1), raised_ramps.flatten(0, 1)).back
    tables = back(coefficients.flatten(0, 1)).unflatten(0, (harmonics, 1, len(x)))
    parts = (_powers(deltas / size, harmonics) * tables.conj()).real
    changes = (2 * parts.sum(0) - parts[0]).transpose(0, 1).flatten(1)

    count = max(8, _EXACT_ENTRIES // (values.shape[1] * values.shape[-1]))
    best = changes.topk(min(count, changes.shape[1]), largest=False).indices
    chosen = deltas.transpose(0, 1).flatten(1).gather(1, best)
    twice = _met_twice(ambiguity, ramps, weights, values, order, x, best % x[0].numel(), chosen)
    return changes.scatter_add(1, best, twice).unflatten(1, (-1, *x.shape[1:])).transpose(0, 1)


def _met_twice(
    ambiguity: Ambiguity,
    ramps: Tensor,
    weights: Tensor,
    values: Tensor,
    order: int,
    x: Tensor,
    places: Tensor,
    deltas: Tensor,
) -> Tensor:
    """Return the cross term of the two products by which a sample enters an autocorrelation."""
    rows = torch.arange(len(x), device=x.device)[:, None]
    antenna, time = places // x.shape[2], places % x.shape[2]
    unmoved, weight = (
        whole.diagonal(0, 2, 3).permute(0, 3, 1, 2)[rows, antenna] for whole in (values, weights)
    )  # (B, moves, Q, lags)
    x, ramp = pad(x, (0, 1)), pad(ramps[0, :, 0], (0, 1)).T
    before, after = ambiguity.partners(time, -1), ambiguity.partners(time, 1)
    earlier, later = (x[rows[..., None], antenna[..., None], at] for at in (before, after))
    first = (deltas[..., None] * ramp[time])[..., None] * earlier.conj().unsqueeze(2)
    second = (deltas.conj()[..., None] * later).unsqueeze(2) * ramp[after].mT
    cases = [unmoved + first + second, unmoved, unmoved + first, unmoved + second]
    heights = power(torch.stack(cases))
    both, neither, only_first, only_second = heights ** (order // 2)
    return ((both + neither - only_first - only_second) * weight).sum((2, 3))


def _powers(base: Tensor, count: int) -> Tensor:
    """Stack the powers of `base` from 0 to count − 1."""
    powers = [torch.ones_like(base)]
    for _ in range(count - 1):
        powers.append(powers[-1] * base)
    return torch.stack(powers)
