"""What one antenna sends in each direction: a cosine, a piston, or a pattern from a file.

A direction is a unit vector (horizontal, vertical, boresight). Amplitudes are computed in torch, so
gradients reach the antennas' positions through them, and an exported program can hold them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll.errors import InputError

_NEAR_THE_BAND = 0.1  # of the carrier: how far from the band a pattern's only frequency may lie
_LARGEST_PISTON = 50  # wavelengths


@dataclass(eq=False)
class ElementPattern:
    """An antenna's complex amplitude over the half space in front of it, as a file gave it.

    Attributes:
        values: (frequencies, elevations, angles), on even steps from −90° to 90° along both.
        is_known: (elevations, angles), false for the directions that the file does not reach.
        frequencies_hz: rising. It is empty for a table, which states none.
        polarisation: the part of a field that was taken, if the file had two.
        phase_centre: a far field's, from the antenna, as (across, up, ahead) in wavelengths.
    """

    values: Any
    is_known: Any
    frequencies_hz: Sequence[float] = ()
    polarisation: str | None = None
    phase_centre: Sequence[float] | None = None

    def __post_init__(self) -> None:
        self.values = check.tensor("an element's pattern", self.values).to(torch.complex64)
        self.is_known = torch.as_tensor(self.is_known).bool()


class Element(ABC):
    """The pattern that all the antennas have, or that each has.

    Attributes:
        roughness: the share of the amplitude below which it is not smooth, as no table is.
    """

    description: str
    roughness = 0.0

    @abstractmethod
    def amplitudes(self, directions: Tensor, hertz: np.ndarray, wave_speed_mps: float) -> Tensor:
        """Map directions (K, M, 3) to amplitudes (frequencies or 1, K, M)."""

    def frequencies_needed(self, lowest_hz: float, highest_hz: float, wave_speed_mps: float) -> int:
        """Count the Chebyshev points from which it can be interpolated across a band."""
        return 1

    def covers(self, directions: Tensor) -> Tensor:
        """Tell for each of (K, M, 3) whether the pattern is known there."""
        return torch.ones_like(directions[..., 0], dtype=torch.bool)

    def of_antenna(self, index: int) -> "Element":
        return self

    def require_band(self, lowest_hz: float, highest_hz: float) -> None:  # noqa: B027  (optional)
        """Refuse a band in which the pattern is not known."""


class Cosine(Element):
    """cos^q of the angle off boresight, and 0 behind."""

    def __init__(self, exponent: object) -> None:
        self._exponent = check.number("element.cosine", exponent, 0, 1000)
        self.description = f"cos^{self._exponent:g} elements"

    def amplitudes(self, directions: Tensor, hertz: np.ndarray, wave_speed_mps: float) -> Tensor:
        ahead = directions[..., 2]
        return (ahead.clamp_min(1e-30) ** self._exponent * (ahead >= 0))[None]


class Piston(Element):
    """A circular piston in a baffle: 2·J₁(z)/z, with z = k·a·sin θ, and 0 behind."""

    def __init__(self, radius_m: object) -> None:
        self._radius_m = check.positive("element.piston_m", radius_m)
        self.description = f"pistons of radius {self._radius_m:g} m"

    def amplitudes(self, directions: Tensor, hertz: np.ndarray, wave_speed_mps: float) -> Tensor:
        """Return the mean of cos(z·t) over the piston's face, by Gauss's rule."""
        sizes = 2 * np.pi * np.abs(hertz) * self._radius_m / wave_speed_mps
        sines = directions[..., :2].square().sum(-1).clamp_min(1e-30).sqrt()
        z = sines.new_tensor(sizes)[:, None, None] * sines
        half = math.ceil(sizes.max() / 3) + 4
        angles = np.pi * np.arange(1, half + 1) / (2 * half + 1)
        shares = 4 * np.sin(angles) ** 2 / (2 * half + 1)
        each = (float(s) * (z * math.cos(at)).cos() for s, at in zip(shares, angles, strict=True))
        return sum(each, torch.zeros_like(z)) * (directions[..., 2] >= 0)

    def frequencies_needed(self, lowest_hz: float, highest_hz: float, wave_speed_mps: float) -> int:
        if self._radius_m * highest_hz / wave_speed_mps > _LARGEST_PISTON:
            raise InputError(
                f"element.piston_m={self._radius_m:g} is more than {_LARGEST_PISTON} wavelengths. "
                "Give the radius in metres."
            )
        turn = math.pi * self._radius_m * (highest_hz - lowest_hz) / wave_speed_mps
        return math.ceil(turn + 4 * turn ** (1 / 3)) + 1


class Tabulated(Element):
    """One pattern for all the antennas, or one for each, interpolated along straight lines."""

    roughness = 3e-4
    _MOST_FREQUENCIES = 16

    def __init__(self, patterns: list[ElementPattern]) -> None:
        self._patterns = patterns
        shared, separate = "the element pattern that was given", "each antenna's own pattern"
        self.description = shared if len(patterns) == 1 else separate
        alone = {p.frequencies_hz[0] for p in patterns if len(p.frequencies_hz) == 1}
        if alone:
            self.description += f", as it is at {min(alone):g} Hz across the whole band"

    def amplitudes(self, directions: Tensor, hertz: np.ndarray, wave_speed_mps: float) -> Tensor:
        pairs = zip(self._patterns, self._by_pattern(directions), strict=True)
        each = [_in_frequency(p, _looked_up(p.values, toward), hertz) for p, toward in pairs]
        return torch.cat(each, -1) * self.covers(directions)

    def frequencies_needed(self, lowest_hz: float, highest_hz: float, wave_speed_mps: float) -> int:
        known = [np.asarray(pattern.frequencies_hz) for pattern in self._patterns]
        within = max(int(((hertz > lowest_hz) & (hertz < highest_hz)).sum()) for hertz in known)
        return 1 if max(map(len, known)) < 2 else min(3 + 6 * within, self._MOST_FREQUENCIES)

    def covers(self, directions: Tensor) -> Tensor:
        pairs = zip(self._patterns, self._by_pattern(directions), strict=True)
        masks = ((pattern.is_known[None].to(torch.complex64), toward) for pattern, toward in pairs)
        known = [_looked_up(mask, toward)[0].real for mask, toward in masks]
        return (torch.cat(known, -1) > 0.5) & (directions[..., 2] > -1e-9)

    def require_band(self, lowest_hz: float, highest_hz: float) -> None:
        for known in (p.frequencies_hz for p in self._patterns if len(p.frequencies_hz)):
            room = _NEAR_THE_BAND * (lowest_hz + highest_hz) / 2
            is_near = len(known) == 1 and lowest_hz - room <= known[0] <= highest_hz + room
            if not (
                is_near
                or (known[0] * (1 - 1e-9) <= lowest_hz and highest_hz <= known[-1] * (1 + 1e-9))
            ):
                span = " to ".join(f"{end:g}" for end in dict.fromkeys((known[0], known[-1])))
                raise InputError(
                    f"the element's pattern is known at {span} Hz, and the band runs from "
                    f"{lowest_hz:g} to {highest_hz:g} Hz. Export it over the band, or read one "
                    "frequency near the band with frequency_hz."
                )

    def of_antenna(self, index: int) -> "Tabulated":
        return Tabulated([self._patterns[index % len(self._patterns)]])

    def _by_pattern(self, directions: Tensor) -> Sequence[Tensor]:
        return [directions] if len(self._patterns) == 1 else directions.split(1, -2)


def checked_element(given: Any, antennas: int) -> Any:
    """Return an array's `element` as plain settings, or as patterns, and refuse anything else."""
    if isinstance(given, Mapping):
        kinds = check.keys("element", given, ("cosine", "piston_m"))
        if len(kinds) != 1:
            raise InputError("element takes one of cosine and piston_m, or else a file. Give one.")
        element_of(kinds)
        return kinds
    each = given if isinstance(given, list | tuple) else [given]
    patterns = [getattr(pattern, "value", pattern) for pattern in each]  # which a `Reading` holds
    if not all(isinstance(pattern, ElementPattern) for pattern in patterns):
        raise InputError(
            "element must be {cosine: q}, {piston_m: a}, a file's pattern, or a list of patterns. "
            f'In Python a pattern is what read(path, "element") gives. It is {given!r:.60}.'
        )
    if len(patterns) not in (1, antennas):
        raise InputError(
            f"element lists {len(patterns)} patterns, and there are {antennas} antennas. Give one "
            "for all, or one for each."
        )
    return patterns


