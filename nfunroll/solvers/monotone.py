"""CyPMLI made monotone: the true gradient, and a loading that never lets the objective rise."""

import torch
from torch import Tensor

from nfunroll.layers.cypmli import update
from nfunroll.operators.phases import phase_gradient
from nfunroll.solvers.iterates import Iterate, Run, Stall, all_done, dot, pick
from nfunroll.terms.objective import Objective


def monotone(objective: Objective, x: Tensor, iterations: int, tolerance: float | None) -> Run:
    """Iterate x ← phase(λ·x − ∇), where λ is the curvature along the last step.

    A step that would go uphill is not taken, and λ is raised fourfold for that problem.
    """
    if iterations == 0:
        return x
    value, euclidean = objective.evaluate(x)
    gradient, tiny = phase_gradient(x, euclidean), torch.finfo(value.dtype).tiny
    loading = (2 * gradient.abs().amax((1, 2))).clamp_min(tiny**0.5)
    stall = Stall(tolerance, objective.floor)
    for count in range(1, iterations + 1):
        yield Iterate(x, value, stall.update(value))
        trial = stall.hold(update(x, 1j * x * gradient, loading), x)
        if count == iterations or all_done(stall.done, count):
            break
        new_value, euclidean = objective.evaluate(trial)
        new_gradient = phase_gradient(trial, euclidean)
        step, change = (x.conj() * trial).imag, new_gradient - gradient
        along = dot(step, change)
        # Barzilai and Borwein's two estimates, in turn.
        curvature = along / dot(step, step) if count % 2 else dot(change, change) / along
        curvature = torch.where(along > 0, curvature.clamp(loading / 16, loading * 16), loading / 2)
        lower = new_value < value
        loading = torch.where(lower, curvature, 4 * loading).clamp(tiny**0.5, tiny**-0.75)
        x, gradient = pick(lower, trial, x), pick(lower, new_gradient, gradient)
        value = torch.where(lower, new_value, value)
    return trial
