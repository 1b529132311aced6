"""A proven lower bound on the mismatch of a narrowband mean pattern.

That pattern is linear in the covariance C = X·Xᴴ, whose diagonal is N. Its best fit over all such
covariances is a convex problem (Stoica, Li and Xie, 2007), which no unimodular waveform can beat.
"""

import math

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

_WORK = 2e10  # multiplications that the search for the best covariance may take
_MOST_EVALUATIONS = 5000


def lowest_mismatch(
    steering: np.ndarray, target: np.ndarray, weights: np.ndarray, samples: int
) -> float:
    """Bound Σ_k w·(a_k·C·a_kᴴ − target)² from below over covariances C, for steering (K, M).

    The bound is the value of the dual problem, so it holds even if the search stops short.
    """
    level = target / samples  # in these units C has a diagonal of 1
    factor = _best_factor(steering, level, weights)
    error = _power(steering @ factor) - level
    slope = (steering.conj().T * (weights * error)) @ steering
    # For any diagonal D and any covariance, tr(slope·C) ≥ tr(D) + M·λ_min(slope − D).
    diagonal = ((slope @ factor) * factor.conj()).real.sum(1)
    least = diagonal.sum() + len(slope) * np.linalg.eigvalsh(slope - np.diag(diagonal))[0]
    # And each square lies above its tangent at `error`.
    return max(0.0, float(2 * least - weights @ (error * (error + 2 * level)))) * samples**2


def _best_factor(steering: np.ndarray, level: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Find the factor V, with rows of unit norm, of the best covariance C = V·Vᴴ."""
    cells, antennas = steering.shape
    rank = min(antennas, math.isqrt(2 * (cells + antennas)) + 1)  # enough for some best C

    def rows(free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raw = free.view(complex).reshape(antennas, rank)
        norms = np.linalg.norm(raw, axis=1, keepdims=True)
        return raw / norms, norms

    def fit(free: np.ndarray) -> tuple[float, np.ndarray]:
        factor, norms = rows(free)
        field = steering @ factor
        error = _power(field) - level
        gradient = 4 * steering.conj().T @ (field * (weights * error)[:, None])
        gradient -= factor * (gradient * factor.conj()).real.sum(1, keepdims=True)
        return weights @ error**2, (gradient / norms).ravel().view(float)

    count = int(np.clip(_WORK / (cells * antennas * rank), 100, _MOST_EVALUATIONS))
    options = {"maxfun": count, "maxiter": count, "ftol": 0, "gtol": 0}
    start = np.random.default_rng(0).standard_normal(2 * antennas * rank)
    minimize = scipy.optimize.minimize  # which loads the BLAS that is limited next
    with threadpool_limits(1, "blas"):  # the products are small
        return rows(minimize(fit, start, jac=True, method="L-BFGS-B", options=options).x)[0]


def _power(field: np.ndarray) -> np.ndarray:
    return (field.real**2 + field.imag**2).sum(1)
