"""Tables of numbers in text, as people, spreadsheets, MATLAB and NumPy save them."""

import codecs
import csv
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.table import Table

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "\ufeff": "", "\u200b": "", "\x1a": ""})
_PYTHON = str.maketrans(",d", ".e")
_REAL = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[+-]{_REAL}?[ij])?|[+-]?{_REAL}[ij]|[+-]?[ij]", re.I)
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([+-]) +({_REAL}) ?\*?([ij])\b", re.I)
_OCTAVE_COMPLEX = re.compile(
    r"\(\s*([+-]?[\d.]+(?:e[+-]?\d+)?),\s*([+-]?[\d.]+(?:e[+-]?\d+)?)\s*\)"
)
_MISSING = re.compile(r"#(?:N/A|[A-Z/0]+[!?]|#+$)|(?i:n/?a|null|none)$|[-?]$")
_COMMENT = re.compile(r"(?:^|\s)(?!#(?:N/A|[A-Z/0]+[!?]))(?:#|%|//)|^!")
_DELIMITERS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}


class _Row(NamedTuple):
    line: int
    fields: list[str]


def parse_text(data: bytes, decimal: str | None = None, header: bool | None = None) -> Table:
    """`decimal` is `comma` or `point`, and `header` says whether the first row names columns."""
    lines, comments = _lines(_decode(data))
    delimiter = _delimiter([text for _, text in lines], decimal)
    rows = _trim([_Row(line, _split(text, delimiter)) for line, text in lines])
    above, rows = _find_data(rows, header)
    width = len(rows[0].fields)
    candidates = [row.fields for row in above[-1:]]
    if not above:  # NumPy writes its header as a comment
        candidates = [_split(text, delimiter) for line, text in comments if line < rows[0].line][
            -1:
        ]
    headers = next((names for names in candidates if len(names) == width), [])
    notes: tuple[str, ...] = ()
    if _has_labels(rows):
        rows, headers = [_Row(row.line, row.fields[1:]) for row in rows], headers[1:]
        notes = ("the column of labels left out",)
    if decimal is None and delimiter == "," and not (headers and above):
        _require_plain_commas(rows)
    remarks = [text for _, text in comments] + [" ".join(row.fields) for row in above]
    values = _values(rows, delimiter, decimal)
    return Table(values, headers, "\n".join(remarks), [row.line for row in rows], notes=notes)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _BOMS.items() if data.startswith(mark)), None)
    if encoding is None and 4 * data[:4096].count(0) > len(data[:4096]):
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # digits are the same in every code page
    if "\0" in (text := text.rstrip("\0")):
        raise InputError("it is not text. Give it the ending of its format, or save it as CSV.")
    return unicodedata.normalize("NFKC", text).translate(_SIGNS)


def _lines(text: str) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """Numbered lines that hold something, and the comments."""
    lines, comments = [], []
    for number, line in enumerate(text.splitlines(), 1):
        if re.fullmatch(r'"?sep=."?', line):
            continue
        if line.lstrip('"').startswith(("# ", "% ")):  # a spreadsheet may quote a comment
            line = line.lstrip('"')
        if mark := _COMMENT.search(line):
            comments.append((number, line[mark.end() :].strip()))
            line = line[: mark.start()]
        if re.fullmatch(r"\s*(?:\w+\s*=\s*)?\[[^a-hk-z]*|[^a-df-hk-z[]*\];?\s*", line, re.I):
            line = re.sub(r"^\s*\w+\s*=|[\[\]]", "", line)
        line = _OCTAVE_COMPLEX.sub(r"\1+\2j", _SPACED_COMPLEX.sub(r"\1\2\3", line))
        if line.strip(' \t,;|"'):
            lines.append((number, line.replace("+-", "-").strip(" ")))
    return lines, comments


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """Judged on the last lines, which are data even where a title is not."""
    tail = [line for line in lines[-20:] if not re.search(r"[^\W\d_ijedIJED]{2}", line)] or lines[
        -1:
    ]
    bare = [re.sub(r'"[^"]*"', "0", line).strip().rstrip(";") for line in tail]
    for delimiter in ";\t|":
        if any(re.search(rf"[^,]{re.escape(delimiter)}", line) for line in bare):
            return delimiter
    spaced = any(re.search(r"\d +[+-]?\d", line) for line in bare)
    if decimal == "comma" and not any('"' in line for line in tail):
        return " " if spaced else ";"
    if spaced or not any("," in line for line in bare):
        return " " if spaced or len(lines) == 1 or any(" " in line for line in bare) else ";"
    return ","


