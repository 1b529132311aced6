"""Tables of numbers in text, as people, spreadsheets, MATLAB and NumPy save them."""

import re

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.table import Table
from nfunroll.io.text_rows import Row, is_number, split_rows, to_number

_MISSING = re.compile(r"#(?:N/A|[A-Z/0]+[!?]|#+$)|(?i:n/?a|null|none)$")
_DELIMITERS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}


def parse_text(data: bytes, decimal: str | None = None, header: bool | None = None) -> Table:
    """`decimal` is `comma` or `point`, and `header` says whether the first row names columns."""
    rows, comments, delimiter = split_rows(data, decimal)
    above, rows = _find_data(rows, header)
    # NumPy writes its header as a comment.
    headers = _headers(above or [row for row in comments if row.line < rows[0].line][-1:], rows)
    notes = [f"numbers from line {rows[0].line}"] if above else []
    if above and delimiter != " " and not headers:
        _require_no_empty_column(above[-1], rows)
    if labels := _label_columns(rows):
        rows = [Row(row.line, _without(row.fields, labels)) for row in rows]
        headers = _without(headers, labels)
        notes.append("columns of text left out")
    if decimal is None and delimiter == "," and not (headers and above):
        _require_plain_commas(rows)
    remarks = "\n".join(" ".join(row.fields) for row in comments + above)
    values = _values(rows, delimiter, decimal)
    return Table(values, headers, remarks, [row.line for row in rows], notes=tuple(notes))


def _headers(above: list[Row], rows: list[Row]) -> list[str]:
    """The names over the columns, joined to a row of units where there is one."""
    width = len(rows[0].fields)
    if not above or len(above[-1].fields) != width:
        return []
    units = all(
        re.fullmatch(r"[(\[].*[)\]]|\W*|[cmu]?m|deg\w*|rad\w*|dB\w?|V", f) for f in above[-1].fields
    )
    named = [row.fields for row in above[-1 - units :] if len(row.fields) == width]
    return [" ".join(parts) for parts in zip(*named, strict=True)]


def _require_no_empty_column(header: Row, rows: list[Row]) -> None:
    """A header of short names, and more of them than there are numbers."""
    width = max(len(row.fields) for row in rows)
    if len(header.fields) > width and not any(" " in name.split(" (")[0] for name in header.fields):
        raise InputError(
            f"line {header.line} names a column '{header.fields[width]}' that holds no numbers. "
            "Fill it, or start that line with #."
        )


def _label_columns(rows: list[Row]) -> set[int]:
    """Those that hold words in every row, beside others that do not."""
    columns = list(zip(*(row.fields for row in rows), strict=False))
    labels = {
        index
        for index, column in enumerate(columns)
        if all(
            text[:1].isalpha() and not (is_number(text) or _MISSING.match(text)) for text in column
        )
    }
    return labels if len(labels) < len(columns) and len(rows) > 1 else set()


def _without(fields: list[str], columns: set[int]) -> list[str]:
    return [text for index, text in enumerate(fields) if index not in columns]


def _is_data(fields: list[str], width: int) -> bool:
    """Whether a row was meant as data, even if it has a slip in it."""
    meant = [
        is_number(text) or bool(_MISSING.match(text) or re.fullmatch(r"\(?[+-]?[.,]?\d\S*", text))
        for text in fields
    ]
    if fields == ["-"] or fields == ["?"]:
        return width == 1
    if fields == ["i"] or (fields[0] in ("i", "j") and not all(meant)):
        return False
    if len(fields) != width:
        return all(meant)
    return 2 * sum(meant) >= len(fields) and bool(fields[0] or not _counts(fields[1:]))


def _counts(fields: list[str]) -> bool:
    return any(fields == [str(first + i) for i in range(len(fields))] for first in (0, 1))


def _find_data(rows: list[Row], header: bool | None) -> tuple[list[Row], list[Row]]:
    """The title and header rows, and the rest."""
    width = len(rows[-1].fields) if rows else 0
    if rows and not any(map(is_number, rows[-1].fields)):
        width = max(len(row.fields) for row in rows[-3:])
    first = next((i for i, row in enumerate(rows) if _is_data(row.fields, width)), len(rows))
    named = first > 0 and len(rows[first - 1].fields) == width
    if header and not named:
        first += 1
    elif header is None and not named and len(rows) > first + 1:
        later = "".join(text for row in rows[first + 1 :] for text in row.fields[1:] or row.fields)
        if width > 1 and _counts(rows[first].fields) and re.search(r"[.,ij-]", later):
            raise InputError(
                f"line {rows[first].line} counts {', '.join(rows[first].fields[:3])}…, so it may "
                "number the columns or be data. Say which with header=true or header=false."
            )
    if first >= len(rows):
        raise InputError("it holds no row of numbers. Check that it is the right file.")
    return rows[:first], rows[first:]


def _require_plain_commas(rows: list[Row]) -> None:
    """`1,5` on every line is two columns, or one with decimal commas."""
    lines = [",".join(row.fields) for row in rows]
    if all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", line) for line in lines):
        for row, text in zip(rows, lines, strict=True):
            if "," in text:
                raise InputError(
                    f"line {row.line}, '{text}', may be two numbers, or one with a decimal comma. "
                    "Say which with decimal=point or decimal=comma."
                )


def _values(rows: list[Row], delimiter: str, decimal: str | None) -> np.ndarray:
    width, numbers = len(rows[0].fields), []
    marks: dict[str, tuple[int, str]] = {}
    for line, fields in rows:
        for text in fields:
            if not is_number(text):
                what = f"'{text:.40}', which is not a number" if text else "an empty field"
                raise InputError(f"line {line} has {what}. Correct it, or start the line with #.")
            marks.update(
                {mark: (line, text) for mark in ".," if mark in text and mark not in marks}
            )
            numbers.append(to_number(text))
        if len(fields) != width:
            raise InputError(
                f"line {line} has {len(fields)} numbers between {_DELIMITERS[delimiter]}, but line "
                f"{rows[0].line} has {width}. Make the rows equally long."
            )
    if "," in marks and ("." in marks or decimal == "point"):
        raise InputError(
            "line {} has '{}', but the decimal mark is a point elsewhere. ".format(*marks[","])
            + "Use one decimal mark, and no thousands separator."
        )
    values = np.array(numbers).reshape(-1, width)
    spelled = any(re.search(r"[ij]\)?$", text, re.I) for row in rows for text in row.fields)
    return values if spelled else values.real
