"""What a table means as the positions of antennas."""

import re
from dataclasses import replace

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.cells import words_of
from nfunroll.io.kinds.layouts import lying, without_counters
from nfunroll.io.kinds.lengths import (
    UNITS,
    checked_unit,
    in_metres,
    units_in,
    units_in_remarks,
    without_units,
)
from nfunroll.io.table import Doubt, Meaning, Table, require_real
from nfunroll.scene.geometry import SPEED_OF_LIGHT

_AXES = {"x": 0, "y": 1, "z": 2, "xpos": 0, "ypos": 1, "zpos": 2, "posx": 0, "posy": 1, "posz": 2}
_AXES |= {"horizontal": 0, "vertical": 1}
_PLACES = {"pos", "position", "positions", "offset", "location", "coordinate", "coord"}
_FILLERS = {"in", "of", "unit", "units", "axis"}
_FILLERS |= {"element", "antenna", "tx", "rx", "centre", "center"}


def positions(
    table: Table,
    unit: str | None = None,
    layout: str | None = None,
    carrier_hz: float | None = None,
    wave_speed_mps: float = SPEED_OF_LIGHT,
) -> Meaning:
    """Read the antennas' coordinates, and return them in metres."""
    table, axes = _coordinates(_with_column_of_units(table))
    require_real(table).require_numbers()
    shape = table.values.shape
    is_open = layout is None and table.layout is None and not table.headers
    if is_open and len(shape) == 2 and min(shape) > 1 and max(shape) <= 3:
        raise InputError(
            f"it is {shape[0]} × {shape[1]}, so an antenna may be a row or a column. "
            "Say which with layout=rows or layout=columns."
        )
    layout = layout or ("rows" if table.headers else None)
    data, lay = lying(table, layout, None, "an antenna", "tall")
    if data.shape[1] > 3:
        raise InputError(
            f"it has {data.shape[1]} numbers for each antenna. Head the coordinates x, y and z, "
            "or choose them with columns=[…]."
        )
    units, doubts = ([checked_unit(unit)], []) if unit else _stated_units(table)
    data = data * [in_metres(name, carrier_hz, wave_speed_mps) for name in units]
    if axes not in ([], [0]) and len(axes) == data.shape[1]:
        data = data @ np.eye(3)[axes]
    stated = " and ".join(dict.fromkeys(units))
    return data, [f"{len(data)} positions in {stated}", *table.notes, lay, *doubts]


def _with_column_of_units(table: Table) -> Table:
    """Move what a column of units says into the table's remarks."""
    for column in range(len(table.headers) if table.cells else 0):
        if table.words(column) in (["unit"], ["units"]):
            units = dict.fromkeys(table.texts(column))
            return replace(table, remarks="\n".join(f"({checked_unit(unit)})" for unit in units))
    return table


def _coordinates(table: Table) -> tuple[Table, list[int]]:
    """Return the columns that hold coordinates, and the axis of each if they are named."""
    words = [table.words(column) for column in range(len(table.headers))]
    named = {c: [_AXES[w] for w in header if w in _AXES] for c, header in enumerate(words)}
    columns = [column for column, axes in named.items() if len(set(axes)) == 1]
    axes = [named[column][0] for column in columns]
    if len(set(axes)) < len(axes):
        raise InputError(
            f"of its columns {', '.join(map(table.name, columns))}, two are for one axis. "
            "Choose with columns=[…]."
        )
    if columns:
        return table.columns(columns), axes
    table = table.without_labels()
    table = without_counters(table, by_values=table.width == 4)
    places = table.headed(_PLACES)
    if len(places) == 1 and not any(table.words(c) == ["in"] for c in range(table.width)):
        return table.columns(places), []
    if len(table.headers) > 1 and not units_in(" ".join(table.headers)):
        doubt = f"Its columns {', '.join(table.headers)} are taken as x, y and z, in that order. "
        table = table.noted(Doubt(doubt + "If they are not, choose with columns=[…]."))
    return table, []


def _stated_units(table: Table) -> tuple[list[str], list[str]]:
    """Return the unit that is stated for all the columns or for each, and any doubts."""
    by_column = [_unit_of(header) for header in table.headers]
    stated = list(dict.fromkeys(filter(None, by_column))) or units_in_remarks(table.remarks)
    if by_column and all(by_column):
        return [name for name in by_column if name], []
    if len(stated) > 1:
        raise InputError(f"it speaks of {' and of '.join(stated)}. Say which with unit=….")
    known = _AXES.keys() | _PLACES | _FILLERS
    named = [words_of(header) for header in table.headers]
    of_axes = [header for header in named if header[:1] and header[0] in _AXES]
    odd = [word for header in of_axes for word in header if word not in known]
    if odd and not stated:
        return ["m"], [Doubt(f"'{odd[0]}' is no known unit, so it is taken in metres. Say unit=….")]
    return stated or ["m"], []


def _unit_of(header: str) -> str | None:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()
    if text == "in":  # a word of a title
        return None
    units, rest = units_in(text), without_units(text)
    brackets = " ".join(re.findall(r"[(\[]([^)\]]*)", rest))
    unknown = [word for word in words_of(brackets) if word not in _AXES.keys() | _FILLERS | _PLACES]
    if len(units) > 1 or unknown or (units and re.search(r"[/*×^] ?\d|\d[.,e]-?\d", rest)):
        raise InputError(
            f"the unit of its column '{header}' is not known. Convert it, or say which it is "
            f"with unit= and one of {', '.join(UNITS)}."
        )
    return units[0] if units else None
