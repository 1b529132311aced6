"""From text to rows of cells: comments, quotes, delimiters, and a paste from a console."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from nfunroll.errors import InputError
from nfunroll.io.budget import OBJECT_BYTES, Budget
from nfunroll.io.cells import with_whole_numbers

# A spreadsheet's #N/A starts no comment, nor does a sign that ends a name, as in `Channel #,gain`.
_COMMENT = re.compile(
    r"(?:^|\s)(?!#(?:N/A|[A-Z/0]+[!?])|[#%] *[,;] *[^\W\d]|(?<=[a-z] )[#%]\t)(?:#|%|//)|^!"
)
_QUOTED = re.compile(r'"[^"]*"')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_LITERAL = re.compile(r"\s*(?:\w+\s*=\s*)?\[[^a-hk-z\"]*|[^a-df-hk-z[\"]*\];?\s*", re.I)
_MOST_LINES_OF_A_CELL = 200
# MATLAB and Octave print a wide matrix in blocks, below a factor that is common to all.
_BLOCK = re.compile(r"Columns? (\d+)(?: (?:through|and|to) (\d+))?:?")
_FACTOR = re.compile(r"(\d[\d.]*e[+-]?\d+)\s+\*", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str = ""  # as it stands, where the cells were split from it


class Rows(NamedTuple):
    rows: list[Row]  # those that hold something
    comments: list[Row]
    delimiter: str
    factor: float = 1.0


def split_rows(lines: Iterable[str], decimal: str | None, budget: Budget) -> Rows:
    """Split lines of text into rows of cells, by the delimiter that fits them."""
    kept, comments = _without_comments([_drawn(line, budget) for line in lines])
    factors = [(n, found[1]) for n, text in kept if (found := _FACTOR.fullmatch(text))]
    if len(factors) > 1:
        raise InputError(f"line {factors[1][0]} has a second scale factor. Paste one variable.")
    kept = [(line, text) for line, text in kept if not (factors and line == factors[0][0])]
    delimiter = _delimiter([text for _, text in kept], decimal)
    rows = [Row(line, _split(text, delimiter), text) for line, text in kept]
    remarks = [Row(line, _split(text, delimiter), text) for line, text in comments]
    factor = float(factors[0][1]) if factors else 1.0
    return Rows(_with_blocks_joined(trimmed(rows)), trimmed(remarks), delimiter, factor)


def _drawn(line: str, budget: Budget) -> str:
    """Charge a line to the budget: its cells, and the numbers that a code would unpack to."""
    cells = 1 + max(map(line.count, ",;\t|")) + line.count(" ") - 2 * line.count("  ")
    budget.draw(OBJECT_BYTES * (cells + 2) + 32 * max(len(line) - 64 * cells, 0) + 2 * len(line))
    return line


def trimmed(rows: list[Row]) -> list[Row]:
    """Drop the empty rows, and the empty cells that a spreadsheet leaves on either side."""
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    rows = [row for row in rows if row.cells]
    blank = min((next(i for i, text in enumerate(row.cells) if text) for row in rows), default=0)
    return [row._replace(cells=row.cells[blank:]) for row in rows] if blank else rows


def _records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, and join those of a quoted cell that runs over several."""
    index = 0
    while index < len(lines):
        end, text = index + 1, lines[index]
        if text.count('"') % 2 and _OPEN_QUOTE.search(text):
            later = range(end, min(len(lines), index + _MOST_LINES_OF_A_CELL))
            end = next((k for k in later if lines[k].count('"') % 2), index) + 1
        yield index + 1, " ".join(lines[index:end])
        index = end


def _without_comments(lines: list[str]) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    kept, comments = [], []
    for number, line in _records(lines):
        if re.fullmatch(r'"?sep=."?|```\w*|\s*K?>>.*', line):
            continue
        if line.lstrip('"').startswith(("# ", "% ")):  # a spreadsheet may quote a comment
            line = line.lstrip('"')
        if mark := _COMMENT.search(_QUOTED.sub(lambda cell: "_" * len(cell[0]), line)):
            comments.append((number, line[mark.end() :].strip()))
            line = line[: mark.start()]
        if ("[" in line or "]" in line) and _LITERAL.fullmatch(line):
            line = re.sub(r"^\s*\w+\s*=|[\[\]]", "", line)
        if line.strip(' \t,;|"'):
            kept.append((number, with_whole_numbers(line).strip(" ")))
    return kept, comments


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """Find the delimiter from the last lines, which are data even where a title is not."""
    tail = [line for line in lines[-20:] if not re.search(r"[^\W\d_ijedIJED]{2}", line)]
    tail = tail or lines[-1:]
    bare = [_QUOTED.sub("0", line).strip(" ").rstrip(";") for line in tail]
    by_tabs, by_blanks = ({len(line.strip().split(mark)) for line in bare} for mark in ("\t", None))
    if len(by_tabs) > 1 == len(by_blanks) and not any(";" in line for line in bare):
        return " "  # tabs and spaces by turns
    for delimiter in ";\t|":
        if any(re.search(rf"[^,]{re.escape(delimiter)}.", line) for line in bare):
            return delimiter
    has_commas = any("," in line for line in bare)
    spaced = any(re.search(r"(?:^|\s)[+-]?[\d.,]++(?<=\d) +[+-]?\d", line) for line in bare)
    if decimal == "comma" and not any('"' in line for line in tail):
        return " " if spaced else ";"
    if spaced or not has_commas:
        return " " if spaced or len(lines) == 1 or any(" " in line for line in bare) else ";"
    return ","


def _split(line: str, delimiter: str) -> list[str]:
    line = line if delimiter == ";" else line.rstrip(";")
    if '"' not in line:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [cell.strip('"') for cell in line.split(delimiter)]
    return [cell.strip() for cell in cells]


def _with_blocks_joined(rows: list[Row]) -> list[Row]:
    starts = [index for index, row in enumerate(rows) if _BLOCK.fullmatch(row.text)]
    if not starts:
        return rows
    blocks = [rows[start:end] for start, end in zip(starts, [*starts[1:], len(rows)], strict=True)]
    joined = [Row(row.line, []) for row in blocks[0][1:]]
    for heading, *block in blocks:
        first, *last = map(int, re.findall(r"\d+", heading.text))
        width = max([first, *last]) - first + 1
        fits = len(block) == len(joined) > 0 and len(joined[0].cells) == first - 1
        if not fits or any(len(row.cells) != width for row in block):
            raise InputError(
                f"the block below line {heading.line} does not continue the matrix. Paste all of "
                "one variable, and nothing after it."
            )
        for whole, part in zip(joined, block, strict=True):
            whole.cells.extend(part.cells)
    return rows[: starts[0]] + joined
