"""What a table means as a pattern over angle, as antenna tools and people write it."""

from dataclasses import replace
from typing import Any

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.cells import is_gap
from nfunroll.io.kinds.layouts import from_boresight, without_counters
from nfunroll.io.kinds.quantities import (
    ANGLE_UNITS,
    DECIBELS,
    DEGREES_IN,
    GAINS,
    LEVEL_UNITS,
    LEVELS,
    LINEAR,
    LOSSES,
    MAGNITUDES,
    angle_units,
    level_units,
    terms_of,
    title_terms,
    unknown_unit,
)
from nfunroll.io.table import Doubt, Meaning, Table, require_real
from nfunroll.scene.targets import Pattern

_ANGLES = {"angle", "angles", "theta", "θ", "phi", "φ", "azimuth", "az", "elevation", "el"}
_ANGLES |= {*ANGLE_UNITS, *DEGREES_IN} - {"cycle", "cycles", "turn"}
_LEVELS = LEVELS | {"pattern"}
_FREQUENCIES = {"f", "freq", "frequency"}
_ASIDE = _FREQUENCIES | {"phase", "ang", "ax", "axial"}  # as a name's first word
_PARTS = {"theta", "phi", "cross", "co", "copol", "left", "right", "lhcp", "rhcp", "horiz", "verti"}
_HIGHEST_DBI = 80
_MORE_THAN_HALF_DEG = 181  # up to half a turn, boresight may be at 90°


def pattern(
    table: Table,
    unit: str | None = None,
    angles_deg: Any = None,
    angle_unit: str | None = None,
    gain: float = 1.0,
    cut: float | None = None,
) -> Meaning:
    """Return the table as a `Pattern`.

    `cut` is the value of the other angle, or of the frequency, in a file of several cuts.
    """
    levels, _, angles_deg, notes = levels_over_angle(table, unit, angles_deg, angle_unit, cut)
    return Pattern(levels, angles_deg, gain), [f"a pattern of {levels.size} values", *notes]


def levels_over_angle(
    table: Table,
    unit: str | None,
    angles_deg: Any,
    angle_unit: str | None,
    cut: float | None,
    is_element: bool = False,
) -> tuple[np.ndarray, float, np.ndarray | None, list[str]]:
    """Return the powers, the factor that they are over, their angles if known, and the notes."""
    table = _with_angles_first(table, check.optional(check.number, "cut", cut), angles_deg is None)
    has_angles = table.layout == "columns"
    table = _without_gaps(table) if has_angles else table
    require_real(table).require_numbers(but=table.values == -np.inf)
    data = table.values.squeeze()
    header = table.headers[-1] if table.headers else ""
    data = table.values[:, 1] if has_angles else data
    if angles_deg is not None and len(check.listed("angles_deg", angles_deg)) == 2:
        angles_deg = np.linspace(*check.interval("angles_deg", angles_deg), data.size)
    elif angles_deg is None and has_angles:
        angles_deg = _degrees(table.values[:, 0], angle_unit, table)
        once = np.sort(np.unique(angles_deg.round(9), return_index=True)[1])  # 360° is 0°
        angles_deg, data = angles_deg[once], data[once]
    elif angles_deg is None and data.shape == (181,):
        angles_deg = np.arange(-90.0, 91)
    unit, notes = (unit, []) if unit else _unit(data, header, table.remarks, is_element)
    unit = check.choice("unit", "db" if str(unit).lower() in DECIBELS else unit, LEVEL_UNITS)
    notes.append(LEVEL_UNITS[unit])
    if LOSSES.intersection(terms_of(header or table.remarks)):
        data, notes = _from_losses(data, unit, notes)
    if angles_deg is not None:
        notes.append(f"on angles from {np.min(angles_deg):g}° to {np.max(angles_deg):g}°")
    exponent = 2 if unit == "amplitude" else 1
    power = 10 ** ((data - data.max()) / 10) if unit == "db" else data**exponent
    top = 10 ** (np.clip(data.max(), -300, 300) / 10) if unit == "db" else 1.0
    angles = None if angles_deg is None else check.real("angles_deg", angles_deg).double().numpy()
    return power, top, angles, [*table.notes, *notes]


