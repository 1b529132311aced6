"""What arrives at some points, straight from their steering and with nothing left out."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.types import Bands
from nfunroll.operators.arrivals import bin_frequencies, half_bin_twist, pulse_bins
from nfunroll.operators.nodes import from_bins
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import passing_shares
from nfunroll.scene.steering import DelaySteering, Steering
from nfunroll.scene.tolerances import Errors

_ENTRIES = 2**16  # of steering at a time, which stay in cache


def spectra_at(steering: Steering, x: np.ndarray, pulse: int | None) -> Tensor:
    """(P, bins), on the CPU. `pulse` is the bins for each sample, or None for a code that repeats.

    A wideband pulse's bins lie half a bin off the usual ones, so that none is on the band's edge.
    """
    return spectra_of_arrays(steering, x, pulse, None)[0]


def spectra_of_arrays(
    steering: Steering, x: np.ndarray, pulse: int | None, errors: Errors | None
) -> Tensor:
    """The same from each array that has those errors, or from one with none: (D, P, bins)."""
    return torch.cat(list(_by_bins(steering, x, pulse, errors))).permute(1, 2, 0)


def powers_at(
    steering: Steering, x: np.ndarray, pulse: int | None, stop_bands: Bands
) -> np.ndarray:
    """(P,): the mean of P over the band, outside the stop bands."""
    bins = _bins(steering, x.shape[1], pulse)
    shares = torch.as_tensor(passing_shares(stop_bands, bins, half_off=bins > x.shape[1]))
    total, done = torch.zeros(steering.shape[-2], dtype=torch.float64), 0
    for spectra in _by_bins(steering, x, pulse, None):
        total += shares[done : done + len(spectra)] @ power(spectra[:, 0]).double()
        done += len(spectra)
    return total.numpy()


def _bins(steering: Steering, samples: int, pulse: int | None) -> int:
    is_wideband = isinstance(steering, DelaySteering) or steering.shape[:-2].numel() > 1
    return pulse_bins(steering, samples, pulse) if pulse and is_wideband else samples


def _by_bins(
    steering: Steering, x: np.ndarray, pulse: int | None, errors: Errors | None
) -> Iterator[Tensor]:
    """(some bins, D, P) at a time."""
    samples, (points, antennas) = x.shape[1], steering.shape[-2:]
    bins, arrays = _bins(steering, samples, pulse), 1 if errors is None else len(errors.gains)
    size = max(1, _ENTRIES // (max(points, arrays) * antennas)) * (1 if errors is None else 4)
    is_long = bins > samples
    sent = np.fft.fft(x * half_bin_twist(samples, bins) if is_long else x, bins)
    spectrum = torch.as_tensor(sent.T.copy()).to(steering.dtype)
    if isinstance(steering, DelaySteering):
        band = steering.band
        lowest_hz = band.carrier_hz + is_long * band.bandwidth_hz / (2 * bins)
        finer = replace(band, carrier_hz=lowest_hz, samples=bins)
        blocks = replace(steering, paths=steering.paths.detach().cpu(), band=finer).blocks(size)
    else:
        vectors = steering.detach().cpu().reshape(-1, points, antennas)
        if len(vectors) == 1:
            blocks = itertools.repeat(vectors.mT)
        else:
            blocks = _between_bins(vectors, bins, size) if is_long else iter(vectors.mT.split(size))
    cycles = bin_frequencies(bins, is_long)
    for start, block in zip(range(0, bins, size), blocks, strict=False):
        rows = spectrum[start : start + size, None]
        yield (rows if errors is None else rows * errors.at(cycles[start : start + size])) @ block


def _between_bins(vectors: Tensor, bins: int, size: int) -> Iterator[Tensor]:
    """Measured steering is known on the N bins, and is interpolated from the nearest."""
    frequencies = bin_frequencies(bins, half_off=True)
    for start in range(0, bins, size):
        mix = torch.as_tensor(from_bins(len(vectors), frequencies[start : start + size]))
        near = mix.any(0)
        yield torch.tensordot(mix[:, near].to(vectors), vectors[near], 1).mT
