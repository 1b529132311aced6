"""Two estimates of the gradient of a batch's loss, each as a surrogate loss that has that gradient.

Lightning and DDP then treat the surrogate as any other loss. The best settings of an unrolled
network lie at the edge of stability, where a few problems have gradients far larger than the
others'. Both estimates therefore clip each problem against the batch's median, which also gives
every family the same weight, however flat its objective.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from nfunroll._support.tracing import full_precision
from nfunroll._support.watching import Watcher, watched_by
from nfunroll.errors import InputError
from nfunroll.layers.network import Network
from nfunroll.layers.unrolled import settings_table
from nfunroll.problem import Problem
from nfunroll.terms.prepared import flatten, objective_of
from nfunroll.training.scores import TINY

_EARLY_EVERY, _EARLY_WEIGHT = 5, 0.02  # every fifth layer's objective has this weight in the loss
Change = Callable[[Tensor], Tensor]


class _Probe(Watcher):
    """Notes the objective at each layer of an unrolled network, and changes its settings."""

    allows_nan = True

    def __init__(self, network: Network, problem: Problem, rows: int, change: Change) -> None:
        self._unrolled, self._problem, self._rows = network.unrolled, problem, rows
        self._change, self.values = change, list[Tensor]()

    def evaluated(self, problem: object, x: Tensor, value: Tensor) -> None:
        if self._unrolled is not None and problem is self._problem and len(value) == self._rows:
            self.values.append(value)

    def settings(self, network: object, table: Tensor) -> Tensor:
        return self._change(table) if network is self._unrolled else table


def run_watched(
    network: Network, problem: Problem, x0: Tensor, change: Change = lambda table: table
) -> tuple[Tensor, Tensor]:
    """Call a network. Return its output, and the objective before each layer and of that output.

    The objectives are (layers + 1, rows). `change` gets its table of settings, if it has one.
    """
    probe = _Probe(network, problem, x0.shape[:-2].numel(), change)
    with watched_by(probe):
        x = network(problem, x0)
    return x, torch.stack([*probe.values, problem.objective(x).flatten()])


def _losses(problem: Problem, objectives: Tensor) -> Tensor:
    """Return the objectives' logarithms or, if any is negative, the objectives over their size."""
    size = objectives[-1].detach().nan_to_num(0, 0, 0).abs().mean() + TINY
    is_signed = objective_of(problem).is_negative(objectives)
    return torch.where(is_signed, objectives / size, objectives.clamp_min(TINY).log())


def backpropagated(network: Network, problem: Problem, x0: Tensor) -> tuple[Tensor, Tensor]:
    """Return each problem's objective, and a surrogate of the mean loss.

    Its gradient is clipped for each problem where it reaches a table of settings or a learned
    start. Every other parameter gets its plain gradient, from the problems whose loss is finite.
    """
    learned: list[Tensor] = []
    leaves: list[Tensor] = []

    def cut_off(values: Tensor) -> Tensor:
        learned.append(values)
        leaves.append(values.detach().clone().requires_grad_())
        return leaves[-1]

    _, objectives = run_watched(network, problem, cut_off(x0) if x0.requires_grad else x0, cut_off)
    losses = _finite(_losses(problem, objectives))
    total = losses[-1].sum() + _EARLY_WEIGHT * losses[_EARLY_EVERY:-1:_EARLY_EVERY].sum()
    others = [values for values in network.module.parameters() if values.requires_grad]
    try:
        with full_precision(problem.device):
            gradients = _gradients(network, total, leaves, others)
    except RuntimeError as error:
        if "use_reentrant" not in str(error):
            raise
        return objectives[-1].detach(), total / len(x0)  # such a module allows only `backward`
    pairs = zip([*learned, *others], gradients, strict=True)
    surrogate = torch.stack([(values * slope.conj()).real.sum() for values, slope in pairs]).sum()
    return objectives[-1].detach(), (surrogate - surrogate.detach() + total.detach()) / len(x0)