def _from_losses(data: np.ndarray, unit: str, notes: list[str]) -> tuple[np.ndarray, list[str]]:
    """Turn a loss, which is 0 dB or more, into a gain. Some files give a gain under that name."""
    if data.min() >= (0 if unit == "db" else 1):
        return -data if unit == "db" else 1 / data, [*notes, "of loss"]
    doubt = "Its header says loss, but it falls as a gain does, and is read as one. Else rename it."
    return data, [*notes, Doubt(doubt)]


def _with_angles_first(table: Table, cut: float | None, may_guess: bool) -> Table:
    """Lay the table out as two columns, of angles and of levels; or else as the levels alone."""
    table = replace(without_counters(table, by_values=False), layout=None)
    kinds = [_kind(table.words(column)) for column in range(len(table.headers))]
    angles = [column for column, kind in enumerate(kinds) if kind == "angle"]
    if angles:
        table, swept = _one_cut(table, angles, cut)
        return replace(table.columns([swept, _level_column(table, kinds)]), layout="columns")
    if cut is not None:
        raise InputError("cut needs a header that names two angles, such as Theta and Phi. Add it.")
    table = table.without_labels()
    data = table.values.squeeze()
    if not may_guess or data.ndim != 2 or 2 not in data.shape:
        return table
    if data.shape[1] != 2:
        table.require_numbers(but=table.values == -np.inf)
        table = Table(data.T, remarks=table.remarks, notes=table.notes)
    for order in ([0, 1], [1, 0]):
        if _is_an_axis(table.values[:, order[0]].real):
            return replace(table.columns(order), layout="columns")
    return table


def _kind(words: list[str]) -> str:
    if _ASIDE.intersection(words[:1]):
        return "aside"
    if _LEVELS.intersection(words) and not _ANGLES.intersection(words[:1]):
        return "level"
    return "angle" if _ANGLES.intersection(words) else "unknown"


def _level_column(table: Table, kinds: list[str]) -> int:
    """Pick the only column of levels, or that of the whole field among its polarisations'."""
    levels = [column for column, kind in enumerate(kinds) if kind == "level"]
    has_numbers = ~np.isnan(table.values).all(0)
    levels = levels or [c for c, kind in enumerate(kinds) if kind == "unknown" and has_numbers[c]]
    wholes = [c for c in levels if not _PARTS.intersection(table.words(c))]
    if len(levels) == 1 or len(wholes) == 1:
        return (levels if len(levels) == 1 else wholes)[0]
    names = ", ".join(f"'{table.name(column)}'" for column in levels) or "none"
    raise InputError(
        f"a pattern is one column of levels, and it has {names}. Name the angles and the levels "
        "to read, as in columns=[1,2]."
    )


def _one_cut(table: Table, angles: list[int], cut: float | None) -> tuple[Table, int]:
    """Return the rows of one cut, and the column of the angle that it sweeps."""
    require_real(table.columns(angles)).require_numbers()
    distinct = {column: np.unique(table.values[:, column].real) for column in angles}
    planes = [c for c in angles if {"phi", "φ"}.intersection(table.words(c)) and len(angles) > 1]
    by_count = sorted(angles, key=lambda column: -len(distinct[column]))
    swept = next((c for c in by_count if c not in planes and len(distinct[c]) > 1), by_count[0])
    others = [column for column in by_count if column != swept]
    others += [c for c in range(table.width) if _FREQUENCIES.intersection(table.words(c)[:1])]
    distinct |= {column: np.unique(table.values[:, column].real) for column in others}
    other = next((c for c in others if len(distinct[c]) > 1), next(iter(others), None))
    if other is None and cut is not None:
        raise InputError("it has one column of angles, and so no cuts. Leave out cut or columns.")
    if other is None or (cut is None and len(distinct[other]) == 1):
        return table, swept
    values, at = table.values.real.copy(), distinct[other]
    is_folded = other in planes and values[:, swept].min() >= 0  # θ from 0, at φ and φ + 180°
    if cut is None and is_folded and len(at) == 2 and at[1] - at[0] == 180:
        cut = at[np.abs(at).argmin()] if at[0] != -90 else 90
    if cut is None and len(distinct[swept]) == len(values) and len(others) == 1:
        return table, swept
    if cut is None or not np.isclose(at, cut).any():
        listed = ", ".join(f"{value:g}" for value in at[:8]) + ", …" * (len(at) > 8)
        raise InputError(
            f"it holds several cuts, at {table.name(other)} = {listed}. Choose one, as in "
            f"cut={at[0]:g}."
        )
    behind = is_folded & np.isclose((values[:, other] - cut) % 360, 180) & (values[:, swept] > 0)
    values[behind, swept] *= -1
    kept = np.isclose(values[:, other], cut) | behind
    note = f"the cut at {table.name(other)} = {cut:g}"
    return replace(table, values=values).rows(kept).noted(note), swept


