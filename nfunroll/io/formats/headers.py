"""Finding a table's header, once. Above it is the title, and every row below it is data."""

import re
from collections import Counter
from typing import NamedTuple

from nfunroll.errors import InputError
from nfunroll.io.cells import BARE_HEX, is_gap, is_value, words_of
from nfunroll.io.formats.text_rows import Row, Rows

# A row that uses one of these is a header, and no title.
_NAMES = {"x", "y", "z", "i", "q", "re", "im", "real", "imag", "phase", "code", "lag", "weight"}
_NAMES |= {"angle", "theta", "phi", "azimuth", "gain", "range", "name", "position"}
_UNIT = re.compile(
    r"[(\[].*[)\]]|\W*|[cmuμnk]?m|in(ch(es)?)?|mils?|ft|(λ|lambda)(/\d)?|wavelengths?"
    r"|deg\w*\.?|rad\w*|dB\w?|V(/m)?|m/s|km/h|[nuμm]?s"
)
_NAME_WITH_BRACKETS = re.compile(r"(?:[^\s(\[]|\s*\([^)]*\)|\s*\[[^\]]*\])+")
_RULE = re.compile(r"[-=_:| ]{3,}|(\+[-=]{3,})+\+")
_CODE = re.compile(r"[+-]*\+[+-]*")
_SAMPLED = 50  # rows at the end, which show what a row of data looks like


class Parts(NamedTuple):
    title: list[Row]  # all that is above the data, the header too
    names: list[str]  # for each column, with its unit; or none
    data: list[Row]


def find_header(found: Rows, header: bool | None, bare_hex: bool) -> Parts:
    """Split a table's rows into its title, its columns' names and its data."""
    rows = _without_rules(found.rows)
    shapes = [tuple(is_value(cell, bare_hex) for cell in row.cells) for row in rows[-_SAMPLED:]]
    usual = Counter(shape for shape in reversed(shapes) if any(shape))
    if not usual:
        may_be_hex = bool(rows and BARE_HEX.fullmatch(rows[-1].cells[-1]))
        fix = "If it is hex, give its length=N" if may_be_hex else "Check that it is the right file"
        raise InputError(f"it holds no row of numbers. {fix}.")
    shape = max(usual, key=lambda shape: (usual[shape], sum(shape)))
    sound = next((k for k, row in enumerate(rows) if _is_sound(row, shape, bare_hex)), 0)
    named = {k: names for k in range(sound) if (names := _names(rows[k], found, rows[sound:]))}
    if named:
        return _below_header(rows, named, sound, shape)
    first = next((k for k in range(sound) if _is_a_unit_error(rows[k], shape)), sound)
    if header or (header is None and _may_number_columns(rows[first:])):
        if not header:
            raise InputError(
                f"line {rows[first].line} counts {', '.join(rows[first].cells[:3])}…, so it may "
                "number the columns or be data. Say which with header=true or header=false."
            )
        if first + 1 == len(rows):
            raise InputError("it has a header, but no row of numbers. Leave out header=true.")
        return Parts(rows[: first + 1], rows[first].cells, rows[first + 1 :])
    # NumPy and CST write the header as a comment.
    comments = [row for row in found.comments if row.line < rows[first].line]
    comments = [row for row in comments if not _RULE.fullmatch("|".join(row.cells))]
    names = _names(comments[-1], found, rows[sound:]) if comments and not first else []
    return Parts(rows[:first], names if len(names) == len(shape) else [], rows[first:])


def _without_rules(rows: list[Row]) -> list[Row]:
    """Drop the lines of dashes above and below the data, unless codes are written in + and −."""
    rules = [bool(_RULE.fullmatch("|".join(row.cells))) for row in rows]
    if not any(rules):
        return rows
    others = [k for k, row in enumerate(rows) if not rules[k] and any(map(is_value, row.cells))]
    if not others or any(map(_CODE.fullmatch, rows[others[-1]].cells)):
        return rows
    return [row for k, row in enumerate(rows) if not rules[k] or others[0] < k < others[-1]]


def _is_sound(row: Row, shape: tuple[bool, ...], bare_hex: bool) -> bool:
    """Tell whether a row is certainly data: like most rows, or all numbers."""
    are_values = tuple(is_value(cell, bare_hex) for cell in row.cells)
    return (are_values == shape or all(are_values)) and not (row.cells == ["i"] and row.line == 1)


def _is_of_names(cells: list[str]) -> bool:
    """Tell whether the cells could name the columns.

    `i` and `j` count as names though they are numbers too, and so do the numbered columns of
    pandas.
    """
    if len(cells) > 1 and not cells[0] and _counts(cells[1:]):
        return True
    given = [cell for cell in cells if cell not in ("", "-")]
    return bool(given) and not any(
        cell not in ("i", "j") and (is_value(cell) or is_gap(cell) or _starts_as_number(cell))
        for cell in given
    )


def _names(row: Row, found: Rows, data: list[Row]) -> list[str]:
    """Split a row into a name for each column, or return none if it is no header."""
    width = Counter(len(row.cells) for row in data[:_SAMPLED]).most_common(1)[0][0]
    if found.delimiter == " ":
        bracketed = [] if '"' in row.text else _NAME_WITH_BRACKETS.findall(row.text)
        splits = [bracketed, re.split(r"\s{2,}|\t", row.text), row.cells]
        cells = next((split for split in splits if len(split) == width), [])
        return cells if _is_of_names(cells) else []
    cells = row.cells
    if not _is_of_names(cells):
        return []
    if len(cells) == width - 1 > 1 and not is_value(data[0].cells[0]):  # R leaves out the first
        return ["", *cells]
    is_terse = not any(" " in name.split(" (")[0] for name in cells) or _is_known(cells)
    if len(cells) < width and _are_units(cells):
        return cells + [""] * (width - len(cells))
    return cells if len(cells) == width or (len(cells) > width and is_terse) else []


def _below_header(
    rows: list[Row], named: dict[int, list[str]], sound: int, shape: tuple[bool, ...]
) -> Parts:
    name_rows = [k for k, names in named.items() if not (_are_units(names) and k - 1 in named)]
    known = [k for k in name_rows if _is_known(named[k])]
    at = (known or name_rows)[-1]
    names, first = named[at], at + 1
    if first in named and first not in name_rows:
        units = named[first] + [""] * (len(names) - len(named[first]))
        names, first = [f"{n} {u}".strip() for n, u in zip(names, units, strict=False)], first + 1
    while not known and first < sound and not _is_a_unit_error(rows[first], shape):
        if len(rows[first].cells) == len(names):
            break
        first += 1  # what seemed a header was one line of a longer title
    return Parts(rows[:first], names, rows[first:])


def _is_known(names: list[str]) -> bool:
    return any(_NAMES.intersection(words_of(name)[:1]) for name in names)


def _are_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in cells)


def _is_a_unit_error(row: Row, shape: tuple[bool, ...]) -> bool:
    """Tell whether a faulty row of a table with no header was still meant as data."""
    meant = [is_value(cell) or is_gap(cell) or _starts_as_number(cell) for cell in row.cells]
    return all(meant) or (len(meant) == len(shape) and 2 * sum(meant) >= sum(shape))


def _starts_as_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\(?[+-]?[.,]?\d\S*", cell))


def _may_number_columns(rows: list[Row]) -> bool:
    if len(rows[0].cells) < 2 or not _counts(rows[0].cells):
        return False
    return any(re.search(r"[.,ij-]", cell) for row in rows[1:] for cell in row.cells[1:])


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))
