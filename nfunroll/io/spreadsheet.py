"""Our own tables: as CSV that a spreadsheet opens safely, and as text for a terminal."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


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


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula or a date."""
    if not isinstance(value, str) or as_number(value) is not None:
        return value
    value = re.sub(r"[;\t\r\n](?=[\s\"]*[=+\-@])", r"\g<0>'", value)  # where it may start a cell
    return f"'{value}" if re.match(r"\s*[=+\-@]|[\t\r]|\d+([-/:]\d+)+$", value) else value
