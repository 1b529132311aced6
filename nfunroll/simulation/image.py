"""Matched looks in many directions: the image, and the direction in which a target is found."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.spectra import level_db
from nfunroll.scene.fields import drawing_groups, fields
from nfunroll.scene.regions import mesh
from nfunroll.scene.scatterers import Scatterer
from nfunroll.scene.targets import Focus
from nfunroll.simulation.echoes import Channel
from nfunroll.simulation.receiver import FINER, band_window, compressed

_ANGLES, _MOST_RANGES = (181, 400), 600  # the fewest and the most; the most
_ROOM = 8  # samples that are shown beyond the farthest echo
_MOST_SLABS, _MOST_BEAMS = 16, 512
_SLAB_RADIANS = math.pi / 2  # that the phase at the array's edge turns through a slab of range
_SHARED_RADIANS = 0.1  # its error between bins that share their steering
_POINTS_AT_ONCE = 2**21  # of profiles
IMAGE_BYTES = 48 * _POINTS_AT_ONCE
_SAME_ELEVATION_DEG = 2.0
_ZOOMS = 7
_LEAST_CONTRAST = 0.97  # half a beamwidth aside, below which there is a peak to find


class Image(NamedTuple):
    angles_deg: np.ndarray
    ranges_m: np.ndarray
    levels_db: np.ndarray  # (ranges, angles), over the brightest


class _Gated:
    """Matched looks in what a gate holds of C `received` windows.

    Its filters have unit norm, so noise is even, and an echo is as bright as it is lit.
    """

    def __init__(self, gate: Channel, window: str, *received: Tensor) -> None:
        self._gate, self.bins = gate, gate.band.samples
        self._window = band_window(window, self.bins).astype(np.float32)
        self._sent = gate.spectrum.to(torch.complex64)[:, None]
        spectra = [torch.fft.fft(each[gate.times % len(each)], dim=0) for each in received]
        self._heard = torch.stack(spectra, 1).conj().resolve_conj().to(torch.complex64)

    def matched(self, cells: np.ndarray) -> np.ndarray:
        """Return the spectra (C, K, bins) of looks at K `cells`."""
        out, back = self._gate.steering(cells, torch.complex64)
        groups = drawing_groups(out, _SHARED_RADIANS)
        arriving = fields(out, self._sent, groups).permute(1, 2, 0).numpy()
        filters = arriving / np.linalg.norm(arriving, axis=-1, keepdims=True).clip(1e-30)
        returning = fields(back, self._heard, groups).permute(1, 2, 0).numpy()
        return (returning * filters).conj() * self._window

    def at_range(self, cells: np.ndarray, range_m: float) -> np.ndarray:
        """Return the outputs (C, K) of those looks at the delay of one range."""
        delay = range_m / self._gate.band.range_per_sample_m
        return self.matched(cells) @ np.exp(2j * np.pi * np.fft.fftfreq(self.bins) * delay)


class Imager:
    """Forms the range–angle image, from only the samples of the ranges that it shows."""

    def __init__(self, channel: Channel, window: str) -> None:
        self._channel, self._window = channel, window
        self._reach_m = float(torch.cat([channel.positions, channel.receivers]).norm(dim=1).max())
        self._widths_deg = channel.beamwidths_deg

    def images(
        self,
        received: Tensor,
        scatterers: Sequence[Scatterer],
        looks: Sequence[Focus],
        ghosts_m: Sequence[float],
    ) -> tuple[Image, dict[float, np.ndarray]]:
        """Return the brightest image over the elevations, and the levels at each of those."""
        places = np.array([one.cell for one in scatterers] + [look.cell for look in looks])
        echoes_m = [one.range_m for one in scatterers or looks] + list(ghosts_m)
        angles, ranges = self._angles(places[:, 0]), self._ranges(places[:, 2], echoes_m)
        # A ghost is no scatterer to focus on, wherever it seems to be.
        focused = ranges.clip(places[:, 2].min() / 2, self._beyond(places[:, 2].max()))
        gated = _Gated(self._channel.gate(ranges[0], ranges[-1]), self._window, received)
        elevations = self._elevations(scatterers or looks)
        sizes = {cut: self._sizes(gated, angles, cut, ranges, focused) for cut in elevations}
        brightest = max(max(each.max() for each in sizes.values()), 1e-300)
        levels = {elevation: level_db(each / brightest) for elevation, each in sizes.items()}
        return Image(angles, ranges, np.max(list(levels.values()), 0)), levels

    def direction(self, target: Scatterer, received: Tensor, echo: Tensor) -> list[float | None]:
        """Find the angle and elevation of the peak near a target, whose own samples are `echo`.

        Each is None where the array cannot tell it, or where that peak is not the target's own.
        """
        gate = self._channel.gate(target.range_m, target.range_m)
        best = np.array(target.cell[:2])
        gated = _Gated(gate, self._window, received, echo)
        is_told = self._widths_deg < 180
        steps = is_told * np.minimum(self._widths_deg / 2 / np.cos(np.radians(best)).clip(0.2), 30)
        for zoom in range(_ZOOMS):
            axes = [
                (at + step / 2**zoom * np.array([-1, 0, 1])).clip(-90, 90)
                for at, step in zip(best, steps, strict=True)
            ]
            axes = [np.unique(axis) for axis in axes]
            cells = mesh([*axes, np.array([target.range_m])])
            total, alone = gated.at_range(cells, target.range_m)
            if zoom == 0:
                sizes = np.abs(alone).reshape(len(axes[0]), -1)
                is_told &= [sizes.max(1 - k).min() < _LEAST_CONTRAST * sizes.max() for k in (0, 1)]
                steps = steps * is_told
            peak = np.abs(total).argmax()
            best = np.where(is_told, cells[peak, :2], best)
        is_own = abs(alone[peak]) > abs(total[peak] - alone[peak])
        found = zip(best, is_told, strict=True)
        return [float(at) if told and is_own else None for at, told in found]

    def brightest_angle(self, received: Tensor, elevation: float, range_m: float) -> float:
        """Return the angle from which the most comes at a range, to within half a beamwidth."""
        gated = _Gated(self._channel.gate(range_m, range_m), self._window, received)
        sines = np.linspace(-1, 1, int(min(4 / np.radians(self._widths_deg[0]), _MOST_BEAMS)) | 1)
        cells = mesh([np.degrees(np.arcsin(sines)), np.array([elevation]), np.array([range_m])])
        return cells[np.abs(gated.at_range(cells, range_m)[0]).argmax(), 0]

    def _sizes(
        self,
        gated: _Gated,
        angles: np.ndarray,
        elevation: float,
        ranges: np.ndarray,
        focused: np.ndarray,
    ) -> np.ndarray:
        """Return the image's amplitudes (ranges, angles). A row has the highest of its delays."""
        points = np.round(ranges / self._channel.band.range_per_sample_m * FINER).astype(int)
        reach = np.diff(points).max(initial=0) // 2
        points = (points[:, None] + np.arange(-reach, reach + 1)) % (FINER * gated.bins)
        sizes = np.empty((len(ranges), len(angles)))
        step = 1 + _POINTS_AT_ONCE // (FINER * gated.bins)
        for rows, range_m in self._slabs(focused):
            for start in range(0, len(angles), step):
                some_angles = angles[start : start + step]
                cells = mesh([some_angles, np.array([elevation]), np.array([range_m])])
                kept = compressed(gated.matched(cells)[0]).take(points[rows], -1)
                sizes[rows, start : start + step] = np.abs(kept).max(-1).T
        return sizes

    def _slabs(self, ranges: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """Group the ranges that can share a focus, and give each group that focus's range."""
        inverse = 1 / ranges
        turn = math.pi * self._reach_m**2 / self._channel.band.wavelength_m * np.ptp(inverse)
        count = min(math.ceil(turn / _SLAB_RADIANS), _MOST_SLABS) + 1
        edges = np.linspace(inverse.min(), inverse.max(), count + 1)
        slab_of = np.digitize(inverse, edges[1:-1])
        return [(slab_of == k, 2 / (edges[k] + edges[k + 1])) for k in np.unique(slab_of)]

    def _angles(self, angles: np.ndarray) -> np.ndarray:
        width = self._widths_deg[0]
        margin = max(10, 3 * width)
        left, right = max(-90, angles.min() - margin), min(90, angles.max() + margin)
        return np.linspace(left, right, int(np.clip(3 * (right - left) / width, *_ANGLES)))

    def _ranges(self, places_m: np.ndarray, echoes_m: list[float]) -> np.ndarray:
        """Choose ranges around the places, but no farther from an echo than its sidelobes reach."""
        step = self._channel.band.range_per_sample_m
        reach = step * max(self._channel.taps, _MOST_RANGES / FINER / 2)
        near = max(min(*places_m, *echoes_m) / 2, min(echoes_m) - reach)
        far = max(self._beyond(places_m.max()), max(echoes_m) + _ROOM * step)
        far = min(far, max(echoes_m) + reach)
        stride = step / FINER * math.ceil((far - near) / (step / FINER) / _MOST_RANGES)
        along = np.arange(math.ceil(near / stride), math.ceil(far / stride) + 1) * stride
        # So that no scatterer falls between the rows.
        return np.unique([*along, *places_m[(near <= places_m) & (places_m <= far)]])

    def _beyond(self, range_m: float) -> float:
        return max(1.5 * range_m, range_m + _ROOM * self._channel.band.range_per_sample_m)

    def _elevations(self, scatterers: Sequence[Scatterer | Focus]) -> list[float]:
        """Return the scatterers' elevations, of which near ones count as one."""
        apart, kept = min(self._widths_deg[1] / 4, _SAME_ELEVATION_DEG), list[float]()
        for elevation in sorted(one.elevation_deg for one in scatterers):
            if not kept or elevation - kept[-1] > apart:
                kept.append(elevation)
        return kept
