"""The array, the band, and the grid on which the pattern is evaluated.

The axes are (horizontal, vertical, boresight), in metres. Angles are from boresight.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.memory import CPU, require_memory
from nfunroll.errors import InputError
from nfunroll.scene.elements import checked_calibration, checked_element

SPEED_OF_LIGHT = 299_792_458.0
FRAUNHOFER_RADIANS = math.pi / 8  # the phase error that defines the Fraunhofer distance
FARTHEST_M = 1e100  # whose square double precision still holds


@dataclass
class Band:
    """A signal of `samples` complex samples that is `bandwidth_hz` wide, around `carrier_hz`.

    `wave_speed_mps` is that of light, unless it is given: about 1,500 for sound in water.
    `sample_rate_hz` is the bandwidth, unless it is given. Above that, the signal between the
    samples is designed too, and `samples` and a zone's lags count samples at that rate.
    """

    carrier_hz: float
    bandwidth_hz: float
    samples: int
    wave_speed_mps: float = SPEED_OF_LIGHT
    sample_rate_hz: float | None = None

    def __post_init__(self) -> None:
        self.carrier_hz = check.positive("carrier_hz", self.carrier_hz)
        self.bandwidth_hz = check.positive("bandwidth_hz", self.bandwidth_hz)
        self.samples = check.whole("samples", self.samples)
        self.wave_speed_mps = check.positive("wave_speed_mps", self.wave_speed_mps)
        if self.bandwidth_hz > 2 * self.carrier_hz:
            raise InputError(
                f"bandwidth_hz ({self.bandwidth_hz:g}) is more than twice carrier_hz "
                f"({self.carrier_hz:g}), so the band reaches below 0 Hz. Give both in hertz."
            )
        self.sample_rate_hz = check.optional(check.positive, "sample_rate_hz", self.sample_rate_hz)
        if self.rate_hz < self.bandwidth_hz:
            raise InputError(
                f"sample_rate_hz ({self.rate_hz:g}) is below bandwidth_hz ({self.bandwidth_hz:g}), "
                "so its complex samples cannot hold the band. Raise it, or leave it out."
            )

    @property
    def rate_hz(self) -> float:
        """The sample rate, whether it was given or follows the bandwidth."""
        return self.sample_rate_hz or self.bandwidth_hz

    @property
    def frequencies_hz(self) -> np.ndarray:
        """The frequency of each bin, in FFT order."""
        return self.carrier_hz + np.fft.fftfreq(self.samples) * self.rate_hz

    @property
    def wavelength_m(self) -> float:
        """The wavelength at the carrier."""
        return self.wave_speed_mps / self.carrier_hz

    @property
    def half_wavelength_m(self) -> float:
        """Half the shortest wavelength: the widest spacing that has no grating lobes."""
        return self.wave_speed_mps / (2 * self.carrier_hz + self.bandwidth_hz)

    @property
    def range_per_sample_m(self) -> float:
        """The range that delays an echo by one sample."""
        return self.wave_speed_mps / (2 * self.rate_hz)

    @property
    def speed_per_cycle_mps(self) -> float:
        """The speed whose Doppler shift is one cycle over the waveform."""
        return self.wave_speed_mps * self.rate_hz / (2 * self.carrier_hz * self.samples)

    @property
    def ends_hz(self) -> tuple[float, float]:
        return self.carrier_hz - self.bandwidth_hz / 2, self.carrier_hz + self.bandwidth_hz / 2

    def stretch_samples(self, speed_mps: float) -> float:
        """Return by how many samples a target of that speed lengthens or shortens the waveform."""
        return 2 * abs(speed_mps) / self.wave_speed_mps * self.samples


@dataclass(eq=False)
class Array:
    """Antennas in a line, in a plane, or anywhere.

    Args:
        antennas: how many there are in a row.
        rows: more than one makes a planar array. Antennas are numbered row by row.
        spacing_m: the element spacing. By default it is half the band's shortest wavelength.
        origin: where ranges and angles are measured from, `centre` or `first` antenna.
            By default `first` under the Fresnel model, as in the paper, and else `centre`.
        positions_m: in place of all the above, (M,), (M, 2) or (M, 3) coordinates from the
            origin. Gradients reach a tensor given here.
        element: each antenna's pattern: `{"cosine": q}`, `{"piston_m": radius}`, or what
            `read(path, "element")` gives, once for all or in a list for each. By default isotropic.
        calibration: each channel's known response, which is not its correction: (M,) complex
            values, or `{"gain_db": […], "phase_deg": […]}`.
    """

    antennas: int | None = None
    rows: int = 1
    spacing_m: float | None = None
    origin: str | None = None
    positions_m: Any = None
    element: Any = field(default=None, kw_only=True)
    calibration: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._check_places()
        if self.element is not None:
            self.element = checked_element(self.element, len(self))
        if self.calibration is not None:
            self.calibration = checked_calibration(self.calibration, len(self))

    def _check_places(self) -> None:
        self.rows = check.whole("rows", self.rows)
        if self.positions_m is None:
            self.antennas = check.whole("antennas", self.antennas)
            size, fix = 100 * self.antennas * self.rows, f"Lower {count_as_given(self)}."
            require_memory("This array", size, CPU, None, fix)
            if self.spacing_m is not None:
                self.spacing_m = check.positive("spacing_m", self.spacing_m)
            if self.origin is not None:
                self.origin = check.choice("origin", self.origin, ("centre", "first"))
            return
        if (self.antennas, self.rows, self.spacing_m, self.origin) != (None, 1, None, None):
            raise InputError(
                "positions_m places every antenna, so antennas, rows, spacing_m and origin "
                "cannot be given too. Leave them out, or set them to null."
            )
        self.positions_m = check.real("positions_m", self.positions_m)
        shape = tuple(self.positions_m.shape)
        if not (len(shape) == 1 or (len(shape) == 2 and shape[1] <= 3)):
            raise InputError(f"positions_m must have shape (M,), (M, 2) or (M, 3), not {shape}.")

    def __len__(self) -> int:
        return len(self.positions_m) if self.antennas is None else self.antennas * self.rows

    def coordinates(self, band: Band, default_origin: str = "centre") -> Tensor:
        """Return the antennas' positions in metres, as (M, 3) in float64."""
        if self.antennas is None:
            points = self.positions_m.double().reshape(len(self), -1)
        else:
            index = torch.arange(len(self))
            points = torch.stack([index % self.antennas, index // self.antennas], -1).double()
            points = points * (self.spacing_m or band.half_wavelength_m)
            if (self.origin or default_origin) == "centre":
                points = points - points.mean(0)
        return torch.nn.functional.pad(points, (0, 3 - points.shape[1]))

    def aperture_m(self, band: Band) -> float:
        """Return the largest distance between two antennas."""
        points = self.coordinates(band).detach()
        outermost = (points - points.mean(0)).norm(dim=-1).topk(min(len(points), 2048)).indices
        return float(torch.cdist(points[outermost], points[outermost]).max())

    def fraunhofer_m(self, band: Band) -> float:
        """Return the distance 2D²/λ beyond which range no longer shapes the beam."""
        return 2 * self.aperture_m(band) ** 2 / band.wavelength_m


@dataclass(eq=False)
class Receivers(Array):
    """A receive array of its own. It takes the arguments of `Array`, and is placed at `offset_m`.

    Args:
        offset_m: its origin's offset from the transmit array's: across, or (across, up, ahead).
    """

    offset_m: Any = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        offset = check.real("offset_m", self.offset_m).double().reshape(-1).tolist()
        if len(offset) > 3:
            raise InputError(f"offset_m must be (across, up, ahead), not {len(offset)} numbers.")
        self.offset_m = offset + [0.0] * (3 - len(offset))

    def coordinates(self, band: Band, default_origin: str = "centre") -> Tensor:
        points = super().coordinates(band, default_origin)
        return points + points.new_tensor(self.offset_m)


class Grid:
    """The cells at which the pattern is evaluated: angle first, then elevation, then range."""

    def __init__(
        self, angles_deg: ArrayLike, ranges_m: ArrayLike, elevations_deg: ArrayLike = (0.0,)
    ) -> None:
        self.angles_deg = _axis("angles_deg", angles_deg)
        self.ranges_m = _axis("ranges_m", ranges_m)
        self.elevations_deg = _axis("elevations_deg", elevations_deg)
        check.positive("every range in ranges_m", self.ranges_m.min())
        check.number("every range in ranges_m", self.ranges_m.max(), 0, FARTHEST_M)
        for extreme in (np.min, np.max):
            check.number("every angle in angles_deg", extreme(self.angles_deg), -90, 90)
            check.number("every angle in elevations_deg", extreme(self.elevations_deg), -90, 90)

    @property
    def axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.angles_deg, self.elevations_deg, self.ranges_m

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.angles_deg), len(self.elevations_deg), len(self.ranges_m)

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    @property
    def cells(self) -> np.ndarray:
        """The angle, elevation and range of each cell, as (K, 3)."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, 3)

    def nearest(self, angle_deg: float, elevation_deg: float, range_m: float) -> int:
        """Return the index of the closest cell.

        Ranges are compared in 1/r, as the array sees them.
        """
        gaps = (
            self.angles_deg - angle_deg,
            self.elevations_deg - elevation_deg,
            1 / self.ranges_m - 1 / range_m,
        )
        return int(np.ravel_multi_index([np.abs(gap).argmin() for gap in gaps], self.shape))


class DefaultGrid(Grid):
    """A grid that the user did not give. It is for the plots, and does not limit a null."""


def count_as_given(part: Array | Grid) -> str:
    """Name the key that makes an array or a grid as large as it is, with that size."""
    if isinstance(part, Grid):
        longest = ("angles_deg", "elevations_deg", "ranges_m")[int(np.argmax(part.shape))]
        return f"the count of grid.{longest} ({math.prod(part.shape):,} cells in all)"
    section = "receivers" if isinstance(part, Receivers) else "array"
    if part.antennas is None:
        return f"the count of {section}.positions_m ({len(part):,} antennas)"
    rows = f" × {section}.rows" if part.rows > 1 else ""
    return f"{section}.antennas{rows} ({part.antennas * part.rows:,})"


def spaced(
    start: float, stop: float, count: int, even_in: str = "value", endpoint: bool = True
) -> np.ndarray:
    """Return evenly spread points for an axis of a grid.

    Args:
        start: its first point, in degrees or metres.
        stop: its other end.
        count: the number of points.
        even_in: `value`; `sine`, which suits angles; or `inverse`, which suits ranges in the near
            field.
        endpoint: whether `stop` is the last point.

    Returns:
        An array (count,).

    Raises:
        InputError: if an end does not suit `even_in`.

    Examples:
        >>> spaced(1, 3, 3, "inverse").round(3).tolist()
        [1.0, 1.5, 3.0]
    """
    start, stop = check.number("start", start), check.number("stop", stop)
    count = check.whole("count", count)
    require_memory("This axis", 32 * count, CPU, None, f"Lower its count ({count:,}).")
    share = np.linspace(0, 1, count, check.flag("endpoint", endpoint))
    even_in = check.choice("even_in", even_in, ("value", "sine", "inverse"))
    if even_in == "sine":
        ends_deg = [check.number("an angle", end, -90, 90) for end in (start, stop)]
        low, high = np.sin(np.radians(ends_deg))
        points = np.degrees(np.arcsin(np.clip(low + share * (high - low), -1, 1)))
    elif even_in == "inverse":
        low, high = (1 / check.positive("each end of a range axis", x) for x in (start, stop))
        points = 1 / (low + share * (high - low))
    else:
        points = start + share * (stop - start)
    return np.clip(points, min(start, stop), max(start, stop))


def _axis(name: str, values: ArrayLike) -> np.ndarray:
    axis = np.atleast_1d(check.real(name, values).double().numpy(force=True))
    if axis.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, not of shape {axis.shape}.")
    return axis
