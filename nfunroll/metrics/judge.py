"""The figures that verdicts rest on: the gain and the sidelobes at the foci, and the nulls' depth.

The judge sees the waveform and what the user asked for. It uses nothing that a solver prepared.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch.nn.functional import max_pool3d

from nfunroll._support.types import Metrics
from nfunroll.metrics.arrivals import powers_at, spectra_at
from nfunroll.metrics.regions import Region, highest_sidelobes
from nfunroll.metrics.sidelobes import Profile, Signals, sidelobe_profile
from nfunroll.operators.nodes import doppler_peak_nodes
from nfunroll.operators.spectra import level_db
from nfunroll.problem import Problem, scene_of
from nfunroll.problem.from_scene import foci_in, steered_as
from nfunroll.problem.parts import Foci
from nfunroll.scene.nulls import covering_points, describe, limits_of
from nfunroll.scene.regions import cover, mesh, spot_points
from nfunroll.scene.scene import Scene, physical
from nfunroll.scene.steering import Steering
from nfunroll.scene.targets import Null

# A pulse's bins for each sample: at the foci, around a null's peaks, and in the search for those.
_FINEST, _FINE, _COARSE = 12, 6, 2
_SEARCH_STEP = math.pi / 4  # the most that the phases across the array turn between its points
_MOST_PEAKS, _ZOOMS = 24, 3
_IN_A_SPOT = (10, 6000)  # points for each radian that the phases turn across it, and the most
_POINTS_AT_ONCE = 4096


@dataclass(frozen=True)
class Judge:
    """Of one problem of a batch. Without a scene, its tensors stand for one."""

    problem: Problem
    index: int
    scene: Scene | None

    @classmethod
    def of(cls, problem: Problem, index: int = 0) -> "Judge":
        """Under the steering that the user named."""
        scene = scene_of(problem)
        return cls(problem, index, scene and steered_as(scene, problem.require))

    def in_the_air(self) -> "Judge | None":
        """Under spherical paths at every frequency, where that steering is only a model of them."""
        if self.scene is None or (scene := physical(self.scene)) is self.scene:
            return None
        return Judge(self.problem, self.index, scene)

    @property
    def foci(self) -> Foci | None:
        return self.problem.foci if self.scene is None else foci_in(self.scene)

    def at_foci(self, x: np.ndarray, fineness: int = _FINEST) -> Signals:
        """What arrives at each centre, with the energy N."""
        values = np.fft.ifft(spectra_at(self.to_foci(), x, self.pulse(fineness)).numpy())
        norms = np.linalg.norm(values, axis=1, keepdims=True).clip(1e-300)
        samples = x.shape[1]
        return Signals(values * math.sqrt(samples) / norms, samples, not self.problem.is_pulse)

    def sidelobes(self, x: np.ndarray) -> Profile:
        """At the foci: the highest anywhere in their spots, and the squares at their centres."""
        known, doppler = self.at_foci(x), self.problem.doppler
        profile = sidelobe_profile(known, doppler)
        highest, lags = profile.cross, torch.arange(len(profile.cross))
        for own, spot in enumerate(self._spots):
            arrived = torch.fft.ifft(spectra_at(spot.steering, x, self.pulse(_FINEST)))
            arrived = arrived[None] * (
                math.sqrt(known.samples) / arrived[0].norm().clamp_min(1e-300)
            )
            shifts, signed = doppler_peak_nodes(doppler, 3), torch.cat([lags, -lags])
            either_sign = highest_sidelobes(arrived, spot.mix, known, own, shifts, signed)
            highest = np.maximum(highest, either_sign.view(2, -1).amax(0).numpy())
        return profile._replace(cross=highest)

    def centre_gains(self, x: np.ndarray) -> np.ndarray:
        """Each focus's power, over its share of a perfect one."""
        assert self.foci is not None
        return self._powers(self.to_foci(), x, _FINEST) * self.foci.parts / x.size

    def gains(self, x: np.ndarray) -> np.ndarray:
        """The same, at the darkest point of each spot."""
        if not self._spots:
            return self.centre_gains(x)
        assert self.foci is not None
        lowest = []
        for spot in self._spots:
            spectra = spectra_at(spot.steering, x, self.pulse(_FINEST))[None]
            lowest.append(spot.powers(spectra, x.shape[1], self.problem.stop_bands).min().item())
        return np.maximum(lowest, 0) * self.foci.parts / x.size

    def spots(self, density: float, most: int, dtype: torch.dtype) -> list[Region]:
        """Around each focus, whose centre is the first point. Empty if none has an extent."""
        if (scene := self.scene) is None or not scene.has_spots:
            return []
        meshes = [
            np.vstack([f.cell, spot_points(scene, f.limits, density, most)]) for f in scene.foci
        ]
        return [Region.over(scene, cells, dtype) for cells in meshes]

    @cached_property
    def _spots(self) -> list[Region]:
        return self.spots(*_IN_A_SPOT, torch.complex128)

    def nulls(self, x: np.ndarray) -> Metrics:
        """`null_db`, and for a scene each null's limits, depth and highest point."""
        if self.problem.nulls is None:
            return {}
        bright = max(self._bright(x), 1e-300)
        if self.scene is None:
            highest = self._powers(self.own(self.problem.nulls), x, _FINE).max()
            return {"null_db": level_db((highest / bright) ** 0.5)}
        nulls = []
        for null in self.scene.nulls:
            highest, cell = self._highest_in(self.scene, null, x)
            region = describe(limits_of(null, self.scene))
            depth_db = level_db((highest / bright) ** 0.5)
            nulls.append({"region": region, "depth_db": depth_db, **place_of(cell, "peak_")})
        return {"null_db": max(null["depth_db"] for null in nulls), "nulls": nulls}

    def _bright(self, x: np.ndarray) -> float:
        """The weakest focus's power, or else the highest on the grid."""
        if (foci := self.foci) is not None:
            return (self.centre_gains(x) * foci.strengths).min() * x.size / foci.parts
        return self._powers(self.grid(), x, _FINE).max()

    def _highest_in(self, scene: Scene, null: Null, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Find the peaks on a mesh, and close in on each that could be the highest."""
        if not isinstance(scene.steering, str):  # measured steering is known on the cells alone
            cells, _ = covering_points(scene, null)
            powers = self._powers(scene.steering_to(cells), x, _FINE)
            return powers.max(), cells[powers.argmax()]
        axes, rise_db = cover(
            scene, limits_of(null, scene), is_strict=True, longest_step=_SEARCH_STEP
        )
        cells = mesh(axes)
        parts = np.array_split(cells, math.ceil(len(cells) / _POINTS_AT_ONCE))
        rough = [self._powers(scene.steering_to(p, torch.complex64), x, _COARSE) for p in parts]
        peaks = _peaks(np.concatenate(rough).reshape(*map(len, axes)), rise_db)
        # From here on ranges are inverted, so that halfway is where the array sees it.
        axes[2] = 1 / axes[2]
        around = [[_beside(axis, k) for axis, k in zip(axes, peak, strict=True)] for peak in peaks]
        for _ in range(_ZOOMS):
            meshes = [mesh([angles, elevations, 1 / near]) for angles, elevations, near in around]
            powers = self._powers(scene.steering_to(np.concatenate(meshes)), x, _FINE)
            each = np.split(powers, np.cumsum([len(points) for points in meshes])[:-1])
            around = list(itertools.starmap(_closer, zip(around, each, strict=True)))
        return powers.max(), np.concatenate(meshes)[powers.argmax()]

    def _powers(self, steering: Steering, x: np.ndarray, fineness: int) -> np.ndarray:
        return powers_at(steering, x, self.pulse(fineness), self.problem.stop_bands)

    def pulse(self, fineness: int) -> int | None:
        return fineness if self.problem.is_pulse else None

    def grid(self) -> Steering:
        return self.scene.grid_steering(torch.complex128) if self.scene else self.problem.steering

    def to_foci(self) -> Steering:
        assert self.foci is not None
        return self.own(self.foci.steerings)

    def own(self, steerings: list[Steering]) -> Steering:
        return steerings[self.index % len(steerings)]


def place_of(cell: np.ndarray, prefix: str = "") -> dict[str, float]:
    names = (prefix + name for name in ("angle_deg", "elevation_deg", "range_m"))
    return dict(zip(names, cell.tolist(), strict=True))


def _peaks(powers: np.ndarray, rise_db: float) -> np.ndarray:
    """(peaks, 3): the indices of the local maxima within `rise_db` of the highest."""
    nearby = max_pool3d(torch.nn.functional.pad(torch.as_tensor(powers)[None], [1] * 6), 3, 1)
    is_peak = (powers >= nearby[0].numpy()) & (
        powers >= powers.max() * 10 ** (-rise_db / 10 - 0.02)
    )
    return np.argwhere(is_peak)[np.argsort(-powers[is_peak])[:_MOST_PEAKS]]


def _beside(axis: np.ndarray, index: int) -> np.ndarray:
    """That point of an axis, and those halfway to its neighbours."""
    return np.unique((axis[max(index - 1, 0) : index + 2] + axis[index]) / 2)


def _closer(axes: list[np.ndarray], powers: np.ndarray) -> list[np.ndarray]:
    best = np.unravel_index(powers.argmax(), [len(axis) for axis in axes])
    return [_beside(axis, int(k)) for axis, k in zip(axes, best, strict=True)]
