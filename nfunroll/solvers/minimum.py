"""A converged solve as a layer, with the gradient that the implicit function theorem gives.

At a minimum the gradient g in the phases φ is 0 whatever the problem's parameters θ, so
dφ/dθ = −H⁺·∂g/∂θ for the Hessian H. A loss L therefore has dL/dθ = −(∂g/∂θ)ᵀ·H⁺·∂L/∂φ. Products
with H are all that this needs, and no iteration of the descent is kept.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from nfunroll._support import checks as check
from nfunroll._support.tracing import full_precision, has_values
from nfunroll._support.types import Values
from nfunroll._support.watching import watcher
from nfunroll.errors import InputError, warn
from nfunroll.operators.conjugate_residual import conjugate_residual
from nfunroll.operators.phases import phase, phase_gradient, phasor
from nfunroll.problem import Problem, in_precision, snapshot
from nfunroll.problem.traits import has_code
from nfunroll.solvers.iterates import Best, Iterate, finish, follow
from nfunroll.solvers.lbfgs import MEMORY
from nfunroll.solvers.plans import lbfgs
from nfunroll.starts.random import random_phases
from nfunroll.terms.costs import require_room
from nfunroll.terms.objective import Objective
from nfunroll.terms.prepared import flatten

_STALLED = 1e-13  # the share of the objective that 20 evaluations must gain, or the descent ends
_SOLVED, _SOLVED_ENOUGH = 1e-7, 1e-3  # the residual that the backward pass aims for, and accepts
_PRODUCTS_PER_ITERATION, _FEWEST_PRODUCTS = 4, 200  # with the Hessian, in the backward pass
_STATIONARY = 1e-4  # the share of a loss's gradient along the circles, below which it has none
_COPIES = MEMORY + 24  # of the waveform


class Minimum(nn.Module):
    """Descend to a minimum by L-BFGS, and pass gradients back through that minimum alone.

    `layer(problem, x0)` maps starts (…, M, N) to waveforms. Gradients reach every tensor of the
    problem and a penalty's parameters, in memory that does not grow with `iterations`. None reaches
    x0, which only selects the local minimum. It supports every smooth term, at the fixed weights.

    A gradient needs a minimum that is found closely, so the layer works in complex128 and returns
    the problem's precision. Only a problem with a `Penalty` is solved in its own.

    Args:
        iterations: a cap on the descent's evaluations. The backward pass may take four times as
            many products with the Hessian.
        tolerance: the layer warns if it leaves more than this share of the gradient that random
            phases have.

    Examples:
        >>> from nfunroll import load_problem, solve
        >>> gamma = torch.tensor(0.5, requires_grad=True)
        >>> problem = load_problem("focus", {"band.samples": 16})
        >>> x = Minimum(2000)(problem.replace(gamma=gamma), solve(problem).waveform)
        >>> problem.beampattern(x).mean(0).max().backward()
        >>> gamma.grad.shape
        torch.Size([])
    """

    def __init__(self, iterations: int = 500, tolerance: float = 3e-5) -> None:
        super().__init__()
        self.iterations = check.whole("iterations", iterations, 0)
        self.tolerance = check.positive("tolerance", tolerance)

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}, tolerance={self.tolerance}"

    def forward(self, problem: Problem, x0: Values) -> Tensor:
        if not isinstance(problem, Problem):
            raise InputError(f"Minimum needs a Problem, and then x0. It was given {problem!r:.60}.")
        with full_precision(problem.device):
            batch = flatten(problem, x0, "x0")
            if not watcher().allows_nan:
                check.tensor("x0", batch.x)
            batch.objective.require("Minimum", lambda term: term.is_smooth)
            with torch.no_grad():
                fixed = snapshot(problem)
                fixed = fixed if has_code(problem) else in_precision(fixed, torch.complex128)
                objective, x, _ = flatten(fixed, x0, "x0")
                require_room("Minimum", fixed, objective, len(x), _COPIES)
                x = self._descend(problem, objective, phase(x))
                random = random_phases(fixed, 1, seed=0).expand_as(x)
                self._warn_if_short(objective, x, random)
            products = max(_PRODUCTS_PER_ITERATION * self.iterations, _FEWEST_PRODUCTS)
            inverse = partial(_by_inverse_hessian, objective, x, random, products)
            x = x.to(problem.dtype)
            return batch.restored(_AtMinimum.apply(x, _phase_gradient(batch.objective, x), inverse))

    def _descend(self, problem: Problem, objective: Objective, x: Tensor) -> Tensor:
        best = Best()

        def note(iterate: Iterate) -> Iterate:
            watcher().evaluated(problem, iterate.x, iterate.value.to(problem.dtype).real)
            return best.offer(iterate)

        x = finish(follow(lbfgs(objective, x, self.iterations, _STALLED), note))
        return best.offer(Iterate(x, objective.value(x))).x

    def _warn_if_short(self, objective: Objective, x: Tensor, random: Tensor) -> None:
        left, usual = (_phase_gradient(objective, at).flatten(1).norm(dim=1) for at in (x, random))
        if has_values(left) and (left > self.tolerance * usual).any():
            fix = ", or use precision complex128" * (x.dtype == torch.complex64)
            warn(
                f"Minimum has not converged in {self.iterations} iterations, so its gradient may "
                f"be wrong. Raise iterations{fix}, or start from the minimum of an earlier step."
            )


def _phase_gradient(objective: Objective, x: Tensor) -> Tensor:
    return phase_gradient(x, objective.evaluate(x).gradient)


class _AtMinimum(torch.autograd.Function):
    """The minimum x, whose phases answer a change in the gradient g with the slope −H⁺."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, gradient: Tensor, inverse: Callable[[Tensor], Tensor]
    ) -> Tensor:
        ctx.x, ctx.inverse = x, inverse
        return x.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, on_x: Tensor) -> tuple[None, Tensor, None]:
        on_phases = (ctx.x.conj() * on_x).imag
        # A loss such as the objective itself is stationary here, and what is left is rounding.
        along, whole = (part.flatten(1).norm(dim=1)[:, None, None] for part in (on_phases, on_x))
        with full_precision(on_x.device):
            return None, -ctx.inverse(on_phases * (along > _STATIONARY * whole)).to(on_phases), None


