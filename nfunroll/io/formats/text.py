"""Tables of numbers in text, as people, spreadsheets, MATLAB and NumPy save them."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.cells import normalized, to_number
from nfunroll.io.formats.headers import find_header
from nfunroll.io.formats.text_rows import Row, Rows, split_rows
from nfunroll.io.table import Table

_DELIMITERS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_HEAD = 300  # lines of a long file, which show how NumPy can read the rest


@dataclass(frozen=True)
class Dialect:
    """What the user has said of a table.

    Attributes:
        decimal: `comma` or `point`.
        header: whether the first row names the columns.
        bare_hex: whether a word such as F35 is data.
    """

    decimal: str | None = None
    header: bool | None = None
    bare_hex: bool = False


def parse_text(text: str, dialect: Dialect) -> Table:
    lines = normalized(text).splitlines()
    if len(lines) > 2 * _HEAD:
        with contextlib.suppress(ValueError):  # which the careful way then names, with its line
            return _long_and_clean(lines, dialect)
    return table_of(split_rows(lines, dialect.decimal), dialect)


def table_of(found: Rows, dialect: Dialect) -> Table:
    """A cell that is no number is NaN here. It is an error once its column is used."""
    title, names, rows = find_header(found, dialect.header, dialect.bare_hex)
    if dialect.decimal is None and found.delimiter == "," and not (len(names) > 1 and title):
        _require_plain_commas(rows)
    if len(rows) > 1 and _SUMMARY.fullmatch(rows[-1].cells[0]):
        raise InputError(
            f"line {rows[-1].line}, '{rows[-1].cells[0]}', sums up the others and is no data. "
            "Remove it, or start it with #."
        )
    lengths = Counter(len(row.cells) for row in rows)
    width = len(names) or max(lengths, key=lambda length: (lengths[length], length))
    usual = next((row for row in rows if len(row.cells) == width), rows[0])
    for row in rows:
        _require_width(row, width, usual, bool(names), found.delimiter)
    cells = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    numbers = [[to_number(cell) for cell in row] for row in cells]
    _require_one_mark(rows, numbers, dialect.decimal)
    values = np.array([[np.nan if n is None else n for n in row] for row in numbers])
    notes = [f"numbers from line {rows[0].line}"] if title else []
    if found.factor != 1:
        values, notes = values * found.factor, [*notes, f"times its factor of {found.factor:g}"]
    remarks = "\n".join(" ".join(row.cells) for row in found.comments + title)
    return Table(values, names, remarks, [row.line for row in rows], cells, notes=tuple(notes))


def _long_and_clean(lines: list[str], dialect: Dialect) -> Table:
    """By `numpy.loadtxt`. A ValueError says that the file is not that plain."""
    found = split_rows(lines[:_HEAD], dialect.decimal)
    head = table_of(found, dialect)
    first_cells, first = head.cells[0], head.lines[0]
    may_be_codes = len(first_cells) == 1 and first_cells[0].isdigit() and len(first_cells[0]) > 2
    if found.factor != 1 or np.isnan(head.values).any() or may_be_codes:
        raise ValueError
    body = lines[first - 1 :]
    if any("," in cell for row in head.cells for cell in row):
        if any("." in line for line in body):
            raise ValueError
        body = [line.replace(",", ".") for line in body]
    if np.iscomplexobj(head.values):
        body = [line.replace("i", "j") for line in body]
    delimiter = None if found.delimiter == " " else found.delimiter
    values = np.loadtxt(body, head.values.dtype, None, delimiter, ndmin=2, quotechar='"')
    if not np.array_equal(values[: len(head.values)], head.values):
        raise ValueError
    if len(values) == len(body):
        return replace(head, values=values, lines=range(first, first + len(body)), cells=[])
    numbered = [number for number, line in enumerate(body, first) if line.strip()]
    return replace(head, values=values, lines=numbered, cells=[])


def _require_width(row: Row, width: int, usual: Row, is_named: bool, delimiter: str) -> None:
    """Below a header, the last cells may be empty; but between spaces none can tell which are."""
    if len(row.cells) == width or (len(row.cells) < width and is_named and delimiter != " "):
        return
    if len(row.cells) < width and row.text.count(delimiter) >= width - 1 and delimiter != " ":
        return
    against = "its header" if is_named else f"line {usual.line}"
    raise InputError(
        f"line {row.line} has {len(row.cells)} numbers between {_DELIMITERS[delimiter]}, but "
        f"{against} has {width}. Make the rows equally long, or start that line with #."
    )


def _require_plain_commas(rows: list[Row]) -> None:
    """`1,5` on every line is two columns, or one with decimal commas."""
    if all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", ",".join(row.cells)) for row in rows):
        for row in rows:
            if "," in (text := ",".join(row.cells)):
                raise InputError(
                    f"line {row.line}, '{text}', may be two numbers, or one with a decimal comma. "
                    "Say which with decimal=point or decimal=comma."
                )


def _require_one_mark(
    rows: list[Row], numbers: list[list[float | complex | None]], decimal: str | None
) -> None:
    def first_with(mark: str) -> tuple[int, str] | None:
        for row, parsed in zip(rows, numbers, strict=True):
            for cell, number in zip(row.cells, parsed, strict=False):
                if mark in cell and number is not None:
                    return row.line, cell
        return None

    if (comma := first_with(",")) and (decimal == "point" or first_with(".")):
        raise InputError(
            f"line {comma[0]} has '{comma[1]}', but the decimal mark is a point elsewhere. "
            "Use one decimal mark, and no thousands separator."
        )
