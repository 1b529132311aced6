"""W and its gradient through the N × N matrix XᴴX, at a cost that does not depend on the lags.

𝒥 is that matrix filtered along its diagonals by ω². This is the cheapest way for many antennas
and few samples, but W comes out of sums that cancel, and is right only to about the rounding of
W₀. It therefore serves only in complex64 and beside a beam term, whose own rounding is as large.

A Hermitian H is held as the real F = Re H + Im H, which halves the work of forming and of
filtering it. Then X·H = (1 + j)/2·X·F + (1 − j)/2·X·Fᵀ.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll.operators.phases import power
from nfunroll.operators.sidelobes import Sidelobes


def gram_cost(antennas: int, samples: int) -> float:
    """Estimate this form's cost, in the units of `correlation.costs`."""
    ratio = samples / antennas
    return 0.13 * ratio + 0.03 * ratio**2 + 3 * ratio / antennas


class GramSidelobes(Sidelobes):
    """The sidelobe term through XᴴX. Only W takes that way, and its ℓp relatives do not."""

    def __init__(self, weights: Tensor, antennas: int, lags: list[int], entries: int) -> None:
        super().__init__(weights, antennas, lags, False, entries)
        index = torch.arange(len(weights), device=weights.device)
        self._half_taps = self.squares[(index[:, None] - index).abs()] / 2

    def evaluate(self, x: Tensor, order: float = 2) -> tuple[Tensor, Tensor]:
        if order != 2:
            return super().evaluate(x, order)
        samples = x.shape[-1]
        # A row for each sample. The extra ones are zeros, which keep the diagonals apart.
        rows = pad(x.mT, (0, 0, 0, max(self.lags[-1], 1))).contiguous()
        plain, ahead, behind = map(_as_real, (rows, rows * (1 + 1j), rows * (1 - 1j)))
        half = self._filtered(torch.bmm(ahead[:, : samples + 1], plain.mT))
        gradient = torch.baddbmm(torch.bmm(half.mT, ahead[:, :samples]), half, behind[:, :samples])
        if self.lags[0] == 0:
            peaks = self._first * power(x).sum(-1)
            gradient = gradient - _as_real(rows[:, :samples] * peaks[:, None])
        value = (plain[:, :samples] * gradient).sum((1, 2)).clamp_min(0)
        return value, torch.view_as_complex(gradient.unflatten(-1, (-1, 2))).mT

    def _filtered(self, gram: Tensor) -> Tensor:
        """Filter a Gram matrix (B, N + 1, width) along its diagonals, which gives (B, N, N).

        When it is read in rows that are one entry longer, its diagonals become columns.
        """
        batch, samples, width = len(gram), len(self._half_taps), gram.shape[-1]
        skewed = gram.flatten(1)[:, : samples * (width + 1)].unflatten(1, (samples, -1))
        filtered = torch.bmm(self._half_taps.expand(batch, -1, -1), skewed).flatten(1)
        return filtered[:, : samples * width].unflatten(1, (samples, width))[..., :samples]


def _as_real(rows: Tensor) -> Tensor:
    """View complex rows (B, N, M) as real ones (B, N, 2M)."""
    return torch.view_as_real(rows).flatten(2)
