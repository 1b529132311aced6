"""Two estimates of how each problem's loss depends on its table of settings.

The best settings lie at the edge of stability, where a few problems have gradients far larger
than the others'. Both estimates therefore clip each problem against the batch's median, which
also gives every family the same say, however flat its objective.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from nfunroll._support.watching import Watcher, watched_by
from nfunroll.layers.unrolled import UnrolledCyPMLI, is_only_its_layers, settings_table
from nfunroll.problem import Problem
from nfunroll.terms.prepared import flatten

_EARLY_EVERY, _EARLY_WEIGHT = 5, 0.02
Change = Callable[[Tensor], Tensor]


class _Probe(Watcher):
    """Notes the objective at each layer of one network, and changes its table of settings."""

    def __init__(self, network: nn.Module, problem: Problem, rows: int, change: Change) -> None:
        self._network, self._problem, self._rows, self._change = network, problem, rows, change
        self.values: list[Tensor] = []

    def evaluated(self, problem: object, x: Tensor, value: Tensor) -> None:
        if problem is self._problem and len(value) == self._rows:
            self.values.append(value)

    def settings(self, network: object, table: Tensor) -> Tensor:
        return self._change(table) if network is self._network else table


def log_objectives(
    network: nn.Module, problem: Problem, x0: Tensor, change: Change = lambda table: table
) -> Tensor:
    """Call a network, and return the log objective at each evaluation and of its output.

    The shape is (evaluations + 1, rows). `change` gets its table of settings, if it has one.
    """
    probe = _Probe(network, problem, x0.shape[:-2].numel(), change)
    with watched_by(probe):
        x = network(problem, x0)
    return logarithm(torch.stack([*probe.values, problem.objective(x).flatten()]))


def logarithm(objectives: Tensor) -> Tensor:
    return objectives.clamp_min(1e-30).log()


def backpropagated(network: UnrolledCyPMLI, problem: Problem, x0: Tensor) -> tuple[Tensor, Tensor]:
    """Return each problem's loss, and a stand-in for their mean.

    Early layers have a little weight in it. The stand-in's gradient is the clipped one, to the
    table and to a start that is learned. Whatever else a subclass learns gets its plain gradient.
    """
    learned: list[Tensor] = []
    leaves: list[Tensor] = []

    def cut_off(values: Tensor) -> Tensor:
        learned.append(values)
        leaves.append(values.detach().clone().requires_grad_())
        return leaves[-1]

    logs = log_objectives(network, problem, cut_off(x0) if x0.requires_grad else x0, cut_off)
    total = logs[-1].sum() + _EARLY_WEIGHT * logs[_EARLY_EVERY:-1:_EARLY_EVERY].sum()
    others = [values for values in network.parameters() if values.requires_grad]
    gradients = torch.autograd.grad(total, [*leaves, *others], materialize_grads=True)
    clipped = zip(learned, map(_clipped, gradients), strict=False)
    plain = zip(others, map(_finite, gradients[len(leaves) :]), strict=True)
    parts = [(values * slope.conj()).real.sum() for values, slope in (*clipped, *plain)]
    return logs[-1].detach(), torch.stack(parts).sum() / len(x0)


def _finite(gradient: Tensor) -> Tensor:
    return gradient.where(gradient.isfinite(), 0)


def _clipped(gradient: Tensor) -> Tensor:
    gradient = _finite(gradient)
    norms = torch.linalg.vector_norm(gradient, dim=(1, 2), keepdim=True)
    return gradient / norms.clamp_min(norms.median() + 1e-30)


def perturbed(
    network: UnrolledCyPMLI,
    problem: Problem,
    x0: Tensor,
    noise: float,
    seed: int,
    early_weight: float = 0,
) -> tuple[Tensor, Tensor]:
    """Return each problem's loss, and a stand-in with the gradient of their smoothed mean.

    This is an evolution strategy, which runs the network at its settings ± noise. It needs no
    backward pass, and chaos only adds variance to it. `early_weight` is that of the best so far, as
    a mean over the layers.
    """
    table = settings_table(network, *flatten(problem, x0)[:2])
    direction = torch.as_tensor(np.random.default_rng(seed).standard_normal(table.shape)).to(table)
    offsets = torch.stack([noise * direction, -noise * direction])
    with torch.no_grad():
        if is_only_its_layers(network):  # which takes both runs as one batch
            both = x0.expand(2, -1, -1, -1)
            logs = log_objectives(network, problem, both, offsets.flatten(0, 1).add)
        else:
            logs = torch.cat([log_objectives(network, problem, x0, own.add) for own in offsets], 1)
    losses = logs[-1] + early_weight * logs.cummin(0).values.mean(0) if early_weight else logs[-1]
    above, below = losses.chunk(2)
    gap = (above - below).nan_to_num(0, 0, 0)
    gap = (gap / (gap.abs().median() + 1e-30)).clamp(-3, 3)
    losses = logs[-1].view(2, -1).mean(0)
    slopes = gap.where(losses.isfinite(), 0)[:, None, None] * direction
    return losses, (table.nan_to_num(0, 0, 0) * slopes).sum((1, 2)).mean()
