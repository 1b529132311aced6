"""What a table means as the targets of a simulation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.kinds.layouts import from_boresight, without_counters
from nfunroll.io.table import Doubt, Meaning, Table, require_real, told_columns
from nfunroll.scene.scatterers import Scatterer

_DEGREES = {"": 1, "deg": 1, "degrees": 1, "rad": 180 / np.pi, "radians": 180 / np.pi}
_SPEEDS = {"": 1, "mps": 1, "ms": 1, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
# For each field, in the order of a table without a header: its names, and its units' factors.
_FIELDS: dict[str, tuple[tuple[str, ...], dict[str, float]]] = {
    "angle_deg": (("azimuth angle", "angle", "azimuth", "az"), _DEGREES),
    "range_m": (("range", "distance"), {"": 1, "m": 1, "cm": 1e-2, "mm": 1e-3, "km": 1e3}),
    "speed_mps": (("range rate", "rangerate", "speed", "velocity", "vel"), _SPEEDS),
    "level_db": (("power level", "level", "power"), {"": 1, "db": 1}),
    "elevation_deg": (("elevation angle", "elevation", "el"), _DEGREES),
    "rcs_dbsm": (("rcs",), {"": 1, "dbsm": 1, "dbm2": 1}),
}
_NAMES = {name: field for field, (names, _) in _FIELDS.items() for name in names}
_FILLERS = {"radial", "relative", "rel", "target", "slant", "echo", "in"}


def scatterers(table: Table, names: Mapping[str, str | int] | None = None) -> Meaning:
    """Read a scatterer from each row. Columns are taken by their names, or as `names` says."""
    table = replace(table, values=np.atleast_2d(table.values))
    table = table if table.headers else table.without_labels()
    if table.values.ndim != 2:
        raise InputError("it must be a table of real numbers, with a row for each target.")
    told = told_columns(table, check.keys("names", names or {}, _FIELDS))
    columns = _by_name(table, told) if table.headers else told or _in_order(table.width)
    if missing := {"angle_deg", "range_m"} - columns.keys():
        raise InputError(f"it needs a column for {min(missing)}. {_say(min(missing), 'NAME')}")
    doubts = _left_out(table, columns)
    table = require_real(table.columns(list(columns.values())))
    table.require_numbers()
    rows = table.values * [_factor(table, c, field, told) for c, field in enumerate(columns)]
    for column, field in enumerate(columns):
        rows[:, column] = from_boresight(rows[:, column]) if "deg" in field else rows[:, column]
    found = [Scatterer(**dict(zip(columns, row, strict=True))) for row in rows]
    return found, [f"{len(found)} targets with {', '.join(columns)}", *table.notes, *doubts]


def _by_name(table: Table, told: dict[str, int]) -> dict[str, int]:
    columns = dict(told)
    for column in range(table.width):
        field, unit = _field_and_unit(table, column)
        if field is None or field in told or column in told.values():
            continue
        if "_db" in field and unit not in _FIELDS[field][1]:
            continue  # a level in a unit such as watts is left out, with a warning
        if field in columns:
            raise InputError(f"it has two columns for {field}. {_say(field, column + 1)}")
        columns[field] = column
    if "level_db" in columns:  # which is the echo itself, and so says more than a cross-section
        columns.pop("level_db" if "rcs_dbsm" in told else "rcs_dbsm", None)
    return columns


def _field_and_unit(table: Table, column: int) -> tuple[str | None, str]:
    """Return a column's field and its unit, by the longest name that its header starts with.

    A row of units may repeat the header's own.
    """
    text = " ".join(word for word in dict.fromkeys(table.words(column)) if word not in _FILLERS)
    starts = [name for name in _NAMES if f"{text} ".startswith(f"{name} ")]
    name = max(starts, key=len, default="")
    return _NAMES.get(name), text.removeprefix(name).replace(" ", "")


def _factor(table: Table, column: int, field: str, told: dict[str, int]) -> float:
    """Return the factor that turns a column into its field's unit.

    A column that the user has named is in that unit already, unless it states another.
    """
    units, unit = _FIELDS[field][1], _field_and_unit(table, column)[1]
    if field in told:
        ends = ["".join(table.words(column)[-count:]) for count in (2, 1)]
        otherwise = "?" if table.name(column).endswith((")", "]")) else ""
        unit = next((end for end in ends if end in units), otherwise)
    if unit not in units:
        raise InputError(
            f"the unit of its column '{table.name(column)}' is not known. Convert it, and head it "
            f"{field}."
        )
    return units[unit]


def _left_out(table: Table, columns: dict[str, int]) -> list[str]:
    """Warn of a column of numbers that is not read, where a default may stand in for it."""
    given = {"level_db" if field == "rcs_dbsm" else field for field in columns}
    defaults = [field for field in ("speed_mps", "level_db", "elevation_deg") if field not in given]
    has_numbers = np.isfinite(table.values).any(0)
    others = [c for c in range(table.width) if has_numbers[c] and c not in columns.values()]
    uncounted = without_counters(table, by_values=False).headers
    unread = [table.name(c) for c in others if not table.headers or table.headers[c] in uncounted]
    if not (defaults and unread):
        return []
    left = f"It leaves out {', '.join(map(repr, unread))}, while {', '.join(defaults)} stay at 0."
    return [Doubt(f"{left} {_say(defaults[0], repr(unread[0]))}")]


def _say(field: str, column: object) -> str:
    return f"Say which is which, as in names={{{field}: {column}}}."


def _in_order(width: int) -> dict[str, int]:
    if width >= len(_FIELDS):
        raise InputError(f"it has {width} columns and no header. Name them: {', '.join(_FIELDS)}.")
    return dict(zip(_FIELDS, range(width), strict=False))
