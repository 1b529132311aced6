"""Steering models. Phases are computed in float64, since float32 loses them at 300 GHz."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.chebyshev import from_nodes
from nfunroll.scene.geometry import Band

MODELS = ("spherical", "fresnel", "far")
_RESTART = 16  # blocks between exact evaluations, which bounds the recurrence's rounding


def directions_of(cells: Tensor) -> Tensor:
    """Return the unit vectors (…, 3) from the origin to cells of (angle, elevation, …)."""
    angle, elevation = cells[..., :2].deg2rad().unbind(-1)
    parts = [angle.sin() * elevation.cos(), elevation.sin(), angle.cos() * elevation.cos()]
    return torch.stack(parts, -1)


def path_differences(model: str, positions: Tensor, cells: np.ndarray | Tensor) -> Tensor:
    """Return how much nearer each antenna is than the origin to each cell, as (K, M) metres."""
    cells = torch.as_tensor(cells).to(positions)
    along, distance = directions_of(cells) @ positions.T, cells[:, 2:]
    if model == "far":
        return along
    squared = positions.square().sum(-1)
    if model == "fresnel":
        return along - (squared - along.square()) / (2 * distance)
    # r − √(r² − excess), in the form that keeps its digits at long range.
    excess = 2 * distance * along - squared
    return excess / (distance + (distance.square() - excess).clamp_min(0).sqrt())


class Amplitudes(NamedTuple):
    """How strongly each antenna reaches each point, at one frequency or at Chebyshev's points."""

    values: Tensor  # (frequencies, K, M)
    hertz: np.ndarray

    def at(self, hertz: float | np.ndarray, dtype: torch.dtype) -> Tensor:
        """Return (…, K, M) for frequencies (…). Beyond its own, it keeps the nearer end's."""
        if len(self.values) == 1:
            return self.values[0].to(dtype)
        known = np.asarray(self.hertz)
        mix = from_nodes(known, np.ravel(hertz).clip(known[0], known[-1]))
        shares = torch.as_tensor(mix.reshape(*np.shape(hertz), -1)).to(self.values)
        return torch.tensordot(shares, self.values, 1).to(dtype)


@dataclass(frozen=True)
class DelaySteering:
    """Wideband steering (N, K, M), held as its K × M path differences and computed on demand.

    Attributes:
        longest_delay: in samples, to either side. It bounds how fast the steering changes with
            frequency, so it allows for amplitudes that do.
        amplitudes: None where they are all alike.
    """

    paths: Tensor
    band: Band
    dtype: torch.dtype
    longest_delay: float
    amplitudes: Amplitudes | None = None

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
        return replace(self._mapped(lambda values: values.to(device)), dtype=dtype)

    def detach(self) -> "DelaySteering":
        return self._mapped(Tensor.detach)

    def to_cells(self, cells: list[int]) -> "DelaySteering":
        return self._mapped(lambda values: values[..., cells, :])

    def weighted(self, factors: Tensor) -> "DelaySteering":
        """Return it with each point's row times its factor."""
        ones = Amplitudes(torch.ones_like(self.paths)[None], np.zeros(1))
        values, hertz = self.amplitudes or ones
        return replace(self, amplitudes=Amplitudes(values * factors.to(self.paths)[:, None], hertz))

    def at(self, cycles: float | np.ndarray, dtype: torch.dtype = torch.complex128) -> Tensor:
        """Return (…, K, M) at frequencies (…), in cycles a sample from the carrier."""
        hertz = self.band.carrier_hz + cycles * self.band.rate_hz
        each = self.paths.new_tensor(hertz)[:, None, None] if np.ndim(hertz) else float(hertz)
        vectors = self._at_hertz(self.paths, each, dtype) / math.sqrt(self.shape[2])
        return vectors if self.amplitudes is None else vectors * self.amplitudes.at(hertz, dtype)

    def blocks(self, size: int) -> Iterator[Tensor]:
        """Yield the steering of `size` bins at a time, as (bins, M, K).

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
            yield self._with_amplitudes(block, start)

    def dense(self) -> Tensor:
        """Return the whole (N, K, M) tensor, with cells innermost as the beam term wants it."""
        samples, cells, antennas = self.shape
        paths, size = self.paths.T.contiguous(), max(1, 2**17 // (cells * antennas))
        whole = paths.new_empty((samples, antennas, cells), dtype=self.dtype)
        for start in range(0, samples, size):
            block = self._exact(paths, start, min(start + size, samples))
            whole[start : start + size] = self._with_amplitudes(block, start)
        return whole.mT

    def _with_amplitudes(self, block: Tensor, start: int) -> Tensor:
        if self.amplitudes is None:
            return block
        hertz = self.band.frequencies_hz[start : start + len(block)]
        return block * self.amplitudes.at(hertz, self.dtype).mT

    def _mapped(self, function: Callable[[Tensor], Tensor]) -> "DelaySteering":
        present = self.amplitudes
        amplitudes = None if present is None else present._replace(values=function(present.values))
        return replace(self, paths=function(self.paths), amplitudes=amplitudes)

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
    """Tell whether steering is (K, M), and so the same in every bin."""
    return len(steering.shape) == 2


def delay_steering(
    paths: Tensor,
    band: Band,
    dtype: torch.dtype,
    longest_m: float | None = None,
    amplitudes: Amplitudes | None = None,
) -> DelaySteering:
    """Hold path differences (K, M) as wideband steering. `longest_m` may bound them."""
    longest_m = float(paths.detach().abs().max()) if longest_m is None else longest_m
    degree = 0 if amplitudes is None else len(amplitudes.values) - 1  # of their polynomial
    longest = longest_m * band.rate_hz / band.wave_speed_mps + degree / math.pi
    return DelaySteering(paths, band, dtype, longest, amplitudes)


def at_carrier(steering: Steering) -> Tensor:
    """Return its rows (K, M) at the carrier, with no gradient."""
    if isinstance(steering, DelaySteering):
        return steering.at(0).detach().to(steering.dtype)
    return steering.detach() if is_narrowband(steering) else steering[0].detach()


def weighted(steering: Steering, factors: Tensor) -> Steering:
    """Return it with each point's row times its factor."""
    if isinstance(steering, DelaySteering):
        return steering.weighted(factors)
    return steering * factors.to(steering)[:, None]


def _phasors(paths: Tensor, cycles_a_metre: float | Tensor, dtype: torch.dtype) -> Tensor:
    phase = paths * (2 * math.pi * cycles_a_metre)
    return torch.complex(phase.cos().to(dtype.to_real()), phase.sin().to(dtype.to_real()))