def _gradients(
    network: Network, total: Tensor, by_row: list[Tensor], shared: Sequence[Tensor]
) -> list[Tensor]:
    """Return the gradients of `total`: clipped for the tensors that have a row for each problem."""
    inputs, found = [*by_row, *shared], list[Tensor | None]()
    if total.requires_grad:
        found = [*torch.autograd.grad(total, inputs, retain_graph=True, allow_unused=True)]
    if all(gradient is None for gradient in found):
        raise InputError(
            f"the output of {network.label} has no gradient with respect to its parameters, so it "
            "cannot learn. Remove any .detach(), .data, torch.no_grad() or NumPy from its forward."
        )
    if not all(part.isfinite().all() for part in found[len(by_row) :] if part is not None):
        with _NanAsZero():
            found = [*torch.autograd.grad(total, inputs, allow_unused=True)]
    pairs = zip(inputs, found, strict=True)
    whole = [torch.zeros_like(values) if part is None else _finite(part) for values, part in pairs]
    return [*map(_clipped, whole[: len(by_row)]), *whole[len(by_row) :]]


class _NanAsZero(TorchDispatchMode):
    """Runs a backward pass in which NaN and infinity count as 0.

    A problem whose loss is not finite passes back a gradient of 0. But 0 times its NaN activations
    is NaN, which a parameter that all the problems share would add to the others' gradients.
    """

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if not (op.is_view or op._schema.is_mutable):
            args = [_without_nan(given) if isinstance(given, Tensor) else given for given in args]
        return op(*args, **(kwargs or {}))


def _without_nan(values: Tensor) -> Tensor:
    """Return a copy with zeros for NaN. Below the dispatcher, lazy signs are carried by hand."""
    if values.isfinite().all():
        return values
    copy = _finite(values)
    torch._C._set_conj(copy, values.is_conj())
    torch._C._set_neg(copy, values.is_neg())
    return copy


def _finite(values: Tensor) -> Tensor:
    return values.where(values.isfinite(), 0)


def _clipped(gradient: Tensor) -> Tensor:
    norms = torch.linalg.vector_norm(gradient, dim=(1, 2), keepdim=True)
    return gradient / norms.clamp_min(norms.median() + TINY)


def perturbed(
    network: Network, problem: Problem, x0: Tensor, noise: float, seed: int, early_weight: float = 0
) -> tuple[Tensor, Tensor]:
    """Return the objectives of two runs, and a surrogate with the gradient of the smoothed loss.

    This is an evolution strategy, which runs the network at its settings ± noise. It needs no
    backward pass, and chaos only adds variance to it. `early_weight` is that of the best so far, as
    a mean over the layers.
    """
    assert network.unrolled is not None
    with full_precision(problem.device):
        table = settings_table(network.unrolled, *flatten(problem, x0)[:2])
    direction = torch.as_tensor(np.random.default_rng(seed).standard_normal(table.shape)).to(table)
    offsets = torch.stack([noise * direction, -noise * direction])
    runs = [(x0, offset) for offset in offsets]
    if network.layers is not None:  # which takes both runs as one batch
        runs = [(x0.expand(2, -1, -1, -1), offsets.flatten(0, 1))]
    with torch.no_grad():
        objectives = torch.cat([run_watched(network, problem, x, by.add)[1] for x, by in runs], 1)
    losses = _losses(problem, objectives)
    early = early_weight * losses.cummin(0).values.mean(0) if early_weight else 0
    last = losses[-1] + early
    above, below = last.chunk(2)
    gap = (above - below).nan_to_num(0, 0, 0)
    slopes = (gap / (gap.abs().median() + TINY)).clamp(-3, 3)[:, None, None] * direction
    return objectives[-1], (table.nan_to_num(0, 0, 0) * slopes).sum((1, 2)).mean()
