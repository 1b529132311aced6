"""A radar scene, and the tensors that it stands for."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.memory import CPU, require_memory
from nfunroll._support.tracing import on_the_host
from nfunroll.errors import InputError
from nfunroll.scene.antennas import Antennas, Measured
from nfunroll.scene.bin_order import checked_order, in_fft_order
from nfunroll.scene.elements import element_of
from nfunroll.scene.geometry import Array, Band, Grid, count_as_given
from nfunroll.scene.spreading import spreading_paths
from nfunroll.scene.steering import (
    MODELS,
    DelaySteering,
    Steering,
    at_carrier,
    delay_steering,
    weighted,
)
from nfunroll.scene.targets import Focus, Null, Pattern, Region, Sector, fits, lag_weights

_PARTS = (Focus, Sector, Pattern)
_NO_EXTENT = 0.02  # wavelengths


@dataclass(eq=False)
class Scene:
    """An array, a band, a grid and what is wanted there, in metres, hertz and degrees.

    Args:
        target: a list of `Focus`, `Sector` and `Pattern`, which share the power equally; or
            the power itself, one value for each cell, or (N, K).
        steering: `spherical`, `fresnel` or `far`; or measured vectors, (K, M) or (N, K, M),
            which are scaled by one factor to a mean norm of 1.
        wideband: whether a steering model follows each bin's frequency or the carrier.
        lags: `"all"`, zones [(first, last), …], or N weights.
        cell_weights: a list of `Region`, later ones on top; or one weight for each cell.
        stop_bands_hz: spectral notches [(from, to), …], as radio frequencies.
        nulls: a list of `Null`, the regions that should get no power.
        max_speed_mps: the largest radial speed at which the sidelobes must stay low.
        receivers: for `simulate`, a receive array of its own. By default the transmitters receive.
        spreading: whether each antenna's amplitude falls with its own distance from a point.
        bin_order: the order of the N bins in measured steering and in a target: `fft`, which is the
            default, or `rising` in frequency.
    """

    array: Array
    band: Band
    grid: Grid
    target: Any
    _: KW_ONLY
    steering: Any = "spherical"
    wideband: bool = True
    lags: Any = "all"
    cell_weights: Any = None
    stop_bands_hz: Sequence[tuple[float, float]] = ()
    nulls: Sequence[Null] = ()
    max_speed_mps: float | None = None
    receivers: Array | None = None
    spreading: bool = False
    bin_order: str | None = None

    @on_the_host()
    def __post_init__(self) -> None:
        for name, kind in (("array", Array), ("band", Band), ("grid", Grid)):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"a scene's {name} must be an nfunroll.{kind.__name__}.")
        if not isinstance(self.receivers, Array | None):
            raise InputError("a scene's receivers must be an nfunroll.Receivers.")
        self.wideband = check.flag("wideband", self.wideband)
        self.spreading = check.flag("spreading", self.spreading)
        self._require_room()
        self.steering = self._checked_steering()
        self.target = self._parts_or_values("target", self.target, _PARTS)
        self._check_bin_order()
        self._check_antennas()
        if self.has_spots and self.is_measured:
            raise InputError(
                "a focus's width_deg, height_deg and depth_m need a model of the steering, since "
                "measured steering is known on its cells alone. Leave them out, or name a model."
            )
        if self.cell_weights is not None:
            self.cell_weights = self._parts_or_values("cell_weights", self.cell_weights, (Region,))
        stop_bands = check.listed("stop_bands_hz", self.stop_bands_hz)
        self.stop_bands_hz = [self._checked_stop_band(ends) for ends in stop_bands]
        self.lag_weights()
        is_one_null = isinstance(self.nulls, Null)
        self.nulls = check.listed("nulls", [self.nulls] if is_one_null else self.nulls)
        if not all(isinstance(null, Null) for null in self.nulls):
            raise InputError("each of a scene's nulls must be an nfunroll.Null.")
        self.max_speed_mps = check.optional(check.number, "max_speed_mps", self.max_speed_mps, 0)

    @property
    def foci(self) -> list[Focus]:
        parts = self.target if isinstance(self.target, list) else []
        return [part for part in parts if isinstance(part, Focus)]

    @property
    def is_measured(self) -> bool:
        """Whether its steering is known on the grid's cells alone."""
        return not isinstance(self.steering, str)

    @property
    def model(self) -> str | None:
        """The name of its steering's model, unless that is measured."""
        return None if self.is_measured else self.steering

    @property
    def antennas(self) -> Antennas:
        """The array under that model. For measured steering it is the geometry alone."""
        how = {"model": self.model or "spherical", "wideband": self.wideband}
        return Antennas.of(self.array, self.positions_m, self.band, spreading=self.spreading, **how)

    @property
    def source(self) -> Antennas | Measured:
        """The antennas or the measured vectors that give the scene's steering."""
        if self.is_measured:
            return Measured(self._by_bins(self.steering, 3), self.grid)
        return self.antennas

    @property
    def has_spots(self) -> bool:
        return any(any(focus.extent) for focus in self.foci)

    @property
    def has_values_on_cells(self) -> bool:
        """Whether its target, its weights or its steering is given cell by cell."""
        return any(isinstance(v, Tensor) for v in (self.target, self.cell_weights, self.steering))

    @property
    def focus_cells(self) -> np.ndarray:
        """The angle, elevation and range of each focus, as (F, 3)."""
        return np.array([focus.cell for focus in self.foci])

    @property
    def positions_m(self) -> Tensor:
        """The antennas' positions (M, 3), from the origin that the steering model uses."""
        return self.array.coordinates(self.band, "first" if self.model == "fresnel" else "centre")

    def steering_to(
        self, cells: np.ndarray | Focus | Sequence[Focus], dtype: torch.dtype = torch.complex128
    ) -> Tensor | DelaySteering:
        """Return the steering to some points, which if measured is that of the nearest cells.

        Args:
            cells: `Focus` objects; or (K, 3) as (angle_deg, elevation_deg, range_m). In such an
                array the range comes last, where a `Focus` takes it second.
            dtype: `torch.complex64` or `torch.complex128`.

        Returns:
            (K, M) for narrowband steering. For a wide band, `.dense()` of the result is (N, K, M).
        """
        if isinstance(cells, Focus | Sequence):
            points = [cells] if isinstance(cells, Focus) else cells
            cells = np.array([p.cell if isinstance(p, Focus) else p for p in points], dtype=float)
        if cells.ndim != 2 or cells.shape[1] != 3 or not (cells[:, 2] > 0).all():
            raise InputError(
                "steering_to takes Focus objects, or rows of (angle_deg, elevation_deg, range_m) "
                "whose range is above 0. The range comes last, where a Focus takes it second."
            )
        return self.source.steering(cells, dtype)

    def steering_along(
        self, paths: Tensor, dtype: torch.dtype = torch.complex128, longest_m: float | None = None
    ) -> Tensor | DelaySteering:
        """Return the steering of identical isotropic antennas from path differences (K, M).

        `longest_m` may bound those paths, for where they cannot be read.
        """
        delays = delay_steering(paths, self.band, dtype, longest_m if self.wideband else 0)
        return delays if self.wideband else delays.at(0, dtype)

    def grid_steering(self, dtype: torch.dtype) -> Tensor | DelaySteering:
        if self.is_measured:
            return self._by_bins(self.steering, 3).to(dtype)
        return self.steering_to(self.grid.cells, dtype)

    def focus_steering(self) -> Tensor:
        """Return the steering to the foci, of unit norm, as (N or 1, foci, M)."""
        return _unit_vectors(self.steering_to(self.focus_cells))

    def target_power(self) -> Tensor:
        """Return the desired pattern: (K,), or (N, K) where it differs between bins."""
        if isinstance(self.target, Tensor):
            return self._by_bins(self.target, 2)
        share = len(self.array) * self.band.samples / len(self.target)
        power = torch.zeros(len(self.grid), dtype=torch.float64)
        if self.foci:
            to_foci, gains = beams_of(self), [focus.gain for focus in self.foci]
            power = share * focused_power(to_foci, gains, self.grid_steering(torch.complex128))
        for part in self.target:
            if isinstance(part, Focus):
                continue
            shape = part.on(self.grid) if isinstance(part, Pattern) else part.mask(self.grid) * 1.0
            if isinstance(part, Sector) and part.power is not None:
                level = part.power
            else:
                level = part.gain * share * self._reach(shape)
            power = power + torch.as_tensor(level * shape).to(power)
        return power

    def lag_weights(self) -> Tensor:
        return lag_weights(self.lags, self.band.samples)

    def weights_on_cells(self) -> Tensor | None:
        if not isinstance(self.cell_weights, list):
            return self.cell_weights
        weights = np.ones(len(self.grid))
        for region in self.cell_weights:
            weights[region.mask(self.grid)] = region.weight
        return torch.as_tensor(weights)

    def stop_bands(self) -> list[tuple[float, float]]:
        """Return the stop bands in cycles per sample."""
        carrier, width = self.band.carrier_hz, self.band.rate_hz
        return [
            (max((low - carrier) / width, -0.5), min((high - carrier) / width, 0.5))
            for low, high in self.stop_bands_hz
        ]

    def _require_room(self) -> None:
        """Refuse a scene that could not even be checked. A problem estimates all the rest."""
        cells = math.prod(self.grid.shape)
        antennas = len(self.array)
        samples = self.band.samples
        fix = f"Lower band.samples ({samples:,})."
        require_memory("This band", 64 * samples, CPU, None, fix)
        larger_first = (self.grid, self.array)[:: 1 if cells > 16 * antennas else -1]
        fix = f"Lower {', or '.join(map(count_as_given, larger_first))}."
        require_memory("This scene", 48 * cells * antennas, CPU, None, fix)

    def _reach(self, shape: np.ndarray) -> float:
        """Return the factor that turns `shape` into the share of M·N that each cell can get.

        Transmitting the covariance C = Σ_k shape_k·a_k·a_kᴴ puts M·N·tr(C²)/tr(C) on the cells
        when they are weighted by `shape`. The factor gives the target the same weighted sum.
        """
        vectors = at_carrier(self.steering_to(self.grid.cells[shape > 0])).numpy(force=True)
        covariance = (vectors.T * shape[shape > 0]) @ vectors.conj()
        return float(np.linalg.norm(covariance) ** 2 / covariance.trace().real / (shape @ shape))

    def _by_bins(self, values: Tensor, axes: int) -> Tensor:
        """Put the bins in the FFT's order, where `values` have so many axes and so have bins."""
        return in_fft_order(values, self.bin_order) if values.ndim == axes else values

    def _check_bin_order(self) -> None:
        has_bins = getattr(self.steering, "ndim", 0) == 3 or getattr(self.target, "ndim", 0) == 2
        self.bin_order = checked_order(self.bin_order, has_bins)

    def _check_antennas(self) -> None:
        """Refuse antennas that measured steering would ignore, or that the band lies beyond."""
        given = {"array.element": self.array.element, "array.calibration": self.array.calibration}
        named = [key for key, value in given.items() if value is not None]
        named += ["spreading"] * self.spreading
        if self.is_measured and named:
            raise InputError(
                f"{named[0]} needs a model of the steering. Measured steering holds that already, "
                "so leave out one of them."
            )
        for array in (self.array, self.receivers):
            if array is not None and (element := element_of(array.element)):
                element.require_band(*self.band.ends_hz)

    def _checked_steering(self) -> str | Tensor:
        if isinstance(self.steering, str):
            return check.choice("steering", self.steering, MODELS)
        measured = check.tensor("steering", self.steering)
        narrow = (len(self.grid), len(self.array))
        if measured.shape not in (narrow, (self.band.samples, *narrow)):
            raise InputError(
                f"measured steering must have shape (cells, antennas) = {narrow}, or "
                f"{(self.band.samples, *narrow)} with the bins first, not {tuple(measured.shape)}."
            )
        measured = measured.to(torch.promote_types(measured.dtype, torch.complex64))
        norm = torch.linalg.vector_norm(measured, dim=-1).double().square().mean().sqrt()
        if norm == 0:
            raise InputError("the measured steering is all zero. Check the file and its variable.")
        self.wideband = measured.ndim == 3
        return measured if math.isclose(norm.item(), 1, rel_tol=1e-6) else measured / norm

    def _parts_or_values(self, name: str, given: Any, kinds: tuple[type, ...]) -> Any:
        given = [given] if isinstance(given, kinds) else given
        if isinstance(given, list | tuple) and given and all(isinstance(p, kinds) for p in given):
            return list(given)
        values = check.non_negative(name, given)
        if fits(tuple(values.shape), self.grid):
            return values.reshape(-1)
        if name == "target" and values.shape == (self.band.samples, len(self.grid)):
            return values
        raise InputError(
            f"{name} must have one value for each of the {len(self.grid)} cells, flat or as "
            f"(angles, elevations, ranges) = {self.grid.shape}, not shape {tuple(values.shape)}."
        )

    def _checked_stop_band(self, ends: Any) -> tuple[float, float]:
        low, high = check.interval("each of stop_bands_hz", ends)
        first, last = self.band.carrier_hz + np.array([-0.5, 0.5]) * self.band.rate_hz
        if high <= first or low >= last:
            raise InputError(
                f"the stop band [{low:g}, {high:g}] Hz lies outside the band that is sampled, "
                f"[{first:g}, {last:g}] Hz. Give radio frequencies in hertz, not offsets from the "
                "carrier, or raise band.sample_rate_hz to reach it."
            )
        return low, high


