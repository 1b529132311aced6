"""The search for the highest power in a null, between the points of any mesh too."""

import itertools
import math
from functools import partial
from typing import Protocol

import numpy as np
import torch
from torch.nn.functional import max_pool3d

from nfunroll.scene.nulls import covering_points, limits_of
from nfunroll.scene.regions import cover, mesh
from nfunroll.scene.scene import Scene, in_true_power
from nfunroll.scene.steering import Steering
from nfunroll.scene.targets import Null

_ROUGH_BINS = 2  # for each sample of a pulse, on the first mesh
_SEARCH_STEP = math.pi / 4  # the most that the phases across the array turn between its points
_MOST_PEAKS, _ZOOMS = 24, 3
_SPARE_DB = 0.2  # for the error of the first mesh's few bins
_POINTS_AT_ONCE = 2048


class Powers(Protocol):
    """The mean power that some signal brings to each point, as `powers_at` gives it."""

    def __call__(self, steering: Steering, *, pulse: int | None) -> np.ndarray: ...


def highest_points(scene: Scene, powers_at: Powers, pulse: int | None) -> np.ndarray:
    """Return the cell of each null at which the power is highest, as (nulls, 3)."""
    return np.array([_highest_point(scene, null, powers_at, pulse) for null in scene.nulls])


def _highest_point(scene: Scene, null: Null, powers_at: Powers, pulse: int | None) -> np.ndarray:
    """Find the peaks on a mesh, and close in on each that could be the highest."""
    steering_to = partial(in_true_power, scene, dtype=torch.complex64)
    if scene.is_measured:  # measured steering is known on the cells alone
        cells, _ = covering_points(scene, null)
        return cells[powers_at(in_true_power(scene, cells), pulse=pulse).argmax()]
    axes, rise_db = cover(scene, limits_of(null, scene), is_strict=True, longest_step=_SEARCH_STEP)
    cells, rough_bins = mesh(axes), pulse and _ROUGH_BINS
    parts = np.array_split(cells, math.ceil(len(cells) / _POINTS_AT_ONCE))
    rough = [powers_at(steering_to(part), pulse=rough_bins) for part in parts]
    peaks = _peaks(np.concatenate(rough).reshape(*map(len, axes)), rise_db)
    # From here on ranges are inverted, so that halfway is where the array sees it.
    axes[2] = 1 / axes[2]
    around = [[_beside(axis, k) for axis, k in zip(axes, peak, strict=True)] for peak in peaks]
    for _ in range(_ZOOMS):
        meshes = [mesh([angles, elevations, 1 / near]) for angles, elevations, near in around]
        powers = powers_at(steering_to(np.concatenate(meshes)), pulse=pulse)
        each = np.split(powers, np.cumsum([len(points) for points in meshes])[:-1])
        around = list(itertools.starmap(_closer, zip(around, each, strict=True)))
    return np.concatenate(meshes)[powers.argmax()]


def _peaks(powers: np.ndarray, rise_db: float) -> np.ndarray:
    """Return the indices (peaks, 3) of the local maxima within `rise_db` of the highest."""
    nearby = max_pool3d(torch.nn.functional.pad(torch.as_tensor(powers)[None], [1] * 6), 3, 1)
    could_be_highest = powers >= powers.max() * 10 ** (-(rise_db + _SPARE_DB) / 10)
    is_peak = (powers >= nearby[0].numpy()) & could_be_highest
    return np.argwhere(is_peak)[np.argsort(-powers[is_peak])[:_MOST_PEAKS]]


def _beside(axis: np.ndarray, index: int) -> np.ndarray:
    """Return that point of an axis, and those halfway to its neighbours."""
    return np.unique((axis[max(index - 1, 0) : index + 2] + axis[index]) / 2)


def _closer(axes: list[np.ndarray], powers: np.ndarray) -> list[np.ndarray]:
    best = np.unravel_index(powers.argmax(), [len(axis) for axis in axes])
    return [_beside(axis, int(k)) for axis, k in zip(axes, best, strict=True)]
