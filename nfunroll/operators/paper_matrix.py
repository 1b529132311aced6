"""The paper's R(x) = γ·Ĝ(x) + (1−γ)·𝒥(x), and the loading λ that CyPMLI takes from it."""

from collections.abc import Callable

import torch
from torch import Tensor

from nfunroll.operators.beam import to_time
from nfunroll.operators.eigen import top_block_eigenvalue, top_eigenvalue
from nfunroll.operators.objective import Objective

LOADINGS = ("eig", "bound")
_SIDELOBE_MATRIX = 1024  # up to this N, repeated products are cheaper with 𝒥's N × N block


class PaperMatrix:
    """R at the waveform x, in the paper's units: its sidelobe term is (1−γ)·𝒥.

    Ĝ is held as its N blocks of size M × M, which the loading needs anyway.

    Attributes:
        value: the problem's own objective at x.
    """

    def __init__(self, objective: Objective, x: Tensor, gamma: Tensor | None = None) -> None:
        self._x, self._sidelobes, self._blocks = x, objective.sidelobes, None
        unit = 2 * x.shape[-1] / objective.sidelobe_scale
        own, asked = objective.weights(), objective.weights(gamma)
        self._on_sidelobes = (unit * asked[1])[:, None, None]
        self.value = x.real.new_zeros(len(x))
        if objective.beam:
            mismatch, blocks = objective.beam.linearize(x)
            self._blocks = blocks * (unit * asked[0])[:, None, None, None]
            self.value = own[0] * mismatch
        if self._sidelobes:
            self.value = self.value + own[1] * self._sidelobes.value(x)

    def __matmul__(self, z: Tensor) -> Tensor:
        product = self._beam_product(z)
        if self._sidelobes:
            product = product + self._on_sidelobes * self._sidelobes.apply(self._x, z)
        return product

    def loading(self, kind: str, rho: Tensor) -> Tensor:
        """The largest eigenvalue of [[R, −ρx], [−ρxᴴ, 2ρMN]], or an upper bound on it: (B,)."""
        return self._eigenvalue(rho) if kind == "eig" else self._bound(rho)

    def _beam_product(self, z: Tensor) -> Tensor:
        """For z of shape (B, …, M, N)."""
        if self._blocks is None:
            return torch.zeros_like(z)
        spectrum = torch.fft.fft(z).reshape(len(z), -1, *z.shape[-2:]).transpose(1, 3)
        return to_time((self._blocks @ spectrum).transpose(1, 3)).reshape(z.shape)

    def _bound(self, rho: Tensor) -> Tensor:
        size, top = self._x[0].numel(), torch.zeros_like(self.value)
        if self._blocks is not None:
            top = self._x.shape[-1] * top_block_eigenvalue(self._blocks)
        if self._sidelobes:
            top = top + self._on_sidelobes.flatten() * self._sidelobes.bound(self._x)
        corner = 2 * size * rho
        return (top + corner) / 2 + torch.hypot((top - corner) / 2, rho * size**0.5)

    def _eigenvalue(self, rho: Tensor) -> Tensor:
        shape, size = self._x.shape[1:], self._x[0].numel()
        border = -rho.reshape(-1, 1, 1) * self._x.reshape(-1, 1, size)
        corner, sidelobe_product = 2 * size * rho.reshape(-1, 1, 1), self._sidelobe_product()

        def product(vectors: Tensor) -> Tensor:
            """(B, count, MN + 1) to the same."""
            body, last = vectors[..., :-1], vectors[..., -1:]
            z = body.unflatten(-1, shape)
            upper = self._beam_product(z).flatten(2) + last * border
            if sidelobe_product:
                upper = upper + sidelobe_product(z.flatten(1, 2)).reshape(upper.shape)
            return torch.cat([upper, body @ border.mH + corner * last], -1)

        return top_eigenvalue(product, len(self._x), size + 1, self._x)

    def _sidelobe_product(self) -> Callable[[Tensor], Tensor] | None:
        sidelobes, x = self._sidelobes, self._x
        if sidelobes is None:
            return None
        if x.shape[-1] > _SIDELOBE_MATRIX:
            return lambda rows: self._on_sidelobes * sidelobes.apply(x, rows)
        identity = torch.eye(x.shape[-1], dtype=x.dtype, device=x.device).expand(len(x), -1, -1)
        block = self._on_sidelobes * sidelobes.apply(x, identity)
        return lambda rows: rows @ block
