"""Our own tables: as CSV that a spreadsheet opens safely, as LaTeX, and as aligned text."""

import csv
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

_IN_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_IN_LATEX |= {">": "$>$", "<": "$<$", "|": "$|$", "±": r"$\pm$", "−": "$-$", "°": r"$^\circ$"}
_IN_LATEX |= {sign: f"\\{sign}" for sign in "_&%$#{}"}
_IN_LATEX |= {sign: f"{{{sign}}}" for sign in "[]*"}  # which would be options of the \\ before them
_IN_LATEX |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # which have no command


def columns_of(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def as_number(text: Any) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except (TypeError, ValueError):
        return None


def aligned(cells: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def write_rows(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    columns = columns_of(rows)
    table: list[list[Any]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    cells = [[_as_text(value) for value in line] for line in table]
    # Excel takes a file for UTF-8 only with a byte-order mark.
    encoding = "utf-8" if str(cells).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file).writerows(cells)


def write_latex(cells: Sequence[Sequence[str]], remark: str, path: Path) -> None:
    """Write a `tabular` whose first row is its heading."""
    head, *rows = (" & ".join("".join(map(_in_latex, c)) for c in line) + r" \\" for line in cells)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    lines = [f"% {remark}", begin, r"\hline", head, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    path.write_text("\n".join(lines) + "\n", "utf-8")


def _in_latex(sign: str) -> str:
    name = unicodedata.name(unicodedata.normalize("NFKC", sign)[0], "").replace("LAMDA", "LAMBDA")
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", name)
    if sign in _IN_LATEX or not greek:
        return _IN_LATEX.get(sign, sign)
    return f"$\\{greek[2].lower() if greek[1] == 'SMALL' else greek[2].title()}$"


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula or a date."""
    if not isinstance(value, str) or as_number(value) is not None:
        return value
    value = re.sub(r"[;\t\r\n](?=[\s\"]*[=+\-@])", r"\g<0>'", value)  # where it may start a cell
    return f"'{value}" if re.match(r"\s*[=+\-@]|[\t\r]|\d+([-/:]\d+)+$", value) else value
