"""What the pattern should be, and how much each cell and each lag matters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.scene.geometry import FARTHEST_M, Grid

EXTENTS = ("width_deg", "height_deg", "depth_m")
_EDGE = 1e-9  # a cell that rounding has put just outside a region still belongs to it


@dataclass
class Focus:
    """A point to focus on, with `gain` times the power that a perfect focus would bring.

    With a `width_deg`, a `height_deg` or a `depth_m` it is a spot: those are the whole extent of a
    box around it, and its gain and its sidelobes are the worst anywhere in that box.
    """

    angle_deg: float
    range_m: float
    elevation_deg: float = 0.0
    gain: float = 1.0
    width_deg: float = 0.0
    height_deg: float = 0.0
    depth_m: float = 0.0

    def __post_init__(self) -> None:
        self.angle_deg = check.number("a focus's angle_deg", self.angle_deg, -90, 90)
        self.elevation_deg = check.number("a focus's elevation_deg", self.elevation_deg, -90, 90)
        self.range_m = check.positive("a focus's range_m", self.range_m)
        check.number("a focus's range_m", self.range_m, 0, FARTHEST_M / 10)
        self.gain = check.positive("a focus's gain", self.gain)
        for name in EXTENTS:
            setattr(self, name, check.number(f"a focus's {name}", getattr(self, name), 0))
        beyond = [*(np.abs(self.limits[:2]).max(1) > 90), self.limits[2, 0] <= 0]
        if any(beyond):
            raise InputError(
                f"the spot at {self.angle_deg:g}°, {self.range_m:g} m reaches the array, or its "
                f"plane. Lower its {EXTENTS[beyond.index(True)]}, which is the whole extent."
            )

    @property
    def cell(self) -> tuple[float, float, float]:
        return self.angle_deg, self.elevation_deg, self.range_m

    @property
    def extent(self) -> tuple[float, float, float]:
        return self.width_deg, self.height_deg, self.depth_m

    @property
    def limits(self) -> np.ndarray:
        """The limits of its box in angle, elevation and range, as (3, 2)."""
        return np.array(self.cell)[:, None] + np.outer(self.extent, [-0.5, 0.5])


@dataclass
class _Box:
    angles_deg: tuple[float, float] | None = None
    ranges_m: tuple[float, float] | None = None
    elevations_deg: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("angles_deg", "ranges_m", "elevations_deg"):
            if getattr(self, name) is not None:
                setattr(self, name, check.interval(name, getattr(self, name)))

    def mask(self, grid: Grid) -> np.ndarray:
        inside = np.ones(len(grid), bool)
        limits = (self.angles_deg, self.elevations_deg, self.ranges_m)
        for values, ends in zip(grid.cells.T, limits, strict=True):
            if ends is not None:
                inside &= (values >= ends[0] - _EDGE) & (values <= ends[1] + _EDGE)
        if not inside.any():
            raise InputError(f"{self} holds no cell of the grid. Widen it, or refine the grid.")
        return inside


@dataclass
class Sector(_Box):
    """A region to illuminate evenly. Each limit is a pair (from, to), and by default covers all.

    The level is `gain` times what the array can reach over the sector, or else `power`
    in the pattern's own units, where a random waveform gives N.
    """

    gain: float = 1.0
    power: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.gain = check.positive("a sector's gain", self.gain)
        if self.power is not None:
            self.power = check.number("a sector's power", self.power, 0)


@dataclass
class Region(_Box):
    """Cells whose mismatch counts `weight` times: 0 for don't care."""

    weight: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.weight = check.number("a region's weight", self.weight, 0)


