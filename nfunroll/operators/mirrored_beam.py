"""The wideband beam term of a symmetric array, at half the memory traffic.

A symmetric array sees at −φ what it sees at φ with its antennas reversed. So half of the cells
serve twice, for x and for x upside down. An iteration is bound by reading the steering, and this
reads half of it.
"""

from typing import Self

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.beam import Beam
from nfunroll.operators.phases import power


def mirror_images(steering: Tensor, weights: Tensor | None) -> Tensor:
    """Return for each cell of steering (N, K, M) the index of its mirror image, or its own.

    Two cells are mirror images if a random spectrum and its reverse give them the same power in
    every bin, to within rounding.
    """
    bins, cells, antennas = steering.shape
    drawn = np.random.default_rng(0).standard_normal((bins, 1, antennas, 2)).view(complex)[..., 0]
    probe = torch.as_tensor(np.concatenate([drawn, drawn[..., ::-1]], 1)).to(steering)
    upright, reverse = power(torch.bmm(probe, steering.mT)).double().unbind(1)
    # Cells are matched by their total power, and then the match is checked.
    totals, order = upright.sum(0).sort()
    image = order[torch.searchsorted((totals[1:] + totals[:-1]) / 2, reverse.sum(0))]
    indices = torch.arange(cells, device=image.device)
    gap = (upright[:, image] - reverse).abs().amax(0)
    tolerance = 2e-6 if steering.dtype == torch.complex64 else 1e-12
    same = gap <= tolerance * reverse.amax(0)
    if weights is not None:
        same &= weights[image] == weights
    return torch.where(same & same[image] & (image[image] == indices), image, indices)


class MirroredBeam(Beam):
    """The beam term for stored wideband steering with `mirror_images`. Gradients reach x only.

    It must be `repeated` to the rows that it is given, even where they share one target.
    """

    def __init__(
        self,
        steering: Tensor,
        target: Tensor,
        weights: Tensor | None,
        block_bytes: int,
        images: Tensor,
    ) -> None:
        super().__init__(steering, target, weights, block_bytes)

        def part(cells: Tensor, wanted: Tensor) -> Beam:
            vectors = steering.mT.index_select(-1, cells).mT
            return Beam(vectors, wanted, None if weights is None else weights[cells], block_bytes)

        indices = torch.arange(len(images), device=images.device)
        paired = indices[indices < images]
        paired = paired[: len(paired) // 16 * 16]  # so that each row starts on a cache line
        alone = indices[~torch.isin(indices, torch.cat([paired, images[paired]]))]
        self._cells = paired, images[paired], alone
        self._paired = part(paired, self._in_twos(target))
        self._alone = part(alone, target[..., alone]) if len(alone) else None

    def repeated(self, times: int) -> Self:
        other = super().repeated(times)
        other._paired = self._paired.repeated(times)
        other._alone = None if self._alone is None else self._alone.repeated(times)
        return other

    def aimed_at(self, target: Tensor) -> Self:
        other = super().aimed_at(target)
        other._paired = self._paired.aimed_at(self._in_twos(target))
        if self._alone is not None:
            other._alone = self._alone.aimed_at(target[..., self._cells[2]])
        return other

    def evaluate(self, x: Tensor, excess: Tensor | None = None) -> tuple[Tensor, Tensor]:
        twice = None if excess is None else excess.flatten().expand(len(x)).repeat_interleave(2)
        both = torch.stack([x, x.flip(1)], 1).flatten(0, 1)
        values, gradients = self._paired.evaluate(both, twice)
        value, gradient = values[::2] + values[1::2], gradients[::2] + gradients[1::2].flip(1)
        if self._alone is None:
            return value, gradient
        rest = self._alone.evaluate(x, excess)
        return value + rest[0], gradient + rest[1]

    def _in_twos(self, target: Tensor) -> Tensor:
        """Lay the target out for rows that come in twos: a waveform, and then its reverse."""
        paired, images, _ = self._cells
        return torch.stack([target[..., paired], target[..., images]], 2).flatten(1, 2)