def _split(line: str, delimiter: str) -> list[str]:
    line = line if delimiter == ";" else line.rstrip(";")
    if delimiter == " ":
        line = re.sub(r"\s+(?=[(\[][^\W\d])", "", line.strip())  # "phase (deg)" is one name
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        fields = line.split(delimiter)
    return [field.strip() for field in fields]


def _trim(rows: list[_Row]) -> list[_Row]:
    """Without the empty columns that a spreadsheet leaves on either side."""
    for row in rows:
        while row.fields and not row.fields[-1]:
            row.fields.pop()
    rows = [row for row in rows if row.fields]
    blank = min((next(i for i, text in enumerate(row.fields) if text) for row in rows), default=0)
    return [_Row(row.line, row.fields[blank:]) for row in rows]


def _bare(field: str) -> str:
    field = re.sub(r"[ *]", "", field.lstrip("'"))
    return field[1:-1] if field.startswith("(") and field.endswith(")") else field


def _is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(_bare(field))) and field != "I" and not re.search(r"\d \d", field)


def _is_data(fields: list[str], width: int) -> bool:
    """Whether a row was meant as data, even if it has a slip in it."""
    meant = [
        _is_number(text) or bool(_MISSING.match(text) or re.fullmatch(r"[+-]?[.,]?\d\S*", text))
        for text in fields
    ]
    if fields == ["i"] or (fields[0] in ("i", "j") and not all(meant)):
        return False
    if len(fields) != width:
        return all(map(_is_number, fields))
    return 2 * sum(meant) >= len(fields) and bool(fields[0] or not _counts(fields[1:]))


def _counts(fields: list[str]) -> bool:
    return any(fields == [str(first + i) for i in range(len(fields))] for first in (0, 1))


def _find_data(rows: list[_Row], header: bool | None) -> tuple[list[_Row], list[_Row]]:
    """The title and header rows, and the rest."""
    width = len(rows[-1].fields) if rows else 0
    if rows and not any(map(_is_number, rows[-1].fields)):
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


def _has_labels(rows: list[_Row]) -> bool:
    return all(
        len(row.fields) > 1 and row.fields[0][:1].isalpha() and not _is_number(row.fields[0])
        for row in rows
    )


def _require_plain_commas(rows: list[_Row]) -> None:
    """`1,5` on every line is two columns, or one with decimal commas."""
    lines = [",".join(row.fields) for row in rows]
    if all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", line) for line in lines):
        line, text = next(
            (row.line, text) for row, text in zip(rows, lines, strict=True) if "," in text
        )
        raise InputError(
            f"line {line}, '{text}', may be two numbers, or one with a decimal comma. "
            "Say which with decimal=point or decimal=comma."
        )


def _values(rows: list[_Row], delimiter: str, decimal: str | None) -> np.ndarray:
    width, marks, numbers = len(rows[0].fields), {}, []
    for line, fields in rows:
        for text in fields:
            if not _is_number(text):
                what = f"'{text:.40}', which is not a number" if text else "an empty field"
                raise InputError(f"line {line} has {what}. Correct it, or start the line with #.")
            marks.update(
                {mark: (line, text) for mark in ".," if mark in text and mark not in marks}
            )
            numbers.append(complex(re.sub("i$", "j", _bare(text).lower().translate(_PYTHON))))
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