def beams_of(scene: Scene) -> Steering:
    """Return the steering to each focus, spread over its spot if that is wider than the beam."""
    if not scene.has_spots:
        return scene.steering_to(scene.focus_cells)
    positions = scene.positions_m
    cells = torch.as_tensor(scene.focus_cells).to(positions)
    spread = spreading_paths(scene.foci, scene.band.wavelength_m, positions, cells)
    return scene.antennas.steering(cells, detours=spread)


def loss_of_spreading(scene: Scene, ranges_m: np.ndarray) -> np.ndarray:
    """Return the amplitude at those ranges, over that at the farthest focus, or else cell."""
    if not scene.spreading:
        return np.ones(len(ranges_m))
    return max([focus.range_m for focus in scene.foci] or scene.grid.ranges_m) / ranges_m


def in_true_power(
    scene: Scene, cells: np.ndarray, dtype: torch.dtype = torch.complex128
) -> Steering:
    """Return steering under which points at different ranges compare, as a null's with a focus."""
    steering = scene.steering_to(cells, dtype)
    if not scene.spreading:
        return steering
    return weighted(steering, torch.as_tensor(loss_of_spreading(scene, cells[:, 2])))


def focused_power(to_foci: Steering, wanted: Sequence[float], steering: Steering) -> Tensor:
    """Return Σ_f gain_f·|a·conj(a_f)|² at the cells of `steering`, as (K,) or (N, K)."""
    foci = _unit_vectors(to_foci).conj().to(steering.dtype)
    gains, cells = foci.real.new_tensor(wanted), steering.shape[-2]
    if isinstance(steering, Tensor):
        return (gains @ torch.view_as_real(foci @ steering.mT).square().sum(-1)).squeeze(0).double()
    power = gains.new_empty(len(foci), cells)
    for index, block in enumerate(steering.blocks(1)):  # so that the steering is never whole
        power[index] = gains @ (foci[index] @ block[0]).abs().square()
    return power.double()


def _unit_vectors(steering: Steering) -> Tensor:
    vectors = steering if isinstance(steering, Tensor) else steering.dense()
    return torch.nn.functional.normalize(vectors, dim=-1).reshape(-1, *vectors.shape[-2:])


def is_foci_alone(scene: Scene) -> bool:
    return isinstance(scene.target, list) and len(scene.foci) == len(scene.target)


def physical(scene: Scene) -> Scene:
    """Return the scene with spherical paths at every frequency, or itself if it has them."""
    if scene.is_measured or (scene.model == "spherical" and scene.wideband):
        return scene
    parts = {"element": scene.array.element, "calibration": scene.array.calibration}
    array = Array(positions_m=scene.positions_m, **parts)
    return replace(scene, array=array, steering="spherical", wideband=True)


def can_steer(scene: Scene, axis: int) -> bool:
    """Tell whether the array has any width (axis 0) or height (axis 1)."""
    span = np.ptp(scene.positions_m.numpy(force=True)[:, axis])
    return bool(span / scene.band.wavelength_m >= _NO_EXTENT)
