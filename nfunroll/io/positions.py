"""What a table means as the positions of antennas."""

import re
from dataclasses import replace

import numpy as np

from nfunroll import _checks as check
from nfunroll.errors import InputError
from nfunroll.io.cells import words_of
from nfunroll.io.layouts import lying, without_counters
from nfunroll.io.table import Doubt, Meaning, Table, require_real
from nfunroll.scene.geometry import SPEED_OF_LIGHT

_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "mil": 2.54e-5, "ft": 0.3048}
_METRES |= {"nm": 1e-9, "km": 1e3}
_WAVELENGTHS = {"wavelengths": 1, "half_wavelengths": 0.5, "quarter_wavelengths": 0.25}
_LAMBDA = r"(?:λ|lambdas?|lam|wave ?lengths?|wl) ?0?"
# How each is written, in lower case. Of those that start at one place, the first counts.
_SPELLINGS = {
    "half_wavelengths": rf"{_LAMBDA} ?/ ?2|(?:half(?: a)?|0[.,]5|1/2)[ *-]*{_LAMBDA}",
    "quarter_wavelengths": rf"{_LAMBDA} ?/ ?4|(?:quarter|0[.,]25)[ *-]*{_LAMBDA}",
    "wavelengths": _LAMBDA,
    "mm": r"mm|millimet(?:er|re)s?",
    "cm": r"cm|centimet(?:er|re)s?",
    "um": r"[uμ]m|microns?|micromet(?:er|re)s?",
    "m": r"m|met(?:er|re)s?",
    "in": r"inch(?:es)?|in\.?(?= *(?:$|[)\]]))|(?<=[(\[])(?:\"|′′)",
    "nm": r"nm",
    "km": r"km",
    "mil": r"mils?|thou",
    "ft": r"ft|feet|foot",
}
_UNIT = re.compile(
    rf"(?<!\w)(?:{'|'.join(f'(?P<{unit}>{text})' for unit, text in _SPELLINGS.items())})(?!\w)",
    re.M,
)
_AXES = {"x": 0, "y": 1, "z": 2, "xpos": 0, "ypos": 1, "zpos": 2, "posx": 0, "posy": 1, "posz": 2}
_AXES |= {"horizontal": 0, "vertical": 1}
_PLACES = {"pos", "position", "positions", "offset", "location", "coordinate", "coord"}
_FILLERS = {
    "in",
    "of",
    "unit",
    "units",
    "axis",
    "element",
    "antenna",
    "tx",
    "rx",
    "centre",
    "center",
}


def positions(
    table: Table,
    unit: str | None = None,
    layout: str | None = None,
    carrier_hz: float | None = None,
) -> Meaning:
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
    units, doubts = ([_checked(unit)], []) if unit else _stated_units(table)
    data = data * [_in_metres(name, carrier_hz) for name in units]
    if axes not in ([], [0]) and len(axes) == data.shape[1]:
        data = data @ np.eye(3)[axes]
    stated = " and ".join(dict.fromkeys(units))
    return data, [f"{len(data)} positions in {stated}", *table.notes, lay, *doubts]


def _with_column_of_units(table: Table) -> Table:
    """With what such a column says among the remarks."""
    for column in range(len(table.headers) if table.cells else 0):
        if table.words(column) in (["unit"], ["units"]):
            units = [f"in {_checked(unit)} " for unit in dict.fromkeys(table.texts(column))]
            return replace(table, remarks="\n".join(units).replace("in in ", "in inches"))
    return table


def _coordinates(table: Table) -> tuple[Table, list[int]]:
    """The columns that hold them, and the axis of each if they are named."""
    words = [table.words(column) for column in range(len(table.headers))]
    named = {c: [_AXES[w] for w in own if w in _AXES] for c, own in enumerate(words)}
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
    places = [c for c in range(len(table.headers)) if _PLACES.intersection(table.words(c))]
    if len(places) == 1 and not any(table.words(c) == ["in"] for c in range(table.width)):
        return table.columns(places), []
    if len(table.headers) > 1 and not _units_in(" ".join(table.headers)):
        doubt = f"Its columns {', '.join(table.headers)} are taken as x, y and z, in that order. "
        table = table.noted(Doubt(doubt + "If they are not, choose with columns=[…]."))
    return table, []


def _stated_units(table: Table) -> tuple[list[str], list[str]]:
    """One for all the columns, or one for each; and any doubts."""
    own = [_unit_of(header) for header in table.headers]
    stated = list(dict.fromkeys(filter(None, own))) or _in_remarks(table.remarks)
    if own and all(own):
        return [name for name in own if name], []
    if len(stated) > 1:
        raise InputError(f"it speaks of {' and of '.join(stated)}. Say which with unit=….")
    known = _AXES.keys() | _PLACES | _FILLERS
    named = [words_of(header) for header in table.headers]
    odd = [
        word for own in named if own[:1] and own[0] in _AXES for word in own if word not in known
    ]
    if odd and not stated:
        return ["m"], [Doubt(f"'{odd[0]}' is no known unit, so it is taken in metres. Say unit=….")]
    return stated or ["m"], []


def _unit_of(header: str) -> str | None:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()
    if text == "in":  # a word of a title
        return None
    units, rest = _units_in(text), _UNIT.sub("", text)
    brackets = " ".join(re.findall(r"[(\[]([^)\]]*)", rest))
    unknown = [word for word in words_of(brackets) if word not in _AXES.keys() | _FILLERS | _PLACES]
    if len(units) > 1 or unknown or (units and re.search(r"[/*×^] ?\d|\d[.,e]-?\d", rest)):
        raise InputError(
            f"the unit of its column '{header}' is not known. Convert it, or say which it is "
            f"with unit= and one of {', '.join([*_METRES, *_WAVELENGTHS])}."
        )
    return units[0] if units else None


def _in_remarks(remarks: str) -> list[str]:
    """Units that are said to hold, or else any that is not that of a quantity such as λ = 4 mm."""
    text = remarks.lower().replace("_", " ")
    found = [
        (match.lastgroup or "", text[: match.start()], text[match.end() :])
        for match in _UNIT.finditer(text)
    ]
    said = [unit for unit, before, _ in found if re.search(r"(\b(in|units?|of)\W+|[(\[])$", before)]
    loose = [
        unit
        for unit, before, after in found
        if unit not in ("m", "in") and not re.search(r"\d ?$", before)
        if not re.match(r" *([=:≈]|is |spac|apart|pitch)", after)
    ]
    return list(dict.fromkeys(said or loose))


def _units_in(text: str) -> list[str]:
    return list(dict.fromkeys(match.lastgroup or "" for match in _UNIT.finditer(text.lower())))


def _checked(unit: object) -> str:
    spelled = _UNIT.fullmatch(str(unit).lower().replace("_", " ").replace("µ", "μ"))
    return check.choice("unit", spelled.lastgroup if spelled else unit, [*_METRES, *_WAVELENGTHS])


def _in_metres(unit: str, carrier_hz: float | None) -> float:
    if unit in _METRES:
        return _METRES[unit]
    if carrier_hz is None:
        raise InputError(
            f"its positions are in {unit.replace('_', ' ')}, so they need the carrier. "
            "Give it as carrier_hz=…."
        )
    return _WAVELENGTHS[unit] * SPEED_OF_LIGHT / check.positive("carrier_hz", carrier_hz)
