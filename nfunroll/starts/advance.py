"""The cyclic shift that makes repeating codes suit the delays of their echoes.

A moving target's phase jumps where the receive window wraps, and a code has low sidelobes only if
that jump falls where it was designed to. Sending all the codes earlier by the foci's mean delay
puts it near there. Codes that take the array in turn can do better: a jump does no harm while its
own code is silent.
"""

import torch
from torch import Tensor

from nfunroll.operators.phases import power

_PULL_TO_THE_MEAN = 4e-3  # which settles the choice among shifts that are nearly as good


def best_advance(codes: Tensor, delays: Tensor, made_for: Tensor) -> Tensor:
    """Return the samples (B,) by which to advance codes (…, F, N), for echoes of `delays` (B, F).

    It is the shift at which the least of each code's energy has crossed the wrap, from where that
    was at the delays `made_for`.
    """
    samples = codes.shape[-1]
    energies = power(codes).double().reshape(-1, *codes.shape[-2:]).flip(-1)
    wrapped = (energies.cumsum(-1) - energies) / energies.sum(-1, keepdim=True).clamp_min(1e-30)
    shifts = torch.arange(samples, dtype=torch.float64, device=codes.device)

    def share_wrapped(at_delays: Tensor) -> Tensor:
        rows = max(len(wrapped), len(at_delays))
        index = (at_delays.round().long() % samples).expand(rows, -1, -1)
        return wrapped.expand(rows, -1, -1).gather(-1, index)

    crossed = (share_wrapped(delays[..., None] - shifts) - share_wrapped(made_for[..., None])).abs()
    harm = (crossed * (1 - crossed)).square().sum(1)  # all of a code may cross, as none may
    from_mean = ((delays - made_for).mean(-1, keepdim=True) - shifts) / samples
    harm = harm + _PULL_TO_THE_MEAN * (from_mean - from_mean.round()).square()
    return harm.argmin(-1).double()
