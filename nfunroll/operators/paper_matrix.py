"""The paper's R(x) = γ·Ĝ(x) + (1−γ)·𝒥(x), and the loading λ that CyPMLI takes from it."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.fft import fft, ifft

from nfunroll.operators.beam import to_time
from nfunroll.operators.eigen import top_block_eigenvalue, top_eigenvalue
from nfunroll.operators.objective import Objective

LOADINGS = ("eig", "bound")
_SIDELOBE_BLOCK = 1024  # up to this N, repeated products are cheaper with 𝒥's N × N block


class PaperMatrix:
    """R at the waveform x, in the paper's units: its sidelobe term is (1−γ)·𝒥.

    Ĝ is held as its N blocks of size M × M, which the loading needs anyway.

    Attributes:
        value: the problem's own objective at x.
    """

    def __init__(self, objective: Objective, x: Tensor, gamma: Tensor | None = None) -> None:
        own, asked = objective.weights(), objective.weights(gamma)
        self._x, self._blocks, self._sidelobes = x, None, None
        self._on_beam, self._on_sidelobes = (objective.paper_unit * weight for weight in asked)
        self.value = own[0].new_zeros(len(x))
        if objective.beam:
            mismatch, self._blocks = objective.beam.linearize(x)
            self.value = own[0] * mismatch
        if objective.sidelobes:
            self._sidelobes = objective.sidelobes.linearize(x)
            self.value = torch.addcmul(self.value, own[1], self._sidelobes.value)

    def __matmul__(self, z: Tensor) -> Tensor:
        terms = []
        if self._blocks is not None:
            spectrum = (self._blocks.permute(0, 2, 3, 1) * fft(z).unsqueeze(1)).sum(2)
            terms.append(to_time(spectrum) * self._on_beam.view(-1, 1, 1))
        if self._sidelobes:
            terms.append(self._sidelobes.apply(z) * self._on_sidelobes.view(-1, 1, 1))
        return sum(terms[1:], terms[0])

    def loading(self, kind: str, rho: Tensor) -> Tensor:
        """The largest eigenvalue of [[R, −ρx], [−ρxᴴ, 2ρMN]], or an upper bound on it: (B,)."""
        return self._eigenvalue(rho) if kind == "eig" else self._bound(rho)

    def _bound(self, rho: Tensor) -> Tensor:
        _, antennas, samples = self._x.shape
        top = torch.zeros_like(self.value)
        if self._blocks is not None:
            top = top.addcmul(self._on_beam, top_block_eigenvalue(self._blocks), value=samples)
        if self._sidelobes:
            top = top.addcmul(self._on_sidelobes, self._sidelobes.bound())
        # The larger eigenvalue of [[top, ρ·√size], [ρ·√size, 2ρ·size]].
        size, half = antennas * samples, top / 2
        gap = torch.hypot(half.sub(rho, alpha=size), rho * size**0.5)
        return half.add(rho, alpha=size) + gap

    def _eigenvalue(self, rho: Tensor) -> Tensor:
        """Vectors are unitary spectra (N, M) here, in which Ĝ's blocks apply as they stand."""
        batch, antennas, samples = self._x.shape
        size, rho = antennas * samples, rho.view(-1, 1, 1)
        border = fft(self._x, norm="ortho").mT.reshape(batch, 1, size) * -rho
        corner = (2 * size * rho).to(border.dtype).expand(batch, 1, 1)
        last_row = torch.cat([border.conj(), corner], -1).mT
        sidelobes, blocks = self._sidelobe_product(), self._blocks
        if blocks is not None:
            blocks = (blocks * (samples * self._on_beam).view(-1, 1, 1, 1)).mT.flatten(0, 1)

        def product(vectors: Tensor) -> Tensor:
            """(B, count, MN + 1) to the same."""
            body, last = vectors.split_with_sizes([size, 1], -1)
            z = body.unflatten(-1, (samples, antennas)).transpose(1, 2)
            terms = [] if sidelobes is None else [sidelobes(z.flatten(2)).view(z.shape)]
            if blocks is not None:
                terms.append(torch.bmm(z.flatten(0, 1), blocks).view(z.shape))
            upper = sum(terms[1:], terms[0]).transpose(1, 2).flatten(2).addcmul(last, border)
            return torch.cat([upper, torch.bmm(vectors, last_row)], -1)

        return top_eigenvalue(product, batch, size + 1, self._x)

    def _sidelobe_product(self) -> Callable[[Tensor], Tensor] | None:
        """(1−γ)·𝒥 on columns of unitary spectra: (B, N, columns) to the same."""
        sidelobes, (batch, _, samples) = self._sidelobes, self._x.shape
        if sidelobes is None:
            return None

        def by_fft(columns: Tensor) -> Tensor:
            rows = sidelobes.apply(ifft(columns.mT)) * self._on_sidelobes.view(-1, 1, 1)
            return fft(rows).mT.contiguous()

        if samples > _SIDELOBE_BLOCK:
            return by_fft
        identity = torch.eye(samples, dtype=self._x.dtype, device=self._x.device)
        return by_fft(identity.expand(batch, -1, -1)).bmm