@dataclass
class Null(_Box):
    """A region that should get no power, between the grid's cells too.

    Each limit is a pair (from, to), whose ends may be equal. A missing limit is taken from the
    grid. Without a grid it is every angle and elevation, and every range from twice the aperture
    outward.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.angles_deg, self.ranges_m, self.elevations_deg) == (None, None, None):
            raise InputError("a null needs angles_deg, ranges_m or elevations_deg. Give it one.")
        for end in (*(self.angles_deg or ()), *(self.elevations_deg or ())):
            check.number("each angle of a null", end, -90, 90)
        if self.ranges_m is not None:
            check.positive("the far end of a null's ranges_m", self.ranges_m[1])

    def describe(self) -> str:
        """Describe the limits that were given, as in `20°, 8 to 30 m`."""
        spans = (
            ("", self.angles_deg, "°"),
            ("elevation ", self.elevations_deg, "°"),
            ("", self.ranges_m, " m"),
        )
        return ", ".join(
            name + " to ".join(f"{end:g}" for end in dict.fromkeys(ends)) + unit
            for name, ends, unit in spans
            if ends is not None
        )


@dataclass(eq=False)
class Pattern:
    """The shape of a power pattern, scaled to `gain` times what the array can reach.

    `values` has one entry for each of the grid's angles, or for each of its cells. With
    `angles_deg` it is on that axis instead, and is interpolated, and 0 outside it.
    """

    values: Any
    angles_deg: Any = None
    gain: float = 1.0

    def __post_init__(self) -> None:
        self.values = check.non_negative("a pattern", self.values).double().numpy(force=True)
        self.gain = check.positive("a pattern's gain", self.gain)
        if self.angles_deg is not None:
            self.angles_deg = check.real("angles_deg", self.angles_deg).double().numpy(force=True)
            if self.values.ndim != 1 or self.angles_deg.shape != self.values.shape:
                raise InputError(
                    f"a pattern of shape {self.values.shape} needs one angle for each value, "
                    f"but angles_deg has shape {self.angles_deg.shape}."
                )

    def on(self, grid: Grid) -> np.ndarray:
        """Return the shape on the grid's cells, as (K,)."""
        values, others = self.values, len(grid) // len(grid.angles_deg)
        if self.angles_deg is not None:
            order = self.angles_deg.argsort()
            values = np.interp(grid.angles_deg, self.angles_deg[order], values[order], 0, 0)
        if values.shape == grid.angles_deg.shape:
            values = values.repeat(others)
        if not fits(values.shape, grid):
            raise InputError(
                f"a pattern of shape {values.shape} fits neither the grid's "
                f"{len(grid.angles_deg)} angles nor its {len(grid)} cells. "
                "Give angles_deg, the angle of each value."
            )
        if not values.any():
            raise InputError("the pattern is 0 on the whole grid. Check its angles and values.")
        return values.reshape(-1)


def fits(shape: tuple[int, ...], grid: Grid) -> bool:
    """Tell whether values of this shape are one for each cell, flat or along the grid's axes."""
    axes = [size for size in grid.shape if size > 1]
    return [size for size in shape if size > 1] in (axes, [len(grid)])


def lag_weights(lags: Any, samples: int) -> Tensor:
    """Return ω for lags 0…N−1, from `"all"`, from zones [(first, last), …], or from a vector.

    >>> lag_weights([(1, 2), (4, 4)], 6).tolist()
    [0.0, 1.0, 1.0, 0.0, 1.0, 0.0]
    """
    if isinstance(lags, str):
        check.choice("lags, unless it is zones or a vector,", lags, ["all"])
        return torch.ones(samples, dtype=torch.float64)
    given = check.non_negative("lags", lags)
    if given.shape == (samples,):
        return given
    if given.ndim != 2 or given.shape[1] != 2:
        raise InputError(
            f"lags must be 'all', zones such as [[1, 8]], or {samples} weights, "
            f"not an array of shape {tuple(given.shape)}."
        )
    weights = torch.zeros(samples, dtype=torch.float64)
    for zone in given.tolist():
        first, last = (check.whole("a lag", end, 0) for end in check.interval("a lag zone", zone))
        if last >= samples:
            raise InputError(
                f"the lag zone [{first}, {last}] runs past the last lag, {samples - 1}. "
                "Shorten the zone, or use more samples."
            )
        weights[first : last + 1] = 1
    return weights


def cyclic(weights: Tensor) -> Tensor:
    """Return the weight of each cyclic lag: the larger of those of l and N − l."""
    return weights.maximum(weights.flip(0).roll(1))
