"""Looks, which turn the received samples into range profiles, and the image of all of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor

from nfunroll.errors import InputError
from nfunroll.scene.fields import drawing_groups, fields
from nfunroll.scene.geometry import SPEED_OF_LIGHT, Band
from nfunroll.scene.nulls import mesh
from nfunroll.scene.scatterers import Scatterer
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import Focus
from nfunroll.simulation.echoes import Channel
from nfunroll.simulation.filters import Filter, response_of

FINER = 4  # points of a range profile for each sample
_IMAGE_ANGLES, _IMAGE_RANGES = (181, 400), 600  # the fewest and the most; the most
_MOST_SLABS = 16
_SLAB_RADIANS = math.pi / 2  # that the phase at the array's edge turns through a slab of range
_IMAGE_RADIANS = 0.1  # its error between bins that share their steering


def band_window(name: str, bins: int) -> np.ndarray:
    """In FFT order, with its peak on the carrier."""
    try:
        values = scipy.signal.get_window(
            "boxcar" if name in ("none", None) else name, bins, bins % 2 == 0
        )
    except (ValueError, TypeError):
        raise InputError(
            f"window must be hann, hamming, blackman, taylor or none, not {name!r}."
        ) from None
    return np.fft.ifftshift(values)


def compressed(spectra: np.ndarray) -> np.ndarray:
    """From (…, bins) to profiles over delay, at `FINER` points a sample."""
    bins = spectra.shape[-1]
    wide = np.zeros((*spectra.shape[:-1], FINER * bins), complex)
    wide[..., (np.arange(bins) + bins // 2) % bins - bins // 2] = spectra
    return np.fft.ifft(wide, norm="forward")


class Look:
    """Steers the receivers to a point, filters for what arrives there, and windows the band.

    It is scaled so that a scatterer of 0 dB at that point, at rest, peaks at 1.

    Attributes:
        gain_db: the power that arrives at the point, over that of even illumination.
    """

    def __init__(
        self, arriving: Tensor, back: Tensor, chosen: Filter, window: np.ndarray, samples: int
    ) -> None:
        signal, self.filter = arriving.numpy(), chosen
        response = response_of(chosen.taps, chosen.first, len(signal)) * window
        peak = math.sqrt(back.shape[1]) * (signal * response).sum()
        self._weights = back.conj() * torch.as_tensor(response / peak)[:, None]
        self.gain_db = 10 * math.log10(np.mean(np.abs(signal) ** 2) / samples)

    def __call__(self, spectrum: Tensor) -> np.ndarray:
        """The complex profile, from the receivers' spectrum (bins, R)."""
        return compressed((spectrum * self._weights).sum(1).numpy())


class Image(NamedTuple):
    angles_deg: np.ndarray
    ranges_m: np.ndarray
    levels_db: np.ndarray  # (ranges, angles), over the brightest


def range_angle_image(
    channel: Channel,
    spectrum: Tensor,
    window: np.ndarray,
    angles_deg: np.ndarray,
    ranges_m: np.ndarray,
    elevation_deg: float,
) -> Image:
    """A matched look at every angle, in each of a few slabs of range that share a focus.

    Each has a filter of unit norm, so noise is even, and a scatterer is as bright as it is lit.
    """
    band, inverse = channel.band, 1 / ranges_m
    half_width = float(channel.positions.norm(dim=-1).max())
    turn = math.pi * half_width**2 * band.carrier_hz / SPEED_OF_LIGHT * np.ptp(inverse)
    edges = np.linspace(
        inverse.min(), inverse.max(), min(math.ceil(turn / _SLAB_RADIANS), _MOST_SLABS) + 2
    )
    slab_of = np.digitize(inverse, edges[1:-1])
    points = np.round(ranges_m / band.range_per_sample_m * FINER).astype(int) % (
        FINER * band.samples
    )
    sent, heard = (s.to(torch.complex64)[:, None] for s in (channel.spectrum, spectrum.conj()))
    sizes = np.empty((len(ranges_m), len(angles_deg)))
    for slab in np.unique(slab_of):
        cells = mesh(
            [angles_deg, np.array([elevation_deg]), 2 / edges[slab : slab + 2].sum(keepdims=True)]
        )
        out, back = channel.steering(cells, torch.complex64)
        groups = drawing_groups(out, _IMAGE_RADIANS)
        arriving, beams = (
            fields(a, s.resolve_conj(), groups)[:, 0].T.numpy()
            for a, s in ((out, sent), (back, heard))
        )
        matched = arriving / np.linalg.norm(arriving, axis=1, keepdims=True).clip(1e-30)
        within = slab_of == slab
        sizes[within] = np.abs(compressed((beams * matched).conj() * window)[:, points[within]]).T
    return Image(angles_deg, ranges_m, 20 * np.log10((sizes / sizes.max()).clip(1e-20)))


def image_axes(
    scene: Scene, places: Sequence[Scatterer | Focus]
) -> tuple[np.ndarray, np.ndarray, float]:
    angles, elevations, ranges = np.array([place.cell for place in places]).T
    width = beamwidth_deg(scene.positions_m.detach(), scene.band)
    margin = max(10, 3 * width)
    left, right = max(-90, angles.min() - margin), min(90, angles.max() + margin)
    count = int(np.clip(3 * (right - left) / width, *_IMAGE_ANGLES))
    step = scene.band.range_per_sample_m
    near, far = ranges.min() / 2, ranges.max() + max(ranges.max() / 2, 8 * step)
    stride = step / FINER * math.ceil((far - near) / (step / FINER) / _IMAGE_RANGES)
    along = np.arange(math.ceil(near / stride), math.ceil(far / stride) + 1) * stride
    along = np.unique([*along, *ranges])  # so that no scatterer falls between the rows
    return np.linspace(left, right, count), along, float(np.median(elevations))


def beamwidth_deg(positions: Tensor, band: Band) -> float:
    width = float(positions[:, 0].max() - positions[:, 0].min())
    return min(180, math.degrees(SPEED_OF_LIGHT / band.carrier_hz / max(width, 1e-30)))
