"""The numbers of a file, before anyone has said what they mean."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nfunroll.errors import InputError, is_out_of_memory
from nfunroll.io.cells import BARE_HEX, is_gap, is_value, to_number, words_of
from nfunroll.io.formats.far_fields import FarField

Meaning = tuple[Any, list[str]]  # a value, and what it was taken to be

_PARTS = {"i": 0, "re": 0, "real": 0, "inphase": 0, "q": 1, "im": 1, "imag": 1}
_PARTS |= {"imaginary": 1, "quadrature": 1}


class Doubt(str):
    """A note that there was another plausible reading. The user gets it as a warning."""


@dataclass(frozen=True)
class Table:
    """A file's numbers, with whatever the file says about them.

    Attributes:
        headers: a name for each column, or none.
        remarks: the title and the comments, or a variable's name.
        lines: the line of a text file that each row is on.
        cells: the text of each, unless all are plain numbers. One that is no number is NaN.
        layout: `rows` or `columns`, where the format fixes which of them are the sequences.
        notes: the choices made in reading, to be told to the user.
        band: the `carrier_hz` and the `bandwidth_hz` that a recording states.
        far_field: the whole of such a file, whose `values` are its fields.
    """

    values: np.ndarray
    headers: list[str] = field(default_factory=list)
    remarks: str = ""
    lines: Sequence[int] = ()
    cells: list[list[str]] = field(default_factory=list)
    layout: str | None = None
    notes: tuple[str, ...] = ()
    band: dict[str, float] = field(default_factory=dict)
    far_field: FarField | None = None

    @property
    def width(self) -> int:
        return self.values.shape[1] if self.values.ndim == 2 else 0

    def noted(self, *notes: str) -> "Table":
        return replace(self, notes=(*self.notes, *notes))

    def columns(self, kept: Sequence[int]) -> "Table":
        """Keep only those columns, in that order, and note which were left out."""
        if list(kept) == list(range(self.width)):
            return self
        values = self.values[:, list(kept)]
        cells = [[row[column] for column in kept] for row in self.cells]
        if cells and not any(isinstance(to_number(c), complex) for row in cells for c in row):
            values = values.real
        headers = [self.headers[column] for column in kept] if self.headers else []
        others = [self.name(column) for column in sorted({*range(self.width)} - {*kept})]
        note = f"without the column{'s' * (len(others) > 1)} {' and '.join(others)}"
        chosen = replace(self, values=values, headers=headers, cells=cells)
        return chosen.noted(note) if others else chosen

    def rows(self, kept: np.ndarray) -> "Table":
        """Keep only the rows where `kept` is true."""
        index = np.flatnonzero(kept).tolist()
        lines = [self.lines[row] for row in index] if self.lines else ()
        cells = [self.cells[row] for row in index] if self.cells else []
        return replace(self, values=self.values[index], lines=lines, cells=cells)

    def name(self, column: int) -> str:
        return (self.headers[column] if self.headers else "") or str(column + 1)

    def words(self, column: int) -> list[str]:
        return words_of(self.headers[column]) if self.headers else []

    def headed(self, names: set[str]) -> list[int]:
        """Return the columns whose headers hold one of the names as a word."""
        return [c for c in range(len(self.headers)) if names.intersection(self.words(c))]

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.cells]

    def without_labels(self) -> "Table":
        """Drop the columns that hold words and no value."""
        kept = [column for column in range(self.width) if not self._holds_labels(column)]
        return self.columns(kept) if kept else self

    def require_numbers(self, but: np.ndarray | None = None) -> None:
        """Name the first cell that is no finite number, apart from those where `but` is true."""
        bad = ~np.isfinite(self.values)
        if not (bad := bad if but is None else bad & ~but).any():
            return
        at = np.argwhere(bad)[0]
        where = f"line {self.lines[at[0]]}" if self.lines else f"entry {at.tolist()}"
        cell = self.cells[at[0]][at[1]] if self.cells else "nan"
        if to_number(cell) is not None:
            raise InputError(f"{where} holds NaN or infinity. Replace it with a number.")
        if self.headers and not any(self.texts(at[1])):
            raise InputError(
                f"it names a column '{self.name(at[1])}' that holds no numbers. Fill it, or "
                "choose the others with columns=[…]."
            )
        what = f"'{cell:.40}', which is not a number" if cell else "an empty field"
        hint = " If it is a code in hex, give its length=N." * bool(BARE_HEX.fullmatch(cell))
        raise InputError(f"{where} has {what}. Correct it, or start the line with #.{hint}")

    def _holds_labels(self, column: int) -> bool:
        if not self.cells or not np.isnan(self.values[:, column]).all():
            return False
        given = [cell for cell in self.texts(column) if cell]
        if not given:  # a spacer
            return not self.words(column)
        return all(c[0].isalpha() and not (is_value(c) or is_gap(c)) for c in given)


def column_numbers(headers: list[str], width: int, wanted: Sequence[str]) -> list[int] | None:
    """Return the indices of the `wanted` columns, or None if one is missing.

    Each is wanted by its name, or by its number from 1.
    """
    names: dict[str, int] = {}
    for spelling in (lambda name: re.split(r" *[(\[]", name)[0].lower(), str.lower, str):
        counts = Counter(spelled := [spelling(header) for header in headers])
        names |= {name: column for column, name in enumerate(spelled) if counts[name] == 1}
    names |= {str(column + 1): column for column in range(width)}
    kept = [names.get(name, names.get(name.lower(), -1)) for name in wanted]
    return None if -1 in kept else kept


def told_columns(table: Table, names: dict[str, object]) -> dict[str, int]:
    """Return the column that the option `names` gives for each quantity."""
    columns = column_numbers(table.headers, table.width, [*map(str, names.values())])
    if columns is None:
        raise InputError(f"each of names must be one of its columns: {', '.join(table.headers)}.")
    return dict(zip(names, columns, strict=True))


def require_real(table: Table) -> Table:
    if np.iscomplexobj(table.values):
        raise InputError("it holds complex numbers where real ones are needed. Save magnitudes.")
    return table


@contextmanager
def blaming_the_file(kind: str) -> Iterator[None]:
    """Turn the errors that a format's library raises for a damaged file into a refusal."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        if is_out_of_memory(error):
            raise
        raise InputError(
            f"it is damaged, or no {kind} file ({error!s:.120}). Save or copy it again."
        ) from None


