"""What a table means as a waveform."""

import math

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.kinds.codes import unpacked
from nfunroll.io.kinds.layouts import lying
from nfunroll.io.kinds.samples import VALUES, as_samples
from nfunroll.io.table import Doubt, Meaning, Table

_SAME_FREQUENCY = 1e-6


def waveform(
    table: Table,
    values: str | None = None,
    levels: int | None = None,
    layout: str | None = None,
    shape: tuple[int, int] | None = None,
    length: int | None = None,
    carrier_hz: float | None = None,
    bandwidth_hz: float | None = None,
) -> Meaning:
    """Read a waveform (M, N). The shape and the band are those that a problem expects."""
    is_fixed = table.layout == "rows" or table.headers[:2] == ["I0", "Q0"]  # by the format
    values = values and check.choice("values", values, VALUES)
    if levels is not None:
        values, levels = values or "levels", check.whole("levels", levels, 2)
    length = check.optional(check.whole, "length", length, 2)
    table, values = unpacked(table, values, levels, length, shape and shape[1])
    table = as_samples(table, values, levels, shape and shape[0])
    x, lay = lying(table, layout, shape and tuple(shape), "a sequence", "wide")
    if x.shape[1] == 1 and not is_fixed:
        fix = "Check that it is the right file, and its columns, values and layout."
        raise InputError(f"read this way it has one sample, which is no waveform. {fix}")
    if not x.any():
        raise InputError("it is all zero. Check that it is the right file and variable.")
    doubts = _of_band(table, carrier_hz=carrier_hz, bandwidth_hz=bandwidth_hz)
    return x, [f"{len(x)} × {x.shape[1]} (antennas × samples)", *table.notes, lay, *doubts]


def _of_band(table: Table, **expected: float | None) -> list[str]:
    names = {"carrier_hz": "a carrier", "bandwidth_hz": "a sample rate"}
    other_mends = {"bandwidth_hz": " Or else set band.sample_rate_hz."}
    return [
        Doubt(
            f"It has {names[key]} of {table.band[key]:.7g} Hz, but is taken at the problem's "
            f"{wanted:.7g} Hz. If the file is right, set the problem's band.{key} to that."
            f"{other_mends.get(key, '')}"
        )
        for key, wanted in expected.items()
        if wanted is not None
        and key in table.band
        and not math.isclose(table.band[key], check.positive(key, wanted), rel_tol=_SAME_FREQUENCY)
    ]
