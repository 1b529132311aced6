"""Tables of numbers in text, as people, spreadsheets, MATLAB and NumPy save them."""

import contextlib
import copy
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.budget import OBJECT_BYTES, Budget
from nfunroll.io.cells import normalized, to_number
from nfunroll.io.formats.headers import find_header
from nfunroll.io.formats.text_rows import Row, Rows, split_rows
from nfunroll.io.table import Table, column_numbers

_DELIMITERS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_BLOCK = re.compile(r".{0,65536}[^\r\n]*+(?:\r\n?|\n)?", re.S)
_HEAD = 300  # lines of a long file, which show how NumPy can read the rest


@dataclass(frozen=True)
class Dialect:
    """The options that the user has given for reading a table.

    Attributes:
        decimal: `comma` or `point`.
        header: whether the first row names the columns.
        bare_hex: whether a word such as F35 is data.
        columns: those to keep before anything else is looked at.
    """

    decimal: str | None = None
    header: bool | None = None
    bare_hex: bool = False
    columns: tuple[str, ...] = ()


def parse_text(text: str, dialect: Dialect, budget: Budget) -> Table:
    text = normalized(text)
    if len(head := list(islice(_lines(text), 2 * _HEAD))) == 2 * _HEAD and not dialect.columns:
        with contextlib.suppress(ValueError):  # which the careful way then names, with its line
            return _long_and_clean(text, head[:_HEAD], dialect, budget)
    return table_of(split_rows(_lines(text), dialect.decimal, budget), dialect, budget)


def table_of(found: Rows, dialect: Dialect, budget: Budget) -> Table:
    """Make a table of the rows.

    A cell that is no number is NaN here, and becomes an error once its column is used.
    """
    found = _cut(found, dialect) if dialect.columns else found
    title, names, rows = find_header(found, dialect.header, dialect.bare_hex)
    if dialect.decimal is None and found.delimiter == "," and not (len(names) > 1 and title):
        _require_plain_commas(rows)
    if dialect.decimal is None and found.delimiter == "," and (names or title):
        _require_no_split_decimals(rows, len(names or title[-1].cells))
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
    budget.draw(OBJECT_BYTES * sum(width - len(row.cells) for row in rows))
    cells = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    numbers = [[to_number(cell) for cell in row] for row in cells]
    _require_one_mark(rows, numbers, dialect.decimal)
    values = np.array([[np.nan if n is None else n for n in row] for row in numbers])
    notes = [f"numbers from line {rows[0].line}"] if title else []
    if found.factor != 1:
        values, notes = values * found.factor, [*notes, f"times its factor of {found.factor:g}"]
    remarks = "\n".join(" ".join(row.cells) for row in found.comments + title)
    return Table(values, names, remarks, [row.line for row in rows], cells, notes=tuple(notes))


def _lines(text: str) -> Iterator[str]:
    """Yield a text's lines. A list of them all would be many times the size of the text."""
    for block in _BLOCK.finditer(text):
        yield from block[0].splitlines()


def _cut(found: Rows, dialect: Dialect) -> Rows:
    """Keep only the chosen columns. The rows above them become their title."""
    if dialect.decimal is None and found.delimiter == ",":
        _require_plain_commas(found.rows)
    head = (row.cells for row in found.rows[:_HEAD])
    kept = next(filter(None, (column_numbers(c, len(c), dialect.columns) for c in head)), [])
    rows = [Row(r.line, [r.cells[c] if c < len(r.cells) else "" for c in kept]) for r in found.rows]
    filled = [index for index, row in enumerate(rows) if any(row.cells)]
    # Between spaces none can tell where a cell lies, and a sum is no data in any column.
    if not filled or found.delimiter == " " or _SUMMARY.fullmatch(found.rows[filled[-1]].cells[0]):
        raise InputError("its chosen columns cannot stand alone.")
    title = found.comments + found.rows[: filled[0]]
    return found._replace(rows=rows[filled[0] : filled[-1] + 1], comments=title)


def _long_and_clean(text: str, lines: list[str], dialect: Dialect, budget: Budget) -> Table:
    """Read a long, plain table with `numpy.loadtxt`, in the layout of its first `lines`.

    A ValueError says that it is not so plain.
    """
    found = split_rows(lines, dialect.decimal, trial := copy.copy(budget))
    head = table_of(found, dialect, trial)
    first_cells, first = head.cells[0], head.lines[0]
    may_be_codes = len(first_cells) == 1 and first_cells[0].isdigit() and len(first_cells[0]) > 2
    if found.factor != 1 or np.isnan(head.values).any() or may_be_codes:
        raise ValueError
    count = max(text.count("\n"), text.count("\r")) + (text[-1] not in "\r\n")
    budget.draw(count * (head.values[0].nbytes + 8))  # past the limit, the careful way is too
    body: Iterator[str] = islice(_lines(text), first - 1, None)
    if any("," in cell for row in head.cells for cell in row):
        body = (line.replace(".", "?").replace(",", ".") for line in body)
    if np.iscomplexobj(head.values):
        body = (line.replace("i", "j") for line in body)
    delimiter = None if found.delimiter == " " else found.delimiter
    values = np.loadtxt(body, head.values.dtype, None, delimiter, ndmin=2, quotechar='"')
    if not np.array_equal(values[: len(head.values)], head.values):
        raise ValueError
    numbers: Sequence[int] = range(first, first + len(values))
    if numbers[-1] < count:  # some lines are empty
        filled = (number for number, line in enumerate(_lines(text), 1) if line.strip())
        numbers = array("q", (number for number in filled if number >= first))
    return replace(head, values=values, lines=numbers, cells=[])


def _require_width(row: Row, width: int, usual: Row, is_named: bool, delimiter: str) -> None:
    """Refuse a row of another length. Its last cells may be empty where delimiters show that."""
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
    """Refuse lines such as `1,5`, which may be two columns or one with decimal commas."""
    if all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", ",".join(row.cells)) for row in rows):
        for row in rows:
            if "," in (text := ",".join(row.cells)):
                raise InputError(
                    f"line {row.line}, '{text}', may be two numbers, or one with a decimal comma. "
                    "Say which with decimal=point or decimal=comma."
                )


def _require_no_split_decimals(rows: list[Row], named: int) -> None:
    """Refuse whole numbers in more cells than the line above names, as decimal commas leave."""
    longest, text = max(rows, key=lambda row: len(row.cells)), "".join(row.text for row in rows)
    may_be_split = "." not in text and re.search(r",\d\d", text)
    if may_be_split and 1 < named < len(longest.cells) <= 2 * named:
        raise InputError(
            f"line {longest.line} has {len(longest.cells)} cells under {named} names, so it may "
            "have decimal commas. Put semicolons between the cells, or else say decimal=point."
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
