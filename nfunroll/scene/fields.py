"""The power that a waveform puts at any points of a scene, as closely as a picture needs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.memory import CPU
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import DelaySteering, is_narrowband

_ENTRIES = 2**17  # of steering at a time, which stay in cache
_DRAWING_RADIANS = 0.25  # the error at the array's edge that a picture can bear


@torch.no_grad()
def mean_power(scene: Scene, x: np.ndarray, cells: np.ndarray, passing: np.ndarray) -> np.ndarray:
    """Return the mean of P at `cells` (K, 3), over the bins that are `passing`.

    Neighbouring bins share their steering, which is many times faster.
    """
    dtype = torch.complex64
    spectrum = torch.as_tensor(np.fft.fft(x) * passing / math.sqrt(passing.sum()))
    spectrum = spectrum.T.to(dtype).contiguous()
    size, parts, covariance = max(1, _ENTRIES // len(x)), [], None
    for start in range(0, len(cells), size):
        steering = scene.steering_to(cells[start : start + size], dtype)
        if isinstance(steering, DelaySteering):
            groups = drawing_groups(steering, _DRAWING_RADIANS)
            each = _by_group(steering, spectrum, groups)
            squares = [torch.view_as_real(field).square_().sum(0) for field in each]
            parts.append(torch.stack(squares).sum((0, 2)))
        elif not is_narrowband(steering):
            parts.append((steering.cpu() @ spectrum[..., None]).abs().square().sum((0, 2)))
        else:
            covariance = spectrum.T @ spectrum.conj() if covariance is None else covariance
            parts.append(((steering.cpu() @ covariance) * steering.cpu().conj()).real.sum(-1))
    return torch.cat(parts).clamp_min(0).double().numpy()


def drawing_groups(steering: DelaySteering, radians: float) -> int:
    """Count the groups of bins that keep the phase error at the array's edge within `radians`."""
    return 2 * math.ceil(math.pi * steering.longest_delay / radians / 2 + 1)


def fields(steering: DelaySteering, spectra: Tensor, groups: int) -> Tensor:
    """Map spectra (bins, C, M) to the fields Σ_m a·y at the cells, (bins, C, K).

    Each group of bins is steered at its middle frequency.
    """
    return torch.cat(list(_by_group(steering, spectra, groups)))


def _by_group(steering: DelaySteering, spectra: Tensor, groups: int) -> Iterator[Tensor]:
    band, bins = steering.band, len(spectra)
    groups = min(groups, bins)
    group = np.floor(np.fft.fftfreq(bins) * groups + 1e-9).astype(int) % groups
    middle_hz = band.carrier_hz + band.rate_hz * (1 / groups - 1 / bins) / 2
    coarse = replace(band, carrier_hz=middle_hz, samples=groups)
    blocks = replace(steering.to(CPU, steering.dtype), band=coarse).blocks(1)
    # In FFT order the groups follow one another, as the bins do.
    members = spectra.split(np.bincount(group, minlength=groups).tolist())
    return (rows @ block[0] for rows, block in zip(members, blocks, strict=True))


@torch.no_grad()
def power_by_bin(scene: Scene, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the power P in each bin and at each of `cells`, as (N, K)."""
    spectrum = torch.as_tensor(np.fft.fft(x).T).to(torch.complex64).contiguous()[:, None]
    steering = scene.steering_to(cells, torch.complex64)
    if isinstance(steering, DelaySteering):
        field = fields(steering, spectrum, drawing_groups(steering, _DRAWING_RADIANS))
    else:
        field = spectrum @ steering.cpu().mT
    return field[:, 0].abs().square().numpy()
