"""Multi-CAN and WeCAN, the cyclic algorithms for sets of codes with low sidelobes.

The source is H. He, P. Stoica and J. Li, "Designing unimodular sequence sets with good
correlations", IEEE Transactions on Signal Processing 57(11), 2009. Below, P(z) = z/|z|, FFTs have
length 2N, and y_p holds the M spectra in bin p.

With equal weights the update is Multi-CAN's, x ← P(ifft(y_p/‖y_p‖)).

With others it is WeCAN's. Γ is the Toeplitz matrix of the lags' weights ω, with the least diagonal
that makes it positive semidefinite. That diagonal takes the place of the weight on lag 0. The
source takes the polar factor Z·(ZᴴZ)^(−1/2) of an N × M matrix in each bin. But ZᴴZ is the M × M
matrix S_p = fft(ω·r)[p] of the correlations r, so the same update is x ← P(ifft(T_p·y_p)), where
T = fft(ω·ifft(S^(−1/2))). That takes N·log N operations in the place of N².

Both lower a criterion that is only close to the WISL, so the objective may rise on the way.
"""

import numpy as np
import scipy
import torch
from torch import Tensor
from torch.fft import fft, ifft

from nfunroll._support import limits
from nfunroll._support.tracing import has_values
from nfunroll.operators.cross_spectra import correlations, on_both_sides, samples, spectra
from nfunroll.operators.eigen import inverse_roots
from nfunroll.operators.phases import phase
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real
from nfunroll.solvers.iterates import Iterate, Run, Stall, all_done
from nfunroll.terms.objective import Objective


def can(
    weights: Tensor | None,
    objective: Objective,
    x: Tensor,
    iterations: int,
    tolerance: float | None,
) -> Run:
    """Run WeCAN with those `toeplitz_weights`, or Multi-CAN. An update counts as one evaluation."""
    stall = Stall(tolerance, objective.floor)
    for count in range(1, iterations + 1):
        value = objective.value(x)
        yield Iterate(x, value, stall.update(value))
        x = stall.hold(_multi_can(x) if weights is None else _we_can(x, weights), x)
        if all_done(stall.done, count):
            break
    return x


def _multi_can(x: Tensor) -> Tensor:
    y = spectra(x)
    return phase(samples(y / torch.linalg.vector_norm(y, dim=-1, keepdim=True).clamp_min(1e-30)))


def _we_can(x: Tensor, weights: Tensor) -> Tensor:
    y = spectra(x)
    roots = inverse_roots(fft(weights * correlations(y), dim=1))
    filters = fft(weights * ifft(roots, dim=1), dim=1)
    return phase(samples((filters @ y[..., None])[..., 0]))


def toeplitz_weights(problem: Problem) -> Tensor | None:
    """Return Γ's entry for each lag, or None where they are all equal."""
    if not has_values(problem.lag_weights):
        return on_both_sides(as_real(problem, problem.lag_weights))
    weights = problem.lag_weights.detach().cpu().double().numpy().copy()
    if (weights[1:] == weights[-1]).all() and weights[-1] > 0:
        return None
    what = "solver=can with unequal lag weights is given"
    fix = "Use solver=mm, or fewer band.samples."
    limits.require_at_most(what, len(weights), limits.MOST_WECAN_SAMPLES, " samples", fix)
    weights[0] = 0
    lowest = np.linalg.eigvalsh(scipy.linalg.toeplitz(weights))[0]
    weights[0] = -lowest if weights.any() else 1  # where lag 0 alone has a weight
    return on_both_sides(as_real(problem, weights / weights[0]))
