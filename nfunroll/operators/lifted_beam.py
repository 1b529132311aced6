"""The beam term of a few antennas on many cells, at a cost that does not depend on the cells.

P is linear in the M² real numbers of y·yᴴ, so a QR factorisation turns K cells into M² virtual
ones, and one more that holds the part of the target that no waveform can reach.
"""

from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll._support.tracing import is_traced
from nfunroll.operators.beam import Beam, to_time


class LiftedBeam(Beam):
    """The beam term for narrowband steering, on M² virtual cells. Gradients reach x only."""

    def __init__(
        self, steering: Tensor, target: Tensor, weights: Tensor | None, block_bytes: int
    ) -> None:
        super().__init__(steering, target, weights, block_bytes)
        vectors = steering.to(torch.complex128)
        table = _coordinates(vectors.conj().T[None])[0].T
        if weights is not None:
            table = table * weights.double().sqrt()[:, None]
        basis, factor = torch.linalg.qr(table)
        self._basis = basis.contiguous()  # or torch.export warns that it cannot store it whole
        self._virtual = self._lifted(target)
        self._forward = pad(factor, (0, 0, 0, 1)).to(target)
        square = self._forward.T.unflatten(0, (steering.shape[1], -1))
        parts = torch.stack([square + square.transpose(0, 1), square - square.transpose(0, 1)])
        self._backward = parts.flatten(0, 2) / 2

    def repeated(self, times: int) -> Self:
        other = super().repeated(times)
        if len(self._virtual) > 1:
            other._virtual = self._virtual.repeat(times, 1, 1)
        return other

    def aimed_at(self, target: Tensor) -> Self:
        other = super().aimed_at(target)
        other._virtual = self._lifted(target)
        return other

    def mismatch(self, x: Tensor) -> Tensor:
        return self._error(torch.fft.fft(x)).square().sum((1, 2))

    def evaluate(self, x: Tensor, excess: Tensor | None = None) -> tuple[Tensor, Tensor]:
        spectrum = torch.fft.fft(x)
        error = self._error(spectrum)
        aim = error if excess is None else error + self._virtual * excess.reshape(-1, 1, 1)
        gradient = (self._grams(aim, x.shape[1]) * spectrum[:, None]).sum(2)
        return error.square().sum((1, 2)), to_time(gradient)

    def linearize(self, x: Tensor) -> tuple[Tensor, Tensor]:
        error = self._error(torch.fft.fft(x))
        grams = self._grams(error + self._virtual, x.shape[1])
        return (error * error).sum((1, 2)), grams.permute(0, 3, 1, 2)

    def _lifted(self, target: Tensor) -> Tensor:
        """Return the negated target on the virtual cells, as (B, M² + 1, N or 1)."""
        wanted = target.double() if self.weights is None else target.double() * self.weights.sqrt()
        within = wanted @ self._basis
        beyond = torch.linalg.vector_norm(wanted - within @ self._basis.T, dim=-1, keepdim=True)
        return -torch.cat([within, beyond], -1).permute(1, 2, 0).to(target).contiguous()

    def _error(self, spectrum: Tensor) -> Tensor:
        """Return P − P̂ on the virtual cells, as (B, M² + 1, N)."""
        forward = self._forward.expand(len(spectrum), -1, -1)
        return torch.baddbmm(self._virtual, forward, _coordinates(spectrum))

    def _grams(self, error: Tensor, antennas: int) -> Tensor:
        """Return each bin's error-weighted Gram matrix of the steering, as (B, M, M, N)."""
        parts = torch.bmm(self._backward.expand(len(error), -1, -1), error)
        return torch.complex(*parts.unflatten(1, (2, antennas, antennas)).unbind(1))


def _coordinates(y: Tensor) -> Tensor:
    """Map y (B, M, N) to Re + Im of y·yᴴ, (B, M², N), which keeps Hermitian inner products."""
    real, imag = torch.view_as_real(y.resolve_conj()).movedim(-1, 0).contiguous().unbind()
    first = (real + imag).unsqueeze(2) * real.unsqueeze(1)
    add = first.addcmul if is_traced() else first.addcmul_
    return add((imag - real).unsqueeze(2), imag.unsqueeze(1)).flatten(1, 2)
