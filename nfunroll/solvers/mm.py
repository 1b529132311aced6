"""Majorisation–minimisation of the WISL, accelerated by SQUAREM.

The source is J. Song, P. Babu and D. P. Palomar, "Sequence set design with good correlation
properties via majorization-minimization", IEEE Transactions on Signal Processing 64(11), 2016.
Below, P(z) = z/|z|, FFTs have length 2N, r is the correlations without their M peaks, and w = ω².

In bin p, S_p = fft(w·r)[p] is an M × M matrix. The map x ← P(λ·x − ifft(S·fft(x))) never goes
uphill with λ = max w_l·(N − l)·M·N + max λ_max(S_p).

SQUAREM takes two such steps, to x₁ and x₂. With u = x₁ − x, v = x₂ − x₁ − u and α = min(−‖u‖/‖v‖,
−1), it tries P(x − 2α·u + α²·v), and sets α ← (α − 1)/2 until that is no higher than x.
"""

import torch
from torch import Tensor

from nfunroll.operators.cross_spectra import correlations, on_both_sides, spectra
from nfunroll.operators.eigen import bound_on_blocks
from nfunroll.operators.phases import phase, power
from nfunroll.operators.sidelobes import Sidelobes
from nfunroll.solvers.iterates import Best, Iterate, Run, Stall, all_done, pick
from nfunroll.terms.objective import Objective
from nfunroll.terms.sidelobes import Wisl


def mm(objective: Objective, x: Tensor, iterations: int, tolerance: float | None) -> Run:
    """Run SQUAREM. Each map counts as an evaluation, and so does each trial, even if it fails.

    In every turn a problem evaluates one point: its x₁, or its next trial.
    """
    term = objective.find(Wisl)
    assert term is not None
    best, stall = Best(), Stall(tolerance, objective.floor)
    point, u, v = x, torch.zeros_like(x), torch.zeros_like(x)
    level, alpha = x.real.new_full((len(x),), torch.inf), x.real.new_full((len(x),), -1)
    is_trial = torch.ones_like(level, dtype=torch.bool)  # the start is one that cannot fail
    for count in range(1, iterations + 1):
        wisl, mapped = _map(term.sidelobes, point)
        lowest = best.offer(Iterate(point, objective.weights[0] * wisl))
        yield lowest._replace(done=stall.update(lowest.value))
        is_taken = is_trial & (wisl <= level)
        x, level = pick(is_taken, point, x), wisl.where(is_taken, level)
        u, v = pick(is_trial, u, point - x), pick(is_trial, v, mapped - 2 * point + x)
        first_alpha = -(_norm(u) / _norm(v)).nan_to_num(1, 1).clamp_min(1)
        alpha = torch.where(is_trial, (alpha - 1) / 2, first_alpha)
        trial = phase(x - 2 * alpha[:, None, None] * u + alpha.square()[:, None, None] * v)
        point, is_trial = stall.hold(pick(is_taken, mapped, trial), lowest.x), ~is_taken
        if all_done(stall.done, count):
            break
    return point


def _map(sidelobes: Sidelobes, x: Tensor) -> tuple[Tensor, Tensor]:
    """Return the WISL at x, and the minimum of its majoriser there."""
    _, antennas, samples = x.shape
    wisl, filtered = sidelobes.evaluate(x)  # the latter is ifft(S·fft(x))
    weights, y = sidelobes.squares, spectra(x)
    if sidelobes.uniform:  # each S_p is then y_p·y_pᴴ − N·I, times the weight
        top = weights[0] * (power(y).sum(-1).amax(-1) - samples)
    else:
        blocks = torch.fft.fft(on_both_sides(weights) * correlations(y), dim=1)
        top = bound_on_blocks(blocks) - weights[0] * samples  # which takes the peaks out
    overlaps = torch.arange(samples, 0, -1, device=x.device)
    loading = (weights * overlaps).max() * (antennas * samples) + top
    return wisl, phase(loading[:, None, None] * x - filtered)


def _norm(z: Tensor) -> Tensor:
    return torch.linalg.vector_norm(z, dim=(1, 2))
