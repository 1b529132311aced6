"""A region as a few of its points: what arrives at any other is a fixed mix of what they get."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.chebyshev import chebyshev_points
from nfunroll.scene.antennas import Antennas
from nfunroll.scene.scene import Scene

_SPARE_FREQUENCIES = 4


class Skeleton(NamedTuple):
    nodes: np.ndarray  # (K, 3), of which the first is the region's first point
    mix: Tensor  # (P, K), complex128: the steering to each point, from that to the nodes


def skeleton(scene: Scene, cells: np.ndarray, error: float) -> Skeleton:
    """Choose nodes among `cells` (P, 3), from whose steering that to all the others is mixed.

    The mix is right to within `error` of a steering vector's norm, over the whole band.

    This is Cholesky's factorisation of the points' overlaps. Each step takes as its next node the
    point that is still worst explained.
    """
    antennas = scene.antennas.detached()
    rows = _over_the_band(antennas, cells)
    if antennas.element is not None:
        error = max(error, antennas.element.roughness)
    left, chosen = rows.abs().square().sum(1), list[int]()
    least = error**2 * left.max()
    factor = rows.new_zeros(0, len(rows))
    while not chosen or (len(chosen) < min(rows.shape) and left.max() > least):
        chosen.append(node := int(left.argmax()) if chosen or left[0] <= least else 0)
        column = (rows @ rows[node].conj() - factor[:, node].conj() @ factor) / left[node].sqrt()
        factor, left = torch.cat([factor, column[None]]), left - column.abs().square()
    mix = torch.linalg.solve_triangular(factor[:, chosen], factor, upper=True)
    return Skeleton(cells[chosen], mix.T)


def _over_the_band(antennas: Antennas, cells: np.ndarray) -> Tensor:
    """Return each point's steering at several frequencies, side by side."""
    steering = antennas.delays(cells)
    apart_m = float((steering.paths - steering.paths[0]).abs().max())
    apart = apart_m / (2 * antennas.band.range_per_sample_m)  # in samples
    count = math.ceil(math.pi * apart) + _SPARE_FREQUENCIES + len(antennas.frequencies_hz) - 1
    cycles = chebyshev_points(count if antennas.wideband else 1) / 2
    return torch.cat([steering.at(frequency) for frequency in cycles], 1) / math.sqrt(len(cycles))
