"""What arrives at some points, straight from their steering and with nothing left out."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.memory import CPU
from nfunroll.operators.arrivals import bin_frequencies, half_bin_twist, pulse_bins
from nfunroll.operators.nodes import from_bins
from nfunroll.operators.phases import power
from nfunroll.scene.steering import DelaySteering, Steering
from nfunroll.scene.tolerances import Errors

_ENTRIES = 2**16  # of steering at a time, which stay in cache


def spectra_at(
    steering: Steering, x: np.ndarray, pulse: int | None, errors: Errors | None = None
) -> Tensor:
    """Return the spectra (D, P, bins) from each array with those errors, or from one with none.

    `pulse` is the bins for each sample, or None for a code that repeats. A pulse's bins lie half a
    bin off the usual ones, so that none is on the band's edge.
    """
    bins = pulse_bins(steering, x.shape[1], pulse) if pulse else x.shape[1]
    arrays = 1 if errors is None else len(errors.gains)
    spectra, done = torch.empty(arrays, steering.shape[-2], bins, dtype=steering.dtype), 0
    for part in _by_bins(steering, x, bins, errors):
        spectra[..., done : done + len(part)] = part.permute(1, 2, 0)
        done += len(part)
    return spectra


def powers_at(steering: Steering, x: np.ndarray, pulse: int | None) -> np.ndarray:
    """Return the mean of P over the band at each point, from an array with no errors."""
    is_wideband = isinstance(steering, DelaySteering) or steering.shape[:-2].numel() > 1
    bins = pulse_bins(steering, x.shape[1], pulse) if pulse and is_wideband else x.shape[1]
    parts = (power(part[:, 0]).sum(0).double() for part in _by_bins(steering, x, bins, None))
    return sum(parts, torch.zeros(())).numpy() / bins


def _by_bins(
    steering: Steering, x: np.ndarray, bins: int, errors: Errors | None
) -> Iterator[Tensor]:
    """Yield the spectra that arrive, a block of bins at a time, as (bins, D, P)."""
    samples, (points, antennas) = x.shape[1], steering.shape[-2:]
    arrays = 1 if errors is None or errors.delays is None else len(errors.gains)
    size = max(1, _ENTRIES * (1 if errors is None else 16) // (max(points, arrays) * antennas))
    is_long = bins > samples
    padded = np.fft.fft(x * half_bin_twist(samples, bins) if is_long else x, bins)
    spectrum = torch.as_tensor(padded.T.copy()).to(steering.dtype)
    if isinstance(steering, DelaySteering):
        band = steering.band
        lowest_hz = band.carrier_hz + is_long * band.rate_hz / (2 * bins)
        finer = replace(band, carrier_hz=lowest_hz, samples=bins)
        blocks = replace(steering.detach().to(CPU, steering.dtype), band=finer).blocks(size)
    else:
        vectors = steering.detach().cpu().reshape(-1, points, antennas)
        if len(vectors) == 1:
            blocks = itertools.repeat(vectors.mT)
        else:
            blocks = _between_bins(vectors, bins, size) if is_long else iter(vectors.mT.split(size))
    cycles = bin_frequencies(bins, is_long)
    for start, block in zip(range(0, bins, size), blocks, strict=False):
        rows = spectrum[start : start + size, None]
        if errors is not None and errors.delays is None:  # one product serves all these bins
            sent = (rows.mT * block).permute(1, 2, 0).flatten(1)
            yield (errors.gains.to(sent) @ sent).unflatten(1, (points, -1)).permute(2, 0, 1)
        else:
            factors = 1 if errors is None else errors.at(cycles[start : start + size])
            yield (rows * factors) @ block


def _between_bins(vectors: Tensor, bins: int, size: int) -> Iterator[Tensor]:
    """Yield measured steering on a pulse's finer bins, interpolated from its own N."""
    frequencies = bin_frequencies(bins, half_off=True)
    for start in range(0, bins, size):
        mix = torch.as_tensor(from_bins(len(vectors), frequencies[start : start + size]))
        near = mix.any(0)
        yield torch.tensordot(mix[:, near].to(vectors), vectors[near], 1).mT
