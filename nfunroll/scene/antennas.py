"""The one way from an array to some points. Everything that needs steering asks it.

Antenna m reaches a point with the amplitude k_m·g_m(direction), and with `spreading` also over its
distance, at the delay of its own path. Measured steering has the same interface, on its cells.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.chebyshev import chebyshev_points
from nfunroll.errors import InputError
from nfunroll.scene.elements import Element, element_of
from nfunroll.scene.geometry import Array, Band, Grid
from nfunroll.scene.steering import (
    Amplitudes,
    DelaySteering,
    Steering,
    delay_steering,
    directions_of,
    path_differences,
)

Cells = np.ndarray | Tensor  # (K, 3): angle, elevation and range
_PATHS = {"spherical": "spherical paths", "fresnel": "Fresnel's paths", "far": "plane waves"}


@dataclass(frozen=True, eq=False)
class Antennas:
    """An array under a model of the paths.

    Amplitudes are scaled so that the antennas' mean power on boresight is 1, at the carrier. With
    `spreading` they are over that from the origin, so a pattern stays a gain at every range.

    Attributes:
        positions: (M, 3), in metres.
        model: `spherical`, `fresnel` or `far`.
        wideband: whether the steering follows each frequency, or the carrier.
        calibration: (M,), each channel's response.
    """

    positions: Tensor
    band: Band
    model: str = "spherical"
    wideband: bool = True
    element: Element | None = None
    calibration: Tensor | None = None
    spreading: bool = False

    @classmethod
    def of(cls, array: Array, positions: Tensor, band: Band, **how: Any) -> "Antennas":
        element = element_of(array.element)
        return cls(positions, band, element=element, calibration=array.calibration, **how)

    @property
    def are_alike(self) -> bool:
        """Whether every antenna reaches every point with the same amplitude."""
        return self.element is None and self.calibration is None and not self.spreading

    @property
    def description(self) -> str:
        elements = self.element.description if self.element else "isotropic antennas"
        known = " with their calibration" * (self.calibration is not None)
        where = "every frequency" if self.wideband else "the carrier"
        loss = "with" if self.spreading else "without"
        return f"{elements}{known}; {_PATHS[self.model]} at {where}, {loss} spreading loss"

    def detached(self) -> "Antennas":
        """Return them on the host, with no gradient."""
        return replace(self, positions=self.positions.detach().cpu())

    def paths(self, cells: Cells) -> Tensor:
        """Return how much nearer each antenna is than the origin to each cell, as (K, M) metres."""
        return path_differences(self.model, self.positions, cells)

    def steering(
        self,
        cells: Cells,
        dtype: torch.dtype = torch.complex128,
        detours: Tensor | None = None,
        longest_m: float | None = None,
    ) -> Steering:
        """Return the steering to the cells: (K, M), or for a wide band its delays.

        Args:
            detours: (K, M), metres to add to the paths.
            longest_m: bounds the paths, for where they cannot be read.
        """
        if self.wideband:
            return self.delays(cells, dtype, detours, longest_m)
        return self.delays(cells, dtype, detours, 0).at(0, dtype)

    def delays(
        self,
        cells: Cells,
        dtype: torch.dtype = torch.complex128,
        detours: Tensor | None = None,
        longest_m: float | None = None,
    ) -> DelaySteering:
        """Return the same as delays, whatever the band."""
        paths = self.paths(cells) if detours is None else self.paths(cells) + detours
        return delay_steering(paths, self.band, dtype, longest_m, self._amplitudes(cells))

    def overlaps(self, cell: tuple[float, ...], cells: np.ndarray) -> np.ndarray:
        """Return the share of a focus on `cell` that the paths alone bring to each of `cells`."""
        bare = Antennas(self.positions.detach(), self.band, self.model)
        vectors = bare.delays(np.vstack([cell, cells])).at(0)
        return (vectors[1:] @ vectors[0].conj()).abs().square().numpy(force=True)

    def require_known(self, cells: np.ndarray, what: str) -> None:
        """Refuse points to which an antenna's pattern does not reach."""
        if self.element is None or (known := self.element.covers(self._rays(cells)[0])).all():
            return
        cell, antenna = (~known).nonzero()[0].tolist()
        raise InputError(
            f"{what} lies beyond the angles of the element's pattern: antenna {antenna} does not "
            f"know its gain toward {cells[cell, 0]:.4g}°, elevation {cells[cell, 1]:.4g}°, "
            f"{cells[cell, 2]:.4g} m. Give a pattern that reaches there, or move it."
        )

    @cached_property
    def frequencies_hz(self) -> np.ndarray:
        """The Chebyshev points of the sampled band from which the amplitudes are interpolated."""
        band, half = self.band, self.band.rate_hz / 2
        ends = band.carrier_hz - half, band.carrier_hz + half
        count = self.element.frequencies_needed(*ends, band.wave_speed_mps) if self.element else 1
        return band.carrier_hz + half * chebyshev_points(count if self.wideband else 1)

    def _amplitudes(self, cells: Cells) -> Amplitudes | None:
        if self.are_alike:
            return None
        directions, nearness = self._rays(cells)
        values = self._unscaled(directions, self.frequencies_hz)
        if self.spreading:
            values = values * nearness
        ahead = directions.new_tensor([0, 0, 1]).expand(1, len(self.positions), 3)
        on_boresight = self._unscaled(ahead, np.array([self.band.carrier_hz])).abs()
        scale = on_boresight.square().mean().sqrt().clamp_min(math.ulp(1))
        return Amplitudes(values / scale, self.frequencies_hz)

    def _unscaled(self, directions: Tensor, hertz: np.ndarray) -> Tensor:
        values = torch.ones_like(directions[None, ..., 0])
        if self.element is not None:
            values = self.element.amplitudes(directions, hertz, self.band.wave_speed_mps)
        return values if self.calibration is None else values * self.calibration.to(values.device)

    def _rays(self, cells: Cells) -> tuple[Tensor, Tensor]:
        """Return the directions (K, M, 3) from the antennas, and the range over each distance."""
        cells = torch.as_tensor(cells).to(self.positions)
        sources = self.positions * (self.model != "far")  # plane waves leave all alike
        rays = directions_of(cells)[:, None] - sources / cells[:, 2, None, None]
        lengths = rays.square().sum(-1).clamp_min(1e-24).sqrt()
        return rays / lengths[..., None], 1 / lengths


@dataclass(frozen=True, eq=False)
class Measured:
    """Steering that was given for each cell, as (K, M) or (N, K, M) in the FFT's order."""

    vectors: Tensor
    grid: Grid
    description = "the steering as it was given"

    def steering(self, cells: Cells, dtype: torch.dtype = torch.complex128) -> Tensor:
        """Return that of the nearest cells."""
        return self.vectors[..., [self.grid.nearest(*cell) for cell in cells], :].to(dtype)
