"""What it takes to set a problem up and to evaluate it, estimated before any of that is done.

Each step's memory and time follow from the problem's `Size`. The factors were measured on two CPU
cores, and are right to within about three times, which is enough to tell a radar from a slip.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from nfunroll._support.cost import Cost
from nfunroll.operators.spectra import BINS_FOR_POWER, PULSE_BINS
from nfunroll.operators.subspace import SMALL_SVD
from nfunroll.problem.size import Size

_SPOT_POINTS = 3400  # the most on which a spot's nodes are chosen
_PHASOR, _PRODUCT, _TRANSFORM = 15, 0.3, 4  # nanoseconds for an entry of each


class Traits(NamedTuple):
    """The properties of a problem that decide which steps its set-up and its verdict have."""

    fits_grid: bool  # and not only the gain at the foci
    is_wideband: bool
    is_pulse: bool
    has_sidelobes_at_foci: bool
    pairs_antennas: bool  # its objective correlates each pair of antennas

    @classmethod
    def of(cls, settings: Mapping[str, Any], is_wideband: bool, is_uniform: bool) -> "Traits":
        def has(key: str, word: str) -> bool:
            return str(settings.get(key)).lower() == word

        is_pulse = not has("correlation", "periodic")
        at_foci = has("sidelobes_of", "foci")
        # With one weight on all lags, the paper's WISL needs only the summed spectrum.
        required = settings.get("require")
        has_limits = isinstance(required, Mapping) and any(required.values())
        is_plain = not (has("sidelobe_norm", "peak") or settings.get("doppler") or has_limits)
        by_spectrum = is_uniform and is_pulse and is_plain
        fits_pattern_alone = has("gamma", "1") or has("gamma", "1.0")
        pairs = not (at_foci or by_spectrum or fits_pattern_alone)
        return cls(not has("match", "foci"), is_wideband, is_pulse, at_foci, pairs)


def set_up_costs(size: Size, traits: Traits) -> dict[str, Cost]:
    """Return the cost of each step, under its name in a message. All work in complex128."""
    costs = {"The grid": _grid(size, traits)}
    costs["The waveform, with its correlations,"] = _antennas(size, traits)
    if size.foci:
        costs["The way to the foci"] = _foci(size, traits)
    if size.spot_nodes:
        costs["The spots"] = _spots(size)
    if size.null_points:
        costs["The way to the nulls"] = _nulls(size, traits)
    return costs


def _grid(size: Size, traits: Traits) -> Cost:
    """Estimate the steering to every cell, the target there, and the result's pattern."""
    paths, powers = size.cells * size.antennas, size.cells * size.samples
    if not traits.fits_grid:
        return Cost(3 * paths, paths * (200 + _PRODUCT * size.samples))
    for_each_bin = 50 if traits.is_wideband else _PRODUCT  # wideband steering may not be stored
    return Cost(3 * paths + 2 * powers, paths * (50 + for_each_bin * size.samples))


def _antennas(size: Size, traits: Traits) -> Cost:
    """Estimate the waveform, and the correlations of each pair of antennas in its verdict."""
    pairs, waveform = size.antennas**2, size.antennas * size.samples
    shifts = 1 if traits.has_sidelobes_at_foci else _shifts(size)
    entries = 10 * waveform + 3 * shifts * size.samples
    entries += 1.5 * pairs * size.lags if traits.pairs_antennas else 0
    work = _TRANSFORM * (pairs + 30 * size.antennas) * size.samples * 3 * shifts
    if traits.pairs_antennas and not size.foci:  # then each array with errors is correlated too
        work *= 1 + size.arrays / 3
    return Cost(entries, work / (3 if shifts == 1 else 1))


def _foci(size: Size, traits: Traits) -> Cost:
    """Estimate the beams that span the foci, their filters, and the sidelobes that arrive."""
    points, bins = max(size.foci, size.spot_nodes), _bins(size, traits, PULSE_BINS)
    beams = min(size.antennas, size.spot_nodes + size.foci * (size.delay + 8))
    nodes, shifts = _band_nodes(size.delay), _shifts(size)
    entries = 3 * points * beams * bins + 1.5 * nodes * (bins + nodes) + 3 * shifts * bins
    work = points * bins * (_PRODUCT * nodes * beams + 3 * _PHASOR * size.antennas)
    work += 10 * _TRANSFORM * points * size.foci * shifts * bins * (3 + size.arrays)  # correlations
    work += size.arrays * (points + 30) * size.antennas * bins * _PRODUCT  # the arrays with errors
    return _basis(size, nodes * points) + Cost(entries, work)


def _spots(size: Size) -> Cost:
    """Estimate the choice of the spots' nodes, from their points' steering across the band."""
    each = size.spot_nodes / size.foci
    entries = min(_SPOT_POINTS, 25 * each) * size.antennas * (0.3 * math.pi * size.delay + 4)
    work = 3 * size.foci * entries * (_PHASOR + 2 * each)  # once to design, and twice to evaluate
    return Cost(6.25 * entries + 3 * _SPOT_POINTS * size.foci * size.spot_nodes, work)


def _nulls(size: Size, traits: Traits) -> Cost:
    """Estimate the beams that span the nulls, their quadratic forms, and the peak's search."""
    beams = min(size.antennas, size.null_beams + 2.5 * size.delay + 10)
    nodes, points = _band_nodes(2 * size.delay), size.null_points
    bins = _bins(size, traits, BINS_FOR_POWER)
    entries = 2 * nodes * points * beams + bins * beams**2 + 1.5 * nodes * (bins + nodes)
    work = nodes * (points * size.antennas * (_PHASOR + _PRODUCT * beams) + bins * beams**2)
    search = (points * _TRANSFORM + size.arrays * beams * _PRODUCT) * size.antennas * bins
    built = _basis(size, _band_nodes(size.delay) * points) + Cost(entries, work)
    return Cost(built.entries, 2 * built.nanoseconds + search)


def _basis(size: Size, rows: float) -> Cost:
    """Estimate the search for the span of so many steering vectors."""
    entries = rows * size.antennas
    if entries <= SMALL_SVD:
        return Cost(4 * entries, entries * min(rows, size.antennas))
    work = entries * (_PHASOR + _PRODUCT * size.antennas) + size.antennas**3
    return Cost(4 * size.antennas**2, work)


def _band_nodes(delay: float) -> float:
    return math.pi * delay + 9 * (math.pi * delay) ** (1 / 3) + 7


def _shifts(size: Size) -> float:
    """Count the Doppler shifts at which a design looks for the highest sidelobe."""
    return 3 + 24 * size.doppler if size.doppler else 1


def _bins(size: Size, traits: Traits, for_each_sample: int) -> float:
    return for_each_sample * (size.samples + 2 * size.delay) if traits.is_pulse else size.samples
