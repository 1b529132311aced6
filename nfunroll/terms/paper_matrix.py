"""The paper's R(x) = γ·Ĝ(x) + (1−γ)·𝒥(x), and the loading λ that CyPMLI takes from it."""

import torch
from torch import Tensor

from nfunroll._support.tracing import is_mapped, is_recorded, is_traced
from nfunroll.errors import InputError
from nfunroll.operators.eigen import top_of_each
from nfunroll.operators.lanczos import Bordered, WarmStart, dense, top_eigenpair
from nfunroll.operators.phases import power
from nfunroll.terms.objective import Objective, weighted_sum

LOADINGS = ("eig", "bound")
_DENSE = 160  # below this MN, a dense decomposition is faster than Lanczos


class PaperMatrix:
    """R at the waveform x, in the paper's units: its sidelobe term is (1−γ)·𝒥.

    Attributes:
        value: the problem's own objective at x.
    """

    def __init__(self, objective: Objective, x: Tensor, gamma: Tensor | None = None) -> None:
        self._x, self._parts = x, [term.matrix(x) for term in objective.terms]
        self._weights, self._on_products = objective.paper_weights(gamma)
        self.value = weighted_sum(objective.weights, [part.value for part in self._parts])

    def apply(self, z: Tensor) -> Tensor:
        return weighted_sum(self._on_products, [part.apply(z) for part in self._parts])

    def loading(self, kind: str, rho: Tensor, warm: WarmStart | None = None) -> Tensor:
        """Return the top eigenvalue (B,) of [[R, −ρx], [−ρxᴴ, 2ρMN]], or an upper bound on it."""
        return self._eigenvalue(rho, warm) if kind == "eig" else self._bound(rho)

    def _bound(self, rho: Tensor) -> Tensor:
        top = weighted_sum(self._weights, [part.bound() for part in self._parts])
        # The larger eigenvalue of [[top, ρ·√size], [ρ·√size, 2ρ·size]].
        size, half = self._x.shape[1] * self._x.shape[2], top / 2
        gap = torch.hypot(half.sub(rho, alpha=size), rho * size**0.5)
        return half.add(rho, alpha=size) + gap

    def _eigenvalue(self, rho: Tensor, warm: WarmStart | None) -> Tensor:
        batch, antennas, samples = self._x.shape
        forms = [p.on_spectra(w) for p, w in zip(self._parts, self._on_products, strict=True)]
        within = next((form.within_bins for form in forms if form.within_bins is not None), None)
        across = next((form.across_bins for form in forms if form.across_bins is not None), None)
        border = torch.fft.fft(self._x, norm="ortho").mT * -rho.view(-1, 1, 1)
        matrix = Bordered(within, across, border, (2 * antennas * samples * rho).expand(batch))
        if antennas * samples < _DENSE:
            return top_of_each(dense(matrix))
        if is_recorded() or is_mapped(self.value + rho if is_traced() else rho):
            raise InputError(
                "loading=eig runs until λ has converged, which neither an exported graph nor vmap "
                "can follow. Use loading=bound."
            )
        is_tracked = torch.is_grad_enabled() and (self.value + rho + self._weights[0]).requires_grad
        value, vector = top_eigenpair(matrix, is_tracked, warm)
        return self._quotient(matrix, vector) if is_tracked and vector is not None else value

    def _quotient(self, matrix: Bordered, vector: Tensor) -> Tensor:
        """Return Rayleigh's quotient, which at an eigenvector has the eigenvalue's gradient."""
        body, last = vector[:, :-1], vector[:, -1, 0]
        z = torch.fft.ifft(body.mT, norm="ortho")
        inner = (z.conj() * self.apply(z)).real.sum((1, 2))
        edge = 2 * ((body.conj() * matrix.border).sum((1, 2)) * last).real
        return (inner + edge + matrix.corner * power(last)) / power(vector).sum((1, 2))
