"""The paper's R(x) = γ·Ĝ(x) + (1−γ)·𝒥(x), and the loading λ that CyPMLI takes from it."""

import torch
from torch import Tensor

from nfunroll.operators.eigen import top_eigenvalue
from nfunroll.terms.objective import Objective, weighted_sum

LOADINGS = ("eig", "bound")


class PaperMatrix:
    """R at the waveform x, in the paper's units: its sidelobe term is (1−γ)·𝒥.

    Attributes:
        value: the problem's own objective at x.
    """

    def __init__(self, objective: Objective, x: Tensor, gamma: Tensor | None = None) -> None:
        weights = objective.weights if gamma is None else objective.weights_at(gamma)
        self._x, self._parts = x, [term.matrix(x) for term in objective.terms]
        self._weights = [objective.paper_unit * weight for weight in weights]
        self.value = weighted_sum(objective.weights, [part.value for part in self._parts])

    def apply(self, z: Tensor) -> Tensor:
        weights = [weight.view(-1, 1, 1) for weight in self._weights]
        return weighted_sum(weights, [part.apply(z) for part in self._parts])

    def loading(self, kind: str, rho: Tensor) -> Tensor:
        """The largest eigenvalue of [[R, −ρx], [−ρxᴴ, 2ρMN]], or an upper bound on it: (B,)."""
        return self._eigenvalue(rho) if kind == "eig" else self._bound(rho)

    def _bound(self, rho: Tensor) -> Tensor:
        top = weighted_sum(self._weights, [part.bound() for part in self._parts])
        # The larger eigenvalue of [[top, ρ·√size], [ρ·√size, 2ρ·size]].
        size, half = self._x.shape[1] * self._x.shape[2], top / 2
        gap = torch.hypot(half.sub(rho, alpha=size), rho * size**0.5)
        return half.add(rho, alpha=size) + gap

    def _eigenvalue(self, rho: Tensor) -> Tensor:
        """Vectors are unitary spectra (N, M) here, in which Ĝ's blocks apply as they stand."""
        batch, antennas, samples = self._x.shape
        size, rho = antennas * samples, rho.view(-1, 1, 1)
        border = torch.fft.fft(self._x, norm="ortho").mT.reshape(batch, 1, size) * -rho
        corner = (2 * size * rho).to(border.dtype).expand(batch, 1, 1)
        last_row = torch.cat([border.conj(), corner], -1).mT
        first, *others = (p.on_spectra(w) for p, w in zip(self._parts, self._weights, strict=True))

        def product(vectors: Tensor) -> Tensor:
            """(B, count, MN + 1) to the same."""
            body, last = vectors.split_with_sizes([size, 1], -1)
            z = body.unflatten(-1, (samples, antennas)).transpose(1, 2)
            upper = sum((part(z) for part in others), first(z)).transpose(1, 2).flatten(2)
            return torch.cat([upper.addcmul(last, border), torch.bmm(vectors, last_row)], -1)

        return top_eigenvalue(product, batch, size + 1, self._x)
