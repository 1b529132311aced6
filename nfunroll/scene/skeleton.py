"""A region as a few of its points: what arrives at any other is a fixed mix of what they get."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import path_differences, steering_vectors

_SPARE_FREQUENCIES = 4


class Skeleton(NamedTuple):
    nodes: np.ndarray  # (K, 3), of which the first is the region's first point
    mix: Tensor  # (P, K), complex128: the steering to each point, from that to the nodes


def skeleton(scene: Scene, cells: np.ndarray, error: float) -> Skeleton:
    """Of `cells`, (P, 3), to within `error` of a steering vector's norm, over the whole band.

    This is Cholesky's factorisation of the points' overlaps. Each step takes as its next node the
    point that is still worst explained.
    """
    rows = _over_the_band(scene, cells)
    left, chosen = torch.ones(len(rows), dtype=torch.float64), list[int]()
    factor = rows.new_zeros(0, len(rows))
    while len(chosen) < min(rows.shape) and left.max() > error**2:
        chosen.append(node := int(left.argmax()))
        column = (rows @ rows[node].conj() - factor[:, node].conj() @ factor) / left[node].sqrt()
        factor, left = torch.cat([factor, column[None]]), left - column.abs().square()
    mix = torch.linalg.solve_triangular(factor[:, chosen], factor, upper=True)
    return Skeleton(cells[chosen], mix.T)


def _over_the_band(scene: Scene, cells: np.ndarray) -> Tensor:
    """Each point's steering at several frequencies, side by side, with a norm of 1."""
    band = scene.band
    paths = path_differences(scene.steering, scene.positions_m.detach().cpu(), cells)
    apart = float((paths - paths[0]).abs().max()) / (2 * band.range_per_sample_m)  # in samples
    count = math.ceil(math.pi * apart) + _SPARE_FREQUENCIES
    cycles = np.cos(np.linspace(0, np.pi, count)) / 2 if scene.wideband else np.zeros(1)
    hertz = band.carrier_hz + cycles * band.rate_hz
    wavelengths = band.wave_speed_mps / hertz[hertz != 0]
    each = [steering_vectors(paths, wavelength, torch.complex128) for wavelength in wavelengths]
    return torch.cat(each, 1) / math.sqrt(len(each))
