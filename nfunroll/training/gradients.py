"""Two estimates of how each problem's loss depends on its table of settings.

The best settings lie at the edge of stability, where a few problems have gradients far larger
than the others'. Both estimates therefore clip each problem against the batch's median, which
also gives every family the same say, however flat its objective.
"""

import numpy as np
import torch
from torch import Tensor

from nfunroll.layers.unrolled import UnrolledCyPMLI, through_layers
from nfunroll.terms.objective import Objective

_EARLY_EVERY, _EARLY_WEIGHT = 5, 0.02


def log_objectives(
    network: UnrolledCyPMLI, objective: Objective, x: Tensor, table: Tensor | None = None
) -> Tensor:
    """The log of the problem's own objective at the start and after each layer: (layers + 1, B)."""
    values = []
    for value, moved in through_layers(network, objective, x, table):
        values.append(value)
        x = moved
    values.append(objective.value(x))
    return torch.stack(values).clamp_min(1e-30).log()


def backpropagated(
    network: UnrolledCyPMLI, objective: Objective, x: Tensor, table: Tensor
) -> tuple[Tensor, Tensor]:
    """Each problem's loss, and a stand-in for it, with a little weight on early layers.

    The stand-in's gradient is the clipped one, to the table and to a start that is learned.
    """
    learned = [table, x] if x.requires_grad else [table]
    leaves = [values.detach().clone().requires_grad_() for values in learned]
    logs = log_objectives(network, objective, leaves[1] if x.requires_grad else x, leaves[0])
    total = logs[-1].sum() + _EARLY_WEIGHT * logs[_EARLY_EVERY:-1:_EARLY_EVERY].sum()
    gradients = map(_clipped, torch.autograd.grad(total, leaves))
    parts = [(v * g.conj()).real.sum((1, 2)) for v, g in zip(learned, gradients, strict=True)]
    return logs[-1].detach(), sum(parts[1:], parts[0])


def _clipped(gradient: Tensor) -> Tensor:
    gradient = gradient.where(gradient.isfinite(), 0)
    norms = torch.linalg.vector_norm(gradient, dim=(1, 2), keepdim=True)
    return gradient / norms.clamp_min(norms.median() + 1e-30)


@torch.no_grad()
def perturbed(
    network: UnrolledCyPMLI,
    objective: Objective,
    x: Tensor,
    table: Tensor,
    noise: float | Tensor,
    seed: int,
    early_weight: float = 0,
) -> tuple[Tensor, Tensor]:
    """Each problem's loss, and the gradient of its smoothed loss, from a run at table ± noise.

    This is an evolution strategy. It needs no backward pass, and chaos only adds variance to it.
    `early_weight` is that of the best so far, as a mean over the layers.
    """
    direction = torch.as_tensor(np.random.default_rng(seed).standard_normal(table.shape)).to(table)
    tables = torch.cat([table + noise * direction, table - noise * direction])
    logs = log_objectives(network, objective.repeated(2), x.repeat(2, 1, 1), tables)
    losses = logs[-1] + early_weight * logs.cummin(0).values.mean(0) if early_weight else logs[-1]
    above, below = losses.chunk(2)
    gap = (above - below).nan_to_num(0, 0, 0)
    gap = (gap / (gap.abs().median() + 1e-30)).clamp(-3, 3)
    return logs[-1].view(2, -1).mean(0), gap[:, None, None] * direction
