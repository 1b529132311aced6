"""L-BFGS on the phases, for a batch in which each problem searches and stops on its own."""

import torch
from torch import Tensor

from nfunroll.operators.phases import phase_gradient, phasor
from nfunroll.solvers.iterates import Iterate, Run, Stall, all_done, dot, pick
from nfunroll.terms.objective import Objective

MEMORY = 6
ARMIJO = 1e-4
FIRST_STEP = 0.5  # radians, rms
LONGEST_STEP = 3.0
SHRINK_LIMITS = (0.1, 0.5)  # of a step that was not taken


class _InverseHessian:
    """The compact form of Byrd, Nocedal and Schnabel, with R = triu(SᵀY) kept inverted.

    A pair then enters as one column of R⁻¹ and leaves as one row, in whichever slot is next,
    and the two-loop recursion becomes a few batched products.
    """

    def __init__(self, gradient: Tensor) -> None:
        batch, size = gradient.shape
        self._steps = gradient.new_zeros(batch, MEMORY, size)
        self._changes = gradient.new_zeros(batch, MEMORY, size)
        self._inverse = gradient.new_zeros(batch, MEMORY, MEMORY)
        self._curvatures = gradient.new_zeros(batch, 1, MEMORY)
        self._scale = FIRST_STEP / _rms(gradient)
        self._count = 0

    def learn(self, step: Tensor, change: Tensor) -> None:
        """Take in a pair. One without positive curvature only lengthens the next step."""
        slot, self._count = self._count % MEMORY, self._count + 1
        self._steps[:, slot], self._changes[:, slot] = step, change
        products = torch.bmm(change[:, None], self._steps.mT)
        squared = dot(change, change)
        curvature = products[:, 0, slot]
        usable = (curvature > 0) & (squared > 0)
        reciprocal = torch.where(usable, 1 / curvature, 0).nan_to_num(0, 0)
        self._inverse[:, slot], self._inverse[:, :, slot] = 0, 0
        self._inverse[:, :, slot] = (self._inverse * products).sum(-1) * -reciprocal[:, None]
        self._inverse[:, slot, slot], self._curvatures[:, 0, slot] = reciprocal, curvature
        self._scale = torch.where(usable, curvature / squared, 2 * self._scale).clamp_max(1e30)

    def __matmul__(self, gradient: Tensor) -> Tensor:
        row = gradient[:, None]
        first = torch.bmm(row, self._steps.mT) @ self._inverse.mT
        row = torch.baddbmm(row, first, self._changes, alpha=-1).mul_(self._scale[:, None, None])
        second = (first * self._curvatures - torch.bmm(row, self._changes.mT)) @ self._inverse
        return row.baddbmm_(second, self._steps)[:, 0]


def lbfgs_batched(objective: Objective, x: Tensor, iterations: int, tolerance: float | None) -> Run:
    """Run L-BFGS with one evaluation a turn. A problem takes its trial step, or backtracks."""
    value, euclidean = objective.evaluate(x)
    # In units of the starting value, so that no product leaves float32's range.
    unit = 1 / value.abs().clamp_min(1e-30)
    angles = x.angle().flatten(1)
    gradient = phase_gradient(x, euclidean).flatten(1) * unit[:, None]
    inverse, stall = _InverseHessian(gradient), Stall(tolerance, objective.floor)
    taken, retreat = torch.ones_like(value, dtype=torch.bool), torch.zeros_like(angles)
    for count in range(1, iterations + 1):
        yield Iterate(x, value, stall.update(value))
        step = (inverse @ gradient).nan_to_num_(0, 0, 0)
        step = pick(taken, step * -(LONGEST_STEP / _rms(step)).clamp_max(1)[:, None], retreat)
        moved = angles + step
        trial = phasor(moved).reshape(x.shape)
        if count == iterations or all_done(stall.done, count):
            break
        new_value, euclidean = objective.evaluate(trial)
        new_gradient = phase_gradient(trial, euclidean).flatten(1) * unit[:, None]
        new_gradient.nan_to_num_(0, 0, 0)
        inverse.learn(step, new_gradient - gradient)
        rise, descent = (new_value - value) * unit, dot(step, gradient)
        taken = rise <= ARMIJO * descent.clamp_max(0)
        if stall.done is not None:
            taken &= ~stall.done
        # The minimum of the parabola through both values and the first slope.
        shrink = (descent / (2 * (descent - rise))).nan_to_num(0.1).clamp(*SHRINK_LIMITS)
        retreat = step * torch.where(descent > 0, -shrink, shrink)[:, None]
        x, angles = pick(taken, trial, x), pick(taken, moved, angles)
        gradient = pick(taken, new_gradient, gradient)
        value = pick(taken, new_value, value)
    return stall.hold(trial, x)


def _rms(rows: Tensor) -> Tensor:
    norm = torch.linalg.vector_norm(rows, dim=-1) / rows.shape[-1] ** 0.5
    return norm.clamp_min(1e-30)
