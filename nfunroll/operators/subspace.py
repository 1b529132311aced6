"""Steering to a few places, as a few fixed beams and a filter after each.

Across a band, the steering to one point stays within a space of a dozen dimensions or so. The M
antennas are therefore first mixed down to r beams, by one matrix product in time, and only those r
rows are ever transformed. That is what makes a term at the foci cheap for a large array.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll._support.chebyshev import from_nodes
from nfunroll._support.tracing import has_values
from nfunroll.operators.nodes import band_nodes, from_bins
from nfunroll.scene.steering import DelaySteering, Steering

SMALL_SVD = 2**22  # entries, up to which a basis is found to full precision
_LEFT_OUT = {torch.complex64: 3e-7, torch.complex128: 1e-13}  # of the strongest beam's amplitude
_GRAM_LEFT_OUT, _ROWS_FOR_EACH_BEAM = 1e-7, 16
_MOST_STRONG, _FAINT = 12, 0.05  # beams, and a share of the strongest one's power


@dataclass(frozen=True)
class Subspace:
    """Steering (…, P, M) as `taps @ beams`, in complex128.

    Attributes:
        beams: (r, M), or None where the antennas serve as they are.
        taps: (J, P, r), at J frequencies: one, the nodes, or else the N bins.
    """

    beams: Tensor | None
    taps: Tensor
    nodes: np.ndarray | None

    def interpolation(self, frequencies: np.ndarray) -> Tensor:
        """Return the real matrix (frequencies, J) that interpolates from the taps' frequencies."""
        if self.nodes is None:
            matrix = from_bins(len(self.taps), frequencies)
        else:
            matrix = from_nodes(self.nodes, frequencies)
        return torch.as_tensor(matrix)

    def at(self, values: Tensor, frequencies: np.ndarray) -> Tensor:
        """Interpolate `values` (J, …) from the taps' frequencies to these."""
        parts = torch.view_as_real(values.resolve_conj()).flatten(1)
        mixed = self.interpolation(frequencies).to(parts) @ parts
        return torch.view_as_complex(mixed.reshape(len(frequencies), *values.shape[1:], 2))


def subspace_of(steering: Steering, dtype: torch.dtype, for_powers: bool = False) -> Subspace:
    """Factor steering into beams and taps, to within the rounding of `dtype`.

    `for_powers` gives enough nodes in frequency for products of the taps.
    """
    if isinstance(steering, Tensor):
        vectors = steering.to(torch.complex128).reshape(-1, *steering.shape[-2:])
        beams = _beams([vectors[0]], dtype) if len(vectors) == 1 else None
        return Subspace(beams, vectors if beams is None else vectors @ beams.mH, None)
    nodes = band_nodes(steering.longest_delay)
    beams = _beams(_spanning(steering), dtype)
    if beams is None:
        space = Subspace(None, steering.at(nodes), nodes)
    else:
        taps = torch.stack([steering.at(float(node)) @ beams.mH for node in nodes])
        space = Subspace(beams, taps, nodes)
    if not for_powers:
        return space
    denser = band_nodes(2 * steering.longest_delay)
    return Subspace(beams, space.at(space.taps, denser), denser)


def strongest_beams(spaces: Sequence[Subspace], like: Tensor) -> Tensor:
    """Return the orthogonal beams (B, r, M) that bring the places their power.

    Faint ones fade to 0.
    """
    each = []
    for space in spaces:
        taps = space.taps.detach().flatten(0, 1)
        powers, columns = torch.linalg.eigh(taps.mH @ taps)
        powers, rows = powers[-_MOST_STRONG:].clamp_min(0), columns.mH[-_MOST_STRONG:]
        rows = rows * (powers / (powers + _FAINT * powers[-1] + 1e-300)).sqrt()[:, None]
        each.append(rows if space.beams is None else rows @ space.beams)
    return padded(each).to(like)


def stacked_beams(spaces: Sequence[Subspace]) -> Tensor | None:
    """Stack a batch's beams as (B, r, M), with rows of zeros where a problem needs fewer."""
    if all(space.beams is None for space in spaces):
        return None
    eyes = [torch.eye(space.taps.shape[-1]).to(space.taps) for space in spaces]
    return padded([e if s.beams is None else s.beams for s, e in zip(spaces, eyes, strict=True)])


def padded(tensors: Sequence[Tensor]) -> Tensor:
    """Stack tensors, after padding each with zeros to the largest size along each axis."""
    shape = [max(sizes) for sizes in zip(*(tensor.shape for tensor in tensors), strict=True)]

    def ends(tensor: Tensor) -> list[int]:
        gaps = [full - size for full, size in zip(shape, tensor.shape, strict=True)]
        return [end for gap in reversed(gaps) for end in (0, gap)]

    return torch.stack([pad(tensor, ends(tensor)) for tensor in tensors])


class Mixer:
    """Mixes antennas down to beams and back, for rows that repeat a batch of B problems."""

    def __init__(
        self, spaces: Sequence[Subspace], dtype: torch.dtype, device: torch.device
    ) -> None:
        beams = stacked_beams(spaces)
        self.problems = len(spaces)
        self._down = None if beams is None else beams.to(device, dtype)
        self._up = None if self._down is None else self._down.mH.resolve_conj().contiguous()

    def down(self, x: Tensor) -> Tensor:
        """Map waveforms (rows, M, N) to their beams (rows / B, B, r, N)."""
        x = x.unflatten(0, (-1, self.problems))
        return x if self._down is None else self._down.to(x.dtype) @ x

    def up(self, z: Tensor) -> Tensor:
        """Apply the adjoint of `down`, from the beams back to the antennas."""
        return (z if self._up is None else self._up @ z).flatten(0, 1)


def _spanning(steering: DelaySteering) -> list[Tensor]:
    """Return steering (P, M) at each of the band's nodes, which together span all that there is.

    Where the points far outnumber the antennas, each node takes a random share of them.
    """
    nodes, (_, points, antennas) = band_nodes(steering.longest_delay), steering.shape
    enough = max(_ROWS_FOR_EACH_BEAM * antennas, SMALL_SVD // antennas) // len(nodes) + 1
    if points <= enough:
        return [steering.at(float(node)) for node in nodes]
    rng = np.random.default_rng(0)
    shares = (rng.choice(points, enough, replace=False).tolist() for _ in nodes)
    pairs = zip(nodes, shares, strict=True)
    return [steering.to_cells(cells).at(float(node)) for node, cells in pairs]


def _beams(blocks: Sequence[Tensor], dtype: torch.dtype) -> Tensor | None:
    """Return orthonormal rows that span those of all the blocks, or None if that saves nothing."""
    first = blocks[0]
    if first.requires_grad or not has_values(first):  # a gradient would leave their span
        return None
    if len(blocks) * first.numel() <= SMALL_SVD:
        _, sizes, rows = torch.linalg.svd(torch.cat(list(blocks)), full_matrices=False)
        beams = rows[sizes > _LEFT_OUT[dtype] * sizes[0]]
    else:
        powers, columns = torch.linalg.eigh(sum(block.mH @ block for block in blocks))
        beams = columns.mH[powers > _GRAM_LEFT_OUT**2 * powers[-1]]
    return beams.resolve_conj() if 0 < len(beams) < first.shape[-1] else None
