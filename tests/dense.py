"""The paper's matrices, written out literally, as the reference for the operators."""

from dataclasses import dataclass

import numpy as np

import nfunroll as nf


@dataclass
class Case:
    steering: np.ndarray
    target: np.ndarray
    lag_weights: np.ndarray
    gamma: float
    cell_weights: np.ndarray | None = None

    @property
    def shape(self):
        return self.steering.shape[-1], len(self.lag_weights)

    def problem(self, scaling="paper", **options):
        arrays = (self.steering, self.target, self.lag_weights)
        options = {"gamma": self.gamma, "cell_weights": self.cell_weights} | options
        return nf.Problem(*arrays, scaling=scaling, **options)

    def cells(self):
        """The weight, the target and the matrix G of each bin and cell."""
        (m, n), k = self.shape, self.steering.shape[-2]
        steering = np.broadcast_to(self.steering, (n, k, m))
        target = np.broadcast_to(self.target, (n, k))
        weights = np.ones(k) if self.cell_weights is None else self.cell_weights
        for u in range(n):
            fourier = np.exp(-2j * np.pi * u * np.arange(n) / n)
            for cell in range(k):
                row = np.kron(steering[u, cell], fourier)
                yield weights[cell], target[u, cell], np.outer(row.conj(), row)

    def beam_matrix(self, x):
        v = x.ravel()
        return sum(w * (np.outer(g @ v, v.conj() @ g) - 2 * p * g) for w, p, g in self.cells())

    def sidelobe_matrix(self, x):
        m, n = self.shape
        toeplitz = self.lag_weights[np.abs(np.subtract.outer(np.arange(n), np.arange(n)))]
        total = 0
        for k in range(2 * n):
            beta = np.exp(2j * np.pi * k * np.arange(n) / (2 * n))
            j = np.outer(beta, beta.conj()) * toeplitz
            total = total + j.conj().T @ x.T @ x.conj() @ j
        return np.kron(np.eye(m), total)

    def matrix(self, x, beam_scale=1.0):
        beam = self.gamma * beam_scale * self.beam_matrix(x)
        return beam + (1 - self.gamma) * self.sidelobe_matrix(x)

    def loading(self, x, rho, beam_scale=1.0):
        border = -rho * x.reshape(-1, 1)
        bordered = [[self.matrix(x, beam_scale), border], [border.conj().T, 2 * rho * x.size]]
        return np.linalg.eigvalsh(np.block(bordered))[-1]

    def mismatch(self, x):
        v = x.ravel()
        return sum(w * ((v.conj() @ g @ v).real - p) ** 2 for w, p, g in self.cells())

    def sidelobes(self, x):
        """ω·|r| of every sidelobe."""
        m, n = self.shape
        weights = self.lag_weights[np.abs(np.arange(1 - n, n))]
        found = []
        for a in range(m):
            for b in range(m):
                kept = (weights > 0) & ((np.arange(1 - n, n) != 0) | (a != b))
                found.append((weights * np.abs(np.correlate(x[a], x[b], "full")))[kept])
        return np.concatenate(found)

    def wisl(self, x):
        return (self.sidelobes(x) ** 2).sum()

    def random_wisl(self):
        (m, n), squares = self.shape, self.lag_weights**2
        return 2 * m**2 * squares[1:] @ (n - np.arange(1, n)) + squares[0] * m * (m - 1) * n


def unimodular(shape, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))


def random_case(
    m=3, n=8, k=5, *, wideband=False, lags="any", gamma=0.4, weighted=False, batch=(), seed=0
):
    rng = np.random.default_rng(seed)
    steering = rng.standard_normal((*[n] * wideband, k, m, 2)).view(complex)[..., 0]
    steering /= np.linalg.norm(steering, axis=-1, keepdims=True)
    weights = {
        "any": rng.random(n) + 0.1,
        "uniform": np.full(n, 0.7),
        "few": np.isin(np.arange(n), [n - 1, *rng.integers(n, size=2)]) * (rng.random(n) + 0.1),
    }[lags]
    target = 2 * n * rng.random((*batch, n, k))
    return Case(
        steering, target, weights, gamma, rng.random(k).round(1) + 0.0 if weighted else None
    )
