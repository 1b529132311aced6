"""`lbfgs` for one problem on a CPU, where the host can read a number without waiting.

It takes the same steps. But it branches where a batch must mask, keeps the small algebra in NumPy,
and reads its memory twice in an iteration and not five times.
"""

import math

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.phases import phasor
from nfunroll.solvers.iterates import Iterate, Run, StallAlone
from nfunroll.solvers.lbfgs import ARMIJO, FIRST_STEP, LONGEST_STEP, MEMORY, SHRINK_LIMITS
from nfunroll.terms.objective import Objective


class _InverseHessian:
    """The compact form again, with its pairs' products with the gradient kept at hand."""

    def __init__(self, gradient: Tensor) -> None:
        self._pairs = gradient.new_zeros(2 * MEMORY, len(gradient))  # the steps, then the changes
        self._rows = self._pairs.unbind()
        self._inverse, self._between_changes = np.zeros((2, MEMORY, MEMORY))
        self._curvatures = np.zeros(MEMORY)
        self._on_gradient, self._on_trial = np.zeros((2, 2 * MEMORY))
        self._scale = FIRST_STEP / _rms(gradient)
        self._mix = gradient.new_zeros(2 * MEMORY)
        self._count = 0

    def learn(self, step: Tensor, gradient: Tensor, trial: Tensor, descent: float) -> None:
        """Take in the step from `gradient` to `trial`, with `descent` = step·gradient."""
        slot, self._count = self._count % MEMORY, self._count + 1
        self._rows[slot].copy_(step)
        change = torch.sub(trial, gradient, out=self._rows[MEMORY + slot])
        squared = _read(torch.dot(change, change))
        self._on_trial = torch.mv(self._pairs, trial).numpy().astype(float)
        if not math.isfinite(squared):  # as beyond a penalty's barrier
            change.zero_()
            self._inverse[slot] = self._inverse[:, slot] = 0
            return
        self._on_gradient[slot] = descent
        self._on_gradient[MEMORY + slot] = self._on_trial[MEMORY + slot] - squared
        on_change = self._on_trial - self._on_gradient
        curvature = on_change[slot]
        usable = curvature > 0 and squared > 0
        reciprocal = 1 / curvature if usable else 0
        self._inverse[slot] = self._inverse[:, slot] = 0
        self._inverse[:, slot] = (self._inverse @ on_change[:MEMORY]) * -reciprocal
        self._inverse[slot, slot], self._curvatures[slot] = reciprocal, curvature
        self._between_changes[slot] = self._between_changes[:, slot] = on_change[MEMORY:]
        self._scale = min(curvature / squared if usable else 2 * self._scale, 1e30)

    def move_to_trial(self) -> None:
        self._on_gradient = self._on_trial

    def descent(self, gradient: Tensor) -> Tensor:
        """Return the quasi-Newton direction, −H⁻¹·gradient."""
        first = self._inverse @ self._on_gradient[:MEMORY]
        left = self._on_gradient[MEMORY:] - self._between_changes @ first
        mix = self._mix.numpy()
        mix[:MEMORY] = (self._scale * left - first * self._curvatures) @ self._inverse
        mix[MEMORY:] = self._scale * first
        return torch.addmv(gradient, self._pairs.T, self._mix, beta=-self._scale)


def lbfgs_alone(objective: Objective, x: Tensor, iterations: int, tolerance: float | None) -> Run:
    """Run L-BFGS on one problem, with one evaluation a turn."""
    value, euclidean = objective.evaluate(x)
    level = _read(value)
    unit = 1 / max(abs(level), 1e-30)
    angles, gradient = x.angle().reshape(-1), _phase_gradient(x, euclidean, unit)
    inverse = _InverseHessian(gradient)
    stall = StallAlone(tolerance, _read(objective.floor))
    retreat = None
    for count in range(1, iterations + 1):
        yield Iterate(x, value, stall.update(level))
        if stall.is_done:
            return x
        step = inverse.descent(gradient) if retreat is None else retreat
        if retreat is None and not (length := _rms(step)) <= LONGEST_STEP:
            step = step.nan_to_num_(0, 0, 0).mul_(LONGEST_STEP / length if length < math.inf else 0)
        moved = angles + step
        trial = phasor(moved).view(x.shape)
        if count == iterations:
            break
        new_value, euclidean = objective.evaluate(trial)
        new_level = _read(new_value)
        new_gradient = _phase_gradient(trial, euclidean, unit)
        rise, descent = (new_level - level) * unit, _read(torch.dot(step, gradient))
        inverse.learn(step, gradient, new_gradient, descent)
        if rise <= ARMIJO * min(descent, 0):
            inverse.move_to_trial()
            x, angles, gradient, value, level = trial, moved, new_gradient, new_value, new_level
            retreat = None
        else:
            retreat = step * _shrink(descent, rise)
    return trial


def _shrink(descent: float, rise: float) -> float:
    """Return the share of a failed step at which the interpolating parabola has its minimum."""
    least, most = SHRINK_LIMITS
    share = descent / (2 * (descent - rise)) if descent != rise else least
    share = min(max(share, least), most) if math.isfinite(share) else least
    return -share if descent > 0 else share


def _phase_gradient(x: Tensor, euclidean: Tensor, unit: float) -> Tensor:
    across = x.real * euclidean.imag
    return across.addcmul_(x.imag, euclidean.real, value=-1).mul_(4 * unit).reshape(-1)


def _rms(values: Tensor) -> float:
    return max(math.sqrt(_read(torch.dot(values, values)) / len(values)), 1e-30)


def _read(number: Tensor) -> float:
    return number.numpy().item()
