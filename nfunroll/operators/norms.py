"""The ℓp mean of sidelobes, which leads from their sum to their peak."""

import math

import torch
from torch import Tensor


def power_mean(
    heights: Tensor, shares: Tensor, count: Tensor, order: float
) -> tuple[Tensor, Tensor]:
    """Return count·(Σ share·height^(p/2) / count)^(2/p) of each row, and its slopes.

    `heights` are squared amplitudes, (B, …). At p = ∞ it is `count` times the highest.
    """
    axes = tuple(range(1, heights.ndim))
    peak = heights.amax(axes, keepdim=True)
    if order == math.inf:
        highest = (heights == peak).to(peak.dtype)
        share_of_peaks = (shares * highest).sum(axes, keepdim=True)
        return count * peak.flatten(), highest * (count / share_of_peaks)
    relative = heights / peak.clamp_min(torch.finfo(peak.dtype).tiny)
    # The floor keeps subnormal numbers, which are slow, out of high powers.
    emphasis = (relative.clamp_min(1e-30).log() * (order / 2 - 1)).clamp_min(-30).exp()
    mean = ((shares * emphasis * relative).sum(axes, keepdim=True) / count).clamp_min(1e-30)
    return (count * peak * mean ** (2 / order)).flatten(), emphasis * mean ** (2 / order - 1)
