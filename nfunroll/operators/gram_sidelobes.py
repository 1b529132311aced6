"""W and its pull through the N × N matrix XᴴX, at a cost that does not depend on the lags.

𝒥 is that matrix filtered along its diagonals by ω². This is the cheapest way for many antennas
and few samples, but W comes out of sums that cancel, and is right only to about the rounding of
W₀. It therefore serves only in complex64 and beside a beam term, whose own rounding is as large.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll.operators.phases import conjugated
from nfunroll.operators.sidelobes import Sidelobes


def gram_cost(antennas: int, samples: int) -> float:
    """In the units of `correlation.costs`."""
    ratio = samples / antennas
    return 0.13 * ratio + 0.03 * ratio**2 + 3 * ratio / antennas


class GramSidelobes(Sidelobes):
    def __init__(self, weights: Tensor, antennas: int, lags: list[int], entries: int) -> None:
        super().__init__(weights, antennas, lags, False, entries)
        index = torch.arange(len(weights), device=weights.device)
        self._taps = self.squares[(index[:, None] - index).abs()]

    def evaluate(self, x: Tensor, order: float = 2) -> tuple[Tensor, Tensor]:
        if order != 2:
            return super().evaluate(x, order)
        batch, _, samples = x.shape
        # With rows `width` long, read as rows one longer, the diagonals become columns. The
        # extra rows and columns are zeros, which keep neighbouring diagonals apart.
        width = samples + max(self.lags[-1], 1)
        gram = torch.bmm(conjugated(pad(x, (0, 1))).mT, pad(x, (0, width - samples)))
        skewed = torch.view_as_real(gram).flatten(1)[:, : 2 * samples * (width + 1)]
        filtered = torch.bmm(self._taps.expand(batch, -1, -1), skewed.unflatten(1, (samples, -1)))
        flat = torch.view_as_complex(filtered.view(batch, -1, 2))[:, : samples * width]
        pull = torch.bmm(x, flat.unflatten(1, (samples, width))[..., :samples])
        parts = torch.view_as_real(x)
        if self.lags[0] == 0:
            pull = pull - x * (self._first * parts.square().sum((2, 3)))[..., None]
        return (parts * torch.view_as_real(pull)).sum((1, 2, 3)).clamp_min(0), pull
