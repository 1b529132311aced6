"""Riemannian conjugate gradient on the product of circles, for every smooth term.

The source is P.-A. Absil, R. Mahony and R. Sepulchre, "Optimization Algorithms on Matrix
Manifolds", 2008, section 8.3, with Manopt's geometry of the complex circle. A vector v is projected
onto the tangent at x by v − Re(conj(v)·x)·x, and a step is retracted by P(x + v), with P(z) =
z/|z|.

The update is x ← P(x + t·d) and d ← −g + β·d, where g is the projected gradient, the old g and d
are carried over by projection, and β is that of Hestenes and Stiefel, but never negative.
"""

import torch
from torch import Tensor

from nfunroll.operators.phases import phase
from nfunroll.solvers.iterates import Iterate, Run, Stall, all_done, pick
from nfunroll.solvers.lbfgs import ARMIJO, FIRST_STEP, LONGEST_STEP
from nfunroll.terms.objective import Objective

_FLAT_ENOUGH = 0.5  # the most of its first slope that a step may leave, in Wolfe's strong condition
_MOST_TRIALS = 3  # after which any step is taken that goes down enough
_CHANGE = (0.1, 4.0)  # the limits of the factor on t from one trial to the next


def cg(objective: Objective, x: Tensor, iterations: int, tolerance: float | None) -> Run:
    """Run it with one evaluation a turn. Every trial of the line search counts as one."""
    if iterations == 0:
        return x
    value, euclidean = objective.evaluate(x)
    # In units of the starting value, so that no product leaves float32's range.
    unit = 1 / value.abs().clamp_min(1e-30)
    gradient = _tangent(x, _scaled(4 * unit, euclidean))
    direction, trials = -gradient, torch.zeros_like(value)
    length, stall = FIRST_STEP / _rms(direction), Stall(tolerance, objective.floor)
    for count in range(1, iterations + 1):
        yield Iterate(x, value, stall.update(value))
        length = length.minimum(LONGEST_STEP / _rms(direction))
        trial = stall.hold(phase(x + _scaled(length, direction)), x)
        if count == iterations or all_done(stall.done, count):
            break
        new_value, euclidean = objective.evaluate(trial)
        new_gradient = _tangent(trial, _scaled(4 * unit, euclidean))
        carried = _tangent(trial, direction)
        change = new_gradient - _tangent(trial, gradient)
        slope, new_slope = _dot(gradient, direction), _dot(new_gradient, carried)
        rise, trials = (new_value - value) * unit, trials + 1
        goes_down = rise <= ARMIJO * length * slope
        is_flat = new_slope.abs() <= -_FLAT_ENOUGH * slope
        taken = goes_down & (is_flat | (trials >= _MOST_TRIALS))
        factor = _toward_the_minimum(rise / length, slope, new_slope, goes_down)
        new_direction = _conjugate(new_gradient, change, carried)
        # The next search begins where its first-order gain would equal this one's.
        next_length = length * factor * slope / _dot(new_gradient, new_direction)
        length = torch.where(taken, next_length.nan_to_num(0), length * factor)
        x, value = pick(taken, trial, x), new_value.where(taken, value)
        gradient = pick(taken, new_gradient, gradient)
        direction = pick(taken, new_direction, direction)
        trials = trials.masked_fill(taken, 0)
    return trial


def _toward_the_minimum(
    mean_slope: Tensor, slope: Tensor, new_slope: Tensor, goes_down: Tensor
) -> Tensor:
    """Return the factor on t: by the secant of the slopes, or by the values if the step failed."""
    by_slopes = torch.where(new_slope > slope, slope / (slope - new_slope), _CHANGE[1])
    by_values = slope / (2 * (slope - mean_slope))
    return by_slopes.where(goes_down, by_values).nan_to_num(_CHANGE[0]).clamp(*_CHANGE)


def _conjugate(gradient: Tensor, change: Tensor, direction: Tensor) -> Tensor:
    """Return the next direction, which is the steepest if the conjugate one would go uphill."""
    beta = (_dot(gradient, change) / _dot(direction, change)).nan_to_num(0, 0, 0).clamp_min(0)
    conjugate = _scaled(beta, direction) - gradient
    return pick(_dot(gradient, conjugate) < 0, conjugate, -gradient)


def _tangent(x: Tensor, v: Tensor) -> Tensor:
    return v - (v.conj() * x).real * x


def _scaled(factors: Tensor, v: Tensor) -> Tensor:
    return factors[:, None, None] * v


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a.conj() * b).real.sum((1, 2))


def _rms(v: Tensor) -> Tensor:
    return (_dot(v, v) / v[0].numel()).sqrt().clamp_min(1e-30)