def named_pairs(table: Table) -> list[tuple[int, int]]:
    """Pair the columns headed I and Q by the rest of their names, in their numbers' order."""
    found: list[dict[tuple[str, ...], list[int]]] = [{}, {}]
    lowered = {header.lower() for header in table.headers}
    for column, header in enumerate(table.headers):
        is_joined = {f"i{header[1:].lower()}", f"q{header[1:].lower()}"} <= lowered  # as Ichannel
        words = words_of(f"{header[:1]} {header[1:]}" if is_joined else header)
        words = " ".join(words).replace("in phase", "inphase").split()
        if len(parts := {_PARTS[word] for word in words if word in _PARTS}) == 1:
            rest = tuple(word for word in words if word not in _PARTS)
            found[parts.pop()].setdefault(rest, []).append(column)
    if not (found[0] and found[1]):
        return []
    pairs = [
        pair
        for name, columns in found[0].items()
        for pair in zip(columns, found[1].get(name, []), strict=False)
    ]
    halves = {column for part in found for columns in part.values() for column in columns}
    if spare := halves - {column for pair in pairs for column in pair}:
        raise InputError(
            f"its column '{table.headers[min(spare)]}' is not half of an I and Q pair. "
            "Name the columns to read, as in columns=[I,Q]."
        )
    numbers = {i: [int(n) for n in re.findall(r"\d{1,9}", table.headers[i])] for i, _ in pairs}
    return sorted(pairs, key=lambda pair: (numbers[pair[0]] * all(numbers.values()), pair))
