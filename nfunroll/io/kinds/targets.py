"""What a table means as the targets of a simulation."""

from dataclasses import replace

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.table import Table, require_real
from nfunroll.scene.scatterers import Scatterer

_DEGREES = {"": 1, "deg": 1, "degrees": 1, "rad": 180 / np.pi, "radians": 180 / np.pi}
# For each field, in the order of a table without a header: its names, and its units' factors.
_FIELDS: dict[str, tuple[tuple[str, ...], dict[str, float]]] = {
    "angle_deg": (("angle", "azimuth", "az"), _DEGREES),
    "range_m": (("range", "distance"), {"": 1, "m": 1, "cm": 1e-2, "mm": 1e-3, "km": 1e3}),
    "speed_mps": (
        ("speed", "velocity"),
        {"": 1, "mps": 1, "ms": 1, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704},
    ),
    "level_db": (("level",), {"": 1, "db": 1}),
    "elevation_deg": (("elevation", "el"), _DEGREES),
    "rcs_dbsm": (("rcs",), {"": 1, "dbsm": 1, "dbm2": 1}),
}


def scatterers(table: Table) -> tuple[list[Scatterer], list[str]]:
    """A row for each, with its columns taken by name."""
    table = replace(table, values=np.atleast_2d(table.values))
    table = table if table.headers else table.without_labels()
    if table.values.ndim != 2:
        raise InputError("it must be a table of real numbers, with a row for each target.")
    columns = _by_name(table) if table.headers else _in_order(table.width)
    if not {"angle_deg", "range_m"} <= columns.keys():
        raise InputError(
            f"it needs the columns angle_deg and range_m. It may have {', '.join(_FIELDS)}."
        )
    table = require_real(table.columns([column for column, _ in columns.values()]))
    table.require_numbers()
    rows = table.values * [factor for _, factor in columns.values()]
    found = [Scatterer(**dict(zip(columns, row, strict=True))) for row in rows]
    return found, [f"{len(found)} targets with {', '.join(columns)}", *table.notes]


def _by_name(table: Table) -> dict[str, tuple[int, float]]:
    columns = {}
    for column, header in enumerate(table.headers):
        # A row of units may repeat the header's own, and m twice over is not mm.
        name, *unit = dict.fromkeys(table.words(column) or [""])
        field = next((field for field, (names, _) in _FIELDS.items() if name in names), None)
        if field is None:
            continue
        if field in columns:
            raise InputError(f"it has two columns for {field}. Choose with columns=[…].")
        if (factor := _FIELDS[field][1].get("".join(unit).removeprefix("in"))) is None:
            raise InputError(f"the unit of its column '{header}' is not known. Give it as {field}.")
        columns[field] = column, factor
    return columns


def _in_order(width: int) -> dict[str, tuple[int, float]]:
    if width > len(_FIELDS):
        raise InputError(f"it has {width} columns and no header. Name them: {', '.join(_FIELDS)}.")
    return {field: (column, 1) for column, field in zip(range(width), _FIELDS, strict=False)}