def element_of(checked: Any) -> Element | None:
    if isinstance(checked, Mapping):
        return Cosine(checked["cosine"]) if "cosine" in checked else Piston(checked["piston_m"])
    return None if checked is None else Tabulated(checked)


def checked_calibration(given: Any, antennas: int) -> Tensor:
    """Return each channel's response (M,), from complex values or from gains and phases."""
    if isinstance(given, Mapping):
        parts = check.keys("calibration", given, ("gain_db", "phase_deg"))
        gain, phase = (
            check.real(f"calibration.{key}", parts.get(key, [0] * antennas)).double().flatten()
            for key in ("gain_db", "phase_deg")
        )
        _require_one_each(gain, antennas)
        _require_one_each(phase, antennas)
        given = torch.polar(10 ** (gain / 20), phase.deg2rad())
    response = check.tensor("calibration", given).detach().to(torch.complex128).flatten()
    _require_one_each(response, antennas)
    if not response.any():
        raise InputError("calibration is all zero. Give each channel's complex response.")
    return response


def _require_one_each(values: Tensor, antennas: int) -> None:
    if len(values) != antennas:
        raise InputError(
            f"calibration has {len(values)} channels, and there are {antennas} antennas. Give one "
            "for each."
        )


def _looked_up(values: Tensor, directions: Tensor) -> Tensor:
    """Interpolate (F, elevations, angles) at directions (K, M, 3), which gives (F, K, M)."""
    across, up, ahead = directions.unbind(-1)
    place = torch.stack([across.atan2(ahead.clamp_min(1e-30)), up.clamp(-1, 1).asin()], -1)
    planes = torch.view_as_real(values).movedim(-1, 1).to(place)
    grid = (place / (math.pi / 2)).expand(len(planes), -1, -1, -1)
    found = torch.nn.functional.grid_sample(planes, grid, padding_mode="border", align_corners=True)
    return torch.complex(found[:, 0], found[:, 1])


def _in_frequency(pattern: ElementPattern, values: Tensor, hertz: np.ndarray) -> Tensor:
    """Interpolate the size and the phase apart, so that a turning phase costs no amplitude."""
    if len(values) == 1:
        return values.expand(len(hertz), -1, -1)
    places = np.interp(hertz, pattern.frequencies_hz, np.arange(len(values)))
    below = np.minimum(places.astype(int), len(values) - 2)
    first, second = values[below.tolist()], values[(below + 1).tolist()]
    shares = first.real.new_tensor(places - below)[:, None, None]
    turn = (second * first.conj() + 1e-300).angle()
    size = first.abs().lerp(second.abs(), shares)
    return torch.polar(size, (first + 1e-300).angle() + shares * turn)
