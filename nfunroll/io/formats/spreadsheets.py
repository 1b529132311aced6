"""A sheet of an .xlsx file, as the rows that a text file would give."""

import warnings
import zipfile
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from nfunroll.errors import InputError
from nfunroll.io.budget import OBJECT_BYTES, Budget
from nfunroll.io.cells import normalized, with_whole_numbers
from nfunroll.io.formats.text import Dialect, table_of
from nfunroll.io.formats.text_rows import Row, Rows, trimmed
from nfunroll.io.table import Table, blaming_the_file

_MOST_ROWS = 2**20  # that a sheet can have


def read_sheet(path: Path, name: object, dialect: Dialect, budget: Budget) -> Table:
    """Read one sheet of an Excel workbook as a table."""
    sheets = {title: rows for title, rows in _sheets(path, budget).items() if rows}
    if name is None and len(sheets) > 1:
        raise InputError(f"it has the sheets {', '.join(sheets)}. Choose with variable=NAME.")
    if name is not None and str(name) not in sheets:
        raise InputError(f"it has no sheet '{name}' with cells. It has: {', '.join(sheets)}.")
    rows = next(iter(sheets.values()), []) if name is None else sheets[str(name)]
    comments = [row for row in rows if row.cells[0].startswith(("# ", "% "))]
    skipped = {row.line for row in comments}
    data_rows = [row for row in rows if row.line not in skipped]
    return table_of(Rows(data_rows, comments, "\t"), dialect, budget)


def _sheets(path: Path, budget: Budget) -> dict[str, list[Row]]:
    import openpyxl

    with blaming_the_file(".xlsx"), zipfile.ZipFile(path) as archive:
        budget.draw(sum(member.file_size for member in archive.infolist()))
    sheets = {}
    with (
        blaming_the_file(".xlsx"),
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),
    ):
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            # Its own way fills each row up to the last cell that has so much as a colour.
            vars(sheet)["_get_row"] = partial(_texts, sheet, budget)
            rows = enumerate(islice(sheet.iter_rows(), _MOST_ROWS), 1)
            sheets[sheet.title] = trimmed([Row(line, [*row]) for line, row in rows if row])
    return sheets


def _texts(
    sheet: Any, budget: Budget, cells: list[dict[str, Any]], *_: Any, **__: Any
) -> list[str]:
    from openpyxl.cell.read_only import ReadOnlyCell

    filled = {c["column"]: ReadOnlyCell(sheet, **c) for c in cells if c["value"] is not None}
    width = max(filled, default=0)
    letters = sum(len(str(cell.value)) for cell in filled.values())
    budget.draw(OBJECT_BYTES * width + 32 * max(letters - 64 * width, 0))
    return [_text(filled[column]) if column in filled else "" for column in range(1, width + 1)]


def _text(cell: Any) -> str:
    if isinstance(cell.value, int) and set(cell.number_format or "") == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))  # a code's leading zeros
    return with_whole_numbers(" ".join(normalized(str(cell.value)).split()))