def _is_an_axis(values: np.ndarray) -> bool:
    """Tell whether values rise or fall, or repeat an even axis as those of several cuts do."""
    steps = np.diff(values)
    if len(values) > 2 and ((steps > 0).all() or (steps < 0).all()):
        return True
    distinct, counts = np.unique(values, return_counts=True)
    is_even = len(distinct) > 2 and np.allclose(np.diff(distinct), distinct[1] - distinct[0])
    return bool(is_even and np.ptp(counts) == 0 and counts[0] > 1)


def _without_gaps(table: Table) -> Table:
    gaps = np.isnan(table.values[:, 1])
    if table.cells:
        gaps = np.array([is_gap(cell) for cell in table.texts(1)])
    if gaps.all() or not gaps.any():
        return table
    where = ", ".join(f"{angle:g}" for angle in table.values[gaps, 0].real[:6])
    note = f"without {gaps.sum()} gaps, at {where}{', …' * bool(gaps.sum() > 6)}"
    return table.rows(~gaps).noted(note)


def _unit(data: np.ndarray, header: str, remarks: str, is_element: bool) -> tuple[str, list[str]]:
    """Find the levels' unit from their header, or else the title, or else their sign."""
    words, title = {*terms_of(header)}, title_terms(remarks)
    if words & DECIBELS or (title & DECIBELS and not words & (LINEAR | {"v", "mv", "w", "mw"})):
        return "db", []
    if unknown := unknown_unit(header):
        raise InputError(
            f"'{unknown}' is no known unit. Say unit=db, unit=amplitude or unit=power."
        )
    stated = level_units(words) or level_units(set() if words & GAINS else title - {"e", "field"})
    if stated == ["amplitude"] and data.min() >= (-3 if data.max() > 0 else 0):
        return "amplitude", []
    if words & LOSSES and not words & LINEAR:
        raise InputError("its losses have no unit. Say unit=db or unit=power.")
    if -3 < data.min() < 0 < data.max():
        raise InputError(
            "its small negative values may be dB or a field's sign. Say unit=db or unit=amplitude."
        )
    if data.min() < 0:
        return "db", []
    is_said = stated == ["power"] or (words | title) & LINEAR or words & MAGNITUDES
    if data.min() > 0 and 3 < data.max() < _HIGHEST_DBI and not is_said:
        doubt = "There are two readings: linear power, as taken here, or dB. "
        return "power", [Doubt(doubt + "Say which with unit=power or unit=db.")]
    if is_element and stated != ["power"] and not (words | title) & GAINS:  # a target is a power
        doubt = "There are two readings: linear power, as taken here, or amplitude. "
        return "power", [Doubt(doubt + "Say which with unit=power or unit=amplitude.")]
    return "power", []


def _degrees(angles: np.ndarray, unit: str | None, table: Table) -> np.ndarray:
    distinct, counts = np.unique(angles, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"the angle {distinct[counts.argmax()]:g} comes {counts.max()} times, so it holds "
            "several cuts. Keep one in the file, or leave out columns, so that a column of angles "
            "or of frequencies can tell them apart."
        )
    stated = angle_units({*terms_of(table.name(0))}) or angle_units(title_terms(table.remarks))
    if not unit and (len(stated) > 1 or unknown_unit(table.name(0))):
        choices = " or ".join(f"angle_unit={name}" for name in DEGREES_IN)
        raise InputError(f"the unit of its angles is not clear. Say {choices}.")
    if not (unit or stated) and np.abs(angles).max() <= np.pi + 1e-2:
        raise InputError(
            f"its angles reach only {np.abs(angles).max():.3g}, so they may be radians. "
            "Say angle_unit=radians or angle_unit=degrees."
        )
    unit = check.choice("angle_unit", unit or [*stated, "degrees"][0], DEGREES_IN)
    angles = angles * DEGREES_IN[unit]
    if angles.max() > _MORE_THAN_HALF_DEG:
        return from_boresight(angles)
    if angles.min() >= 0 and angles.max() > 91:
        raise InputError(
            f"its angles run from {angles.min():g}° to {angles.max():g}°. "
            "Measure them from boresight, so that they run from −90° to 90°."
        )
    return angles