def _by_inverse_hessian(
    objective: Objective, x: Tensor, random: Tensor, products: int, on_phases: Tensor
) -> Tensor:
    """Return H⁺·on_phases, for the Hessian in the phases at the minimum x."""
    with torch.enable_grad():
        turn = torch.zeros_like(x.real, requires_grad=True)
        gradient = _phase_gradient(objective, x * phasor(turn))
    symmetries = _symmetries(objective, random)

    def across_symmetries(v: Tensor) -> Tensor:
        for along in symmetries:
            v = v - along(v)
        return v

    def product(v: Tensor) -> Tensor:
        return across_symmetries(torch.autograd.grad(gradient, turn, v, retain_graph=True)[0])

    tolerance = max(_SOLVED, 10 * torch.finfo(turn.dtype).eps)
    right_side = across_symmetries(on_phases.to(turn))
    v, left = conjugate_residual(product, right_side, products, tolerance)
    if has_values(left) and not (left <= _SOLVED_ENOUGH).all():
        warn(
            "The backward pass of Minimum has not converged, so its gradient may be wrong. Raise "
            "iterations. If that does not help, the loss changes along a direction in which the "
            "minimum is flat, and has no gradient there."
        )
    return v


def _symmetries(objective: Objective, random: Tensor) -> list[Callable[[Tensor], Tensor]]:
    """Return the projections onto those turns of the phases that never change the objective.

    The candidates are a phase for all the antennas, a phase for each, and a shift in frequency.
    """
    _, antennas, samples = random.shape
    ramp = torch.linspace(-1, 1, samples, dtype=random.real.dtype, device=random.device)
    ramp = ramp / ramp.norm() * (samples > 1)
    candidates: list[Callable[[Tensor], Tensor]] = [
        lambda v: v.mean((1, 2), keepdim=True),
        lambda v: v.mean(2, keepdim=True),
        lambda v: (v.mean(1, keepdim=True) * ramp).sum(2, keepdim=True) * ramp,
    ]
    trial = torch.arange(1, antennas + 1).to(ramp)[None, :, None].sqrt() * (1 + ramp)
    value, rounding = objective.value(random), 100 * torch.finfo(ramp.dtype).eps

    def is_a_symmetry(along: Callable[[Tensor], Tensor]) -> bool:
        change = objective.value(random * phasor(along(trial))) - value
        return has_values(change) and bool((change.abs() <= rounding * value.abs()).all())

    return list(filter(is_a_symmetry, candidates))
