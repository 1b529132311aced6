"""What is legal in a scene but will mislead."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from torch import Tensor

from nfunroll.scene.bin_order import order_concerns
from nfunroll.scene.geometry import FRAUNHOFER_RADIANS, SPEED_OF_LIGHT, Band
from nfunroll.scene.lobes import grating_concerns
from nfunroll.scene.measured import measured_concerns
from nfunroll.scene.nulls import covering_points, limits_of
from nfunroll.scene.scene import Scene, can_steer
from nfunroll.scene.targets import Focus

_ALIKE, _FELT_DB = 0.5, 0.05
_LOWEST_CARRIER_HZ, _NARROWEST_BAND_HZ = 1e6, 1e4  # below which another unit was meant


def concerns(scene: Scene, match: str, sidelobes_of: str) -> Iterator[str]:
    """Yield a warning for each thing in a scene that will mislead, with its fix."""
    if scene.is_measured:
        yield from measured_concerns(scene)
    else:
        yield from _spacing(scene)
        yield from grating_concerns(scene)
        yield from _near_nulls(scene)
        yield from _extent(scene)
        if scene.model == "fresnel":
            yield from _fresnel(scene)
        yield from _nulls(scene)
        if scene.wideband and scene.foci and sidelobes_of == "antennas":
            yield from _delays(scene)
    if isinstance(scene.target, Tensor) and scene.target.ndim == 2 and scene.bin_order is None:
        yield from order_concerns("target", scene.target, None)
    yield from _foci(scene, on_grid=match != "foci")
    if match == "foci" and len(scene.foci) < len(scene.target):
        yield "match=foci ignores the target's sectors and patterns. Use match=band_mean."


def unit_concerns(band: Band) -> Iterator[str]:
    """Warn of a carrier or a bandwidth so low that GHz or MHz were probably meant."""
    if band.wave_speed_mps != SPEED_OF_LIGHT:
        return
    limits = {"carrier_hz": _LOWEST_CARRIER_HZ, "bandwidth_hz": _NARROWEST_BAND_HZ}
    for key, lowest in limits.items():
        if (hertz := getattr(band, key)) < lowest:
            yield (
                f"{key} is {hertz:g} Hz. Were GHz or MHz meant? Give hertz, as in {hertz:g}e9. "
                "For sound, give band.wave_speed_mps."
            )
            return


def stretch_concerns(band: Band, speed_mps: float) -> Iterator[str]:
    if (samples := band.stretch_samples(speed_mps)) >= 1:
        yield (
            f"At {abs(speed_mps):.3g} m/s an echo is stretched by {samples:.1f} samples, so it no "
            "longer fits the receiver's filter: its peak is weaker and wider. Use fewer samples."
        )


def eclipsed_foci(scene: Scene) -> list[Focus]:
    """List the foci whose echo starts to return while a pulse is still being sent."""
    blind_m = scene.band.samples * scene.band.range_per_sample_m
    return [focus for focus in scene.foci if focus.limits[2, 0] < blind_m]


def eclipse_concerns(scene: Scene) -> Iterator[str]:
    """Warn of a pulse that eclipses an echo, where the same antennas send and receive."""
    if scene.receivers is not None or not (eclipsed := eclipsed_foci(scene)):
        return
    nearest_m, step_m = min(focus.limits[2, 0] for focus in eclipsed), scene.band.range_per_sample_m
    yield (
        f"The pulse is still being sent when the echo from {nearest_m:g} m returns. A radar that "
        f"cannot receive while it transmits is blind up to {scene.band.samples * step_m:.3g} m. "
        f"Use at most {max(1, int(nearest_m / step_m))} samples, or give it separate receivers."
    )


def _spacing(scene: Scene) -> Iterator[str]:
    """Warn of antennas that are far apart, as they are if millimetres were taken for metres."""
    gap = scene.array.aperture_m(scene.band) / max(1, len(scene.array) - 1)
    if (wavelengths := gap / scene.band.wavelength_m) > 25:
        yield (
            f"The antennas are {wavelengths:.0f} wavelengths apart on average. "
            "Check that their positions are in metres and the carrier in hertz."
        )


def _extent(scene: Scene) -> Iterator[str]:
    """Warn of an array that cannot steer, as it cannot if it comes from a tool that faces x."""
    for axis, (size, direction) in enumerate((("width", "azimuth"), ("height", "elevation"))):
        is_swept = len(np.unique(scene.grid.axes[axis])) > 1
        is_steered = any(focus.cell[axis] != 0 for focus in scene.foci)
        if len(scene.array) > 1 and not can_steer(scene, axis) and (is_swept or is_steered):
            yield (
                f"This array has no {size} along {'xy'[axis]}, so it cannot steer in {direction}. "
                "Positions are (horizontal, vertical, boresight); MATLAB's boresight is x, so its "
                "(x, y, z) must be given as (y, z, x). Reorder them, or add antennas."
            )


def _fresnel(scene: Scene) -> Iterator[str]:
    antennas, cells = scene.antennas.detached(), scene.grid.cells
    gap = antennas.paths(cells) - replace(antennas, model="spherical").paths(cells)
    error = gap.abs().amax(-1).numpy() * 2 * math.pi / scene.band.wavelength_m
    if (is_off := error > FRAUNHOFER_RADIANS).any():
        yield (
            f"The Fresnel model does not hold at {cells[is_off, 2].max():.3g} m and closer: its "
            f"phases are off by up to {math.degrees(error.max()):.0f}°. Use steering=spherical."
        )


def _delays(scene: Scene) -> Iterator[str]:
    spread = scene.array.aperture_m(scene.band) * scene.band.rate_hz / scene.band.wave_speed_mps
    weighted = scene.lag_weights()[1:].nonzero()
    if len(weighted) and (first := int(weighted[0]) + 1) <= spread:
        yield (
            f"The sidelobe zone starts at lag {first}, but focusing this band needs delays of up "
            f"to {spread:.1f} samples across the aperture, so the two conflict. "
            f"Start the zone at lag {math.floor(spread) + 1} or later."
        )


def _foci(scene: Scene, on_grid: bool) -> Iterator[str]:
    if not scene.foci:
        return
    fraunhofer = scene.array.fraunhofer_m(scene.band)
    far = scene.model == "far"
    for focus in scene.foci:
        name = f"The focus at {focus.angle_deg:g}°, {focus.range_m:g} m"
        if not far and focus.range_m > fraunhofer:
            yield (
                f"{name} is beyond the Fraunhofer distance of {fraunhofer:.3g} m, so the beam "
                "will select its angle but not its range. Move it closer, or enlarge the array."
            )
        if not on_grid:
            continue
        axes = list(zip(focus.cell, scene.grid.axes, strict=True))[: 2 if far else 3]
        if any(not axis.min() - 1e-9 <= at <= axis.max() + 1e-9 for at, axis in axes):
            yield f"{name} is off the grid, which holds only its sidelobes. Extend the grid."
        elif not scene.is_measured and (seen := _seen(scene, focus)) < 0.25:
            yield (
                f"{name} is off the grid: it falls between cells, and the nearest sees "
                f"{seen:.0%} of its power. Use a finer grid."
            )


def _nulls(scene: Scene) -> Iterator[str]:
    for null, focus in itertools.product(scene.nulls, scene.foci):
        shared = scene.antennas.overlaps(focus.cell, covering_points(scene, null)[0]).max()
        if shared > _ALIKE:
            yield (
                f"The null {null.describe()} sees {shared:.0%} of the focus at "
                f"{focus.angle_deg:g}°, {focus.range_m:g} m, so that focus will lose most of its "
                "gain. Move them apart, or enlarge the array."
            )


def _near_nulls(scene: Scene) -> Iterator[str]:
    farthest_m = max((focus.range_m for focus in scene.foci), default=0)
    for null in () if scene.spreading or scene.model == "far" else scene.nulls:
        lost_db = 20 * math.log10(max(farthest_m / limits_of(null, scene)[2, 0], 1))
        if lost_db > _FELT_DB:
            yield (
                f"The null {null.describe()} is nearer than a focus, so in true power it is up to "
                f"{lost_db:.1f} dB shallower than is reported. Count that with spreading=true."
            )


def _seen(scene: Scene, focus: Focus) -> float:
    """Return the share of a perfect focus's power that reaches the nearest cell, at the carrier."""
    nearest = scene.grid.cells[[scene.grid.nearest(*focus.cell)]]
    return float(scene.antennas.overlaps(focus.cell, nearest)[0])
