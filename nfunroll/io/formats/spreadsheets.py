"""A sheet of an .xlsx file, as the rows that a text file would give."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from nfunroll.errors import InputError
from nfunroll.io.cells import normalized, with_whole_numbers
from nfunroll.io.formats.text import Dialect, table_of
from nfunroll.io.formats.text_rows import Row, Rows, trimmed
from nfunroll.io.table import Table, blaming_the_file, require_size


def read_sheet(path: Path, name: object, dialect: Dialect, max_mb: float) -> Table:
    sheets = {title: rows for title, rows in _sheets(path, max_mb).items() if rows}
    if name is None and len(sheets) > 1:
        raise InputError(f"it has the sheets {', '.join(sheets)}. Choose with variable=NAME.")
    if name is not None and str(name) not in sheets:
        raise InputError(f"it has no sheet '{name}' with cells. It has: {', '.join(sheets)}.")
    rows = next(iter(sheets.values()), []) if name is None else sheets[str(name)]
    comments = [row for row in rows if row.cells[0].startswith(("# ", "% "))]
    skipped = {row.line for row in comments}
    return table_of(Rows([r for r in rows if r.line not in skipped], comments, "\t"), dialect)


def _sheets(path: Path, max_mb: float) -> dict[str, list[Row]]:
    import openpyxl

    with blaming_the_file(".xlsx"), zipfile.ZipFile(path) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), max_mb)
    sheets = {}
    with (
        blaming_the_file(".xlsx"),
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),
    ):
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            sheets[sheet.title] = [list(row) for row in sheet.iter_rows()]
    return {
        title: trimmed([Row(line, [*map(_text, row)]) for line, row in enumerate(rows, 1)])
        for title, rows in sheets.items()
    }


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if isinstance(cell.value, int) and set(cell.number_format or "") == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))  # a code's leading zeros
    return with_whole_numbers(" ".join(normalized(str(cell.value)).split()))
