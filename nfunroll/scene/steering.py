"""Steering models. Phases are computed in float64, since float32 loses them at 300 GHz."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from nfunroll.scene.geometry import Band

MODELS = ("spherical", "fresnel", "far")
_RESTART = 16  # blocks between exact evaluations, which bounds the recurrence's rounding


def path_differences(model: str, positions: Tensor, cells: np.ndarray | Tensor) -> Tensor:
    """How much nearer each antenna (M, 3) is than the origin to each cell (K, 3): (K, M) metres."""
    angle, elevation, distance = torch.as_tensor(cells).to(positions).unbind(-1)
    angle, elevation, distance = angle.deg2rad(), elevation.deg2rad(), distance[:, None]
    direction = [angle.sin() * elevation.cos(), elevation.sin(), angle.cos() * elevation.cos()]
    along = torch.stack(direction, -1) @ positions.T
    if model == "far":
        return along
    squared = positions.square().sum(-1)
    if model == "fresnel":
        return along - (squared - along.square()) / (2 * distance)
    # r − √(r² − excess), in the form that keeps its digits at long range.
    excess = 2 * distance * along - squared
    return excess / (distance + (distance.square() - excess).clamp_min(0).sqrt())


def steering_vectors(paths: Tensor, wavelength_m: float, dtype: torch.dtype) -> Tensor:
    """Unit-norm rows (K, M) at one wavelength."""
    return _phasors(paths, 1 / wavelength_m, dtype) / math.sqrt(paths.shape[-1])


@dataclass(frozen=True)
class DelaySteering:
    """Wideband steering (N, K, M), held as its K × M path differences and computed on demand."""

    paths: Tensor
    band: Band
    dtype: torch.dtype
    longest_delay: float  # in samples, to either side

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.band.samples, self.paths.shape[0], self.paths.shape[1]

    @property
    def device(self) -> torch.device:
        return self.paths.device

    @property
    def requires_grad(self) -> bool:
        return self.paths.requires_grad

    def to(self, device: torch.device, dtype: torch.dtype) -> "DelaySteering":
        return replace(self, paths=self.paths.to(device), dtype=dtype)

    def to_cells(self, cells: list[int]) -> "DelaySteering":
        return replace(self, paths=self.paths[cells])

    def at(self, cycles: float | Tensor) -> Tensor:
        """(…, K, M) in complex128, at so many cycles a sample from the carrier."""
        hertz = self.band.carrier_hz + cycles * self.band.rate_hz
        return self._at_hertz(self.paths, hertz, torch.complex128) / math.sqrt(self.shape[2])

    def blocks(self, size: int) -> Iterator[Tensor]:
        """The steering of `size` bins at a time, as (bins, M, K).

        Bins are evenly spaced, so a block is the one before it times a fixed phasor, except
        where the FFT order wraps. That is several times cheaper than sines and cosines.
        """
        samples, paths = self.band.samples, self.paths.T.contiguous()
        advance = self._at_hertz(paths, size * self.band.rate_hz / samples, self.dtype)
        block = advance
        for count, start in enumerate(range(0, samples, size)):
            stop = min(start + size, samples)
            if count % _RESTART and not start - size < (samples + 1) // 2 < stop:
                block = block[: stop - start] * advance
            else:
                block = self._exact(paths, start, stop)
            yield block

    def dense(self) -> Tensor:
        """The whole (N, K, M) tensor, laid out with cells innermost as the beam term wants it."""
        samples, cells, antennas = self.shape
        paths, size = self.paths.T.contiguous(), max(1, 2**17 // (cells * antennas))
        whole = paths.new_empty((samples, antennas, cells), dtype=self.dtype)
        for start in range(0, samples, size):
            whole[start : start + size] = self._exact(paths, start, min(start + size, samples))
        return whole.mT

    def _exact(self, paths: Tensor, start: int, stop: int) -> Tensor:
        samples = self.band.samples
        bins = torch.arange(start, stop, dtype=paths.dtype, device=paths.device)
        bins = (bins + samples // 2) % samples - samples // 2
        hertz = self.band.carrier_hz + bins[:, None, None] * (self.band.rate_hz / samples)
        return self._at_hertz(paths, hertz, self.dtype) / math.sqrt(len(paths))

    def _at_hertz(self, paths: Tensor, hertz: float | Tensor, dtype: torch.dtype) -> Tensor:
        return _phasors(paths, hertz / self.band.wave_speed_mps, dtype)


Steering = Tensor | DelaySteering


def is_narrowband(steering: Steering) -> bool:
    """Whether it is (K, M), the same in every bin."""
    return len(steering.shape) == 2


def delay_steering(
    paths: Tensor, band: Band, dtype: torch.dtype, longest_m: float | None = None
) -> DelaySteering:
    longest_m = float(paths.detach().abs().max()) if longest_m is None else longest_m
    return DelaySteering(paths, band, dtype, longest_m * band.rate_hz / band.wave_speed_mps)


def _phasors(paths: Tensor, cycles_a_metre: float | Tensor, dtype: torch.dtype) -> Tensor:
    phase = paths * (2 * math.pi * cycles_a_metre)
    return torch.complex(phase.cos().to(dtype.to_real()), phase.sin().to(dtype.to_real()))
