"""From a text file's bytes to rows of fields: encodings, comments, delimiters and numbers."""

import codecs
import csv
import re
import unicodedata
from typing import NamedTuple

from nfunroll.errors import InputError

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
_COMMENT = re.compile(r"(?:^|\s)(?!#(?:N/A|[A-Z/0]+[!?]))(?:#|%|//)|^!")


class Row(NamedTuple):
    line: int
    fields: list[str]


def split_rows(data: bytes, decimal: str | None) -> tuple[list[Row], list[Row], str]:
    """The rows that hold something, the comments split the same way, and the delimiter."""
    lines, comments = _lines(_decode(data))
    delimiter = _delimiter([text for _, text in lines], decimal)
    rows, remarks = (
        [Row(line, _split(text, delimiter)) for line, text in part] for part in (lines, comments)
    )
    return _trim(rows), remarks, delimiter


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(_bare(field))) and field != "I" and not re.search(r"\d \d", field)


def to_number(field: str) -> complex:
    return complex(re.sub("i$", "j", _bare(field).lower().translate(_PYTHON)))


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
        if re.fullmatch(r'"?sep=."?|```\w*', line):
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
    tail = [line for line in lines[-20:] if not re.search(r"[^\W\d_ijedIJED]{2}", line)]
    tail = tail or lines[-1:]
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


def _trim(rows: list[Row]) -> list[Row]:
    """Without the empty columns that a spreadsheet leaves on either side."""
    for row in rows:
        while row.fields and not row.fields[-1]:
            row.fields.pop()
    rows = [row for row in rows if row.fields]
    blank = min((next(i for i, text in enumerate(row.fields) if text) for row in rows), default=0)
    return [Row(row.line, row.fields[blank:]) for row in rows]


def _bare(field: str) -> str:
    field = re.sub(r"[ *]", "", field.lstrip("'"))
    # Only a complex number stands in brackets; to a spreadsheet (2.5) is −2.5.
    return field[1:-1] if re.fullmatch(r"\(.*[ij]\)", field, re.I) else field
