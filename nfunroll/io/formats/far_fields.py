"""An antenna's far field over the sphere, as HFSS (.ffd) and CST (.ffs) export it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.budget import Budget

ENDINGS = (".ffd", ".ffs")
_CELL = re.compile(r"[^\s,;]+")
_CELL_WITH_A_COMMA = re.compile(r"[-+]?\d+,\d[^\s,;.]*|[^\s,;]+")
_AGAIN = "Export it again."


class FarField(NamedTuple):
    """θ is from the file's z axis, and φ from its x axis, in degrees and rising."""

    thetas: np.ndarray
    phis: np.ndarray
    fields: np.ndarray  # (frequencies, θ, φ, 2): the complex E_θ and E_φ
    frequencies_hz: list[float]  # empty where the file states none
    position_m: Sequence[float] = (0.0, 0.0, 0.0)  # of the point to which its phases refer


def parse_far_field(text: str, ending: str, budget: Budget) -> FarField:
    budget.draw(4 * len(text))  # its numbers, as floats and then as complex values
    found = _ffd(_Lines(text)) if ending == ".ffd" else _ffs(_Lines(text))
    hertz = found.frequencies_hz
    if min(hertz, default=1) <= 0 or len({*hertz}) < len(hertz):
        raise InputError(f"its frequencies are not distinct and above 0 Hz. {_AGAIN}")
    order = np.argsort(hertz or [0])
    return found._replace(fields=found.fields[order], frequencies_hz=sorted(hertz))


class _Lines:
    """The lines that are neither empty nor a comment, each taken once."""

    def __init__(self, text: str) -> None:
        lines = (line[0] for line in re.finditer(r"[^\r\n]*(?:\r\n?|\n|$)", text))
        bare = ((at, line.partition("//")[0].strip()) for at, line in enumerate(lines, 1))
        self._rest = ((at, cells, line) for at, line in bare if (cells := _CELL.findall(line)))
        self._next, self._most_rows = next(self._rest, None), len(text) // 8

    def starts_with(self, word: str) -> bool:
        return self._next is not None and self._next[1][0].lower().rstrip(":=") == word

    def numbers(self, count: int, what: str, after_a_word: bool = False) -> list[float]:
        if self._next is None:
            raise InputError(f"it ends where {what} should be. Copy it again.")
        (at, cells, line), self._next = self._next, next(self._rest, None)
        try:
            values = [float(cell) for cell in cells[after_a_word:]]
        except ValueError:
            values = []
        if len(values) > count and len(_CELL_WITH_A_COMMA.findall(line)) == count + after_a_word:
            raise InputError(f"line {at}, '{line:.60}', has a decimal comma. Use decimal points.")
        if len(values) != count or not np.isfinite(values).all():
            raise InputError(
                f"line {at} should be {what}, and is '{' '.join(cells):.60}'. {_AGAIN}"
            )
        return values

    def count(self, value: float, what: str) -> int:
        """Check a count against what the file could hold, before anything of that size is made."""
        if not (1 <= value <= self._most_rows and value.is_integer()):
            raise InputError(f"it states {value:g} {what}, which it cannot hold. Copy it again.")
        return int(value)

    def rows(self, count: int, width: int) -> np.ndarray:
        rows = np.empty((self.count(float(count), "directions"), width))
        for row in rows:
            row[:] = self.numbers(width, f"a row of {width} numbers")
        return rows

    def require_end(self) -> None:
        if self._next is not None:
            raise InputError(f"line {self._next[0]} lies beyond the rows that it states. {_AGAIN}")


def _ffd(lines: _Lines) -> FarField:
    """Parse HFSS's far field.

    Two lines give the axes. Each frequency then has a block of rows, with φ running fastest.
    """
    axes = []
    for name in "θφ":
        start, stop, count = lines.numbers(3, f"the start, stop and count of {name}")
        axes.append(np.linspace(start, stop, lines.count(count, f"values of {name}")))
    count = 1
    if lines.starts_with("frequencies"):
        count = lines.count(lines.numbers(1, "the count of frequencies", True)[0], "frequencies")
    blocks, hertz = [], []
    for _ in range(count):
        if count > 1 or lines.starts_with("frequency"):
            hertz += lines.numbers(1, "'Frequency' and its value in hertz", after_a_word=True)
        blocks.append(lines.rows(len(axes[0]) * len(axes[1]), 4).view(complex))
    lines.require_end()
    thetas, phis = (axis.argsort() for axis in axes)
    fields = np.reshape(blocks, (count, len(thetas), len(phis), 2))[:, thetas][:, :, phis]
    return FarField(axes[0][thetas], axes[1][phis], fields, hertz)


def _ffs(lines: _Lines) -> FarField:
    """Parse CST's far field.

    A header gives the frame and the frequencies. Each row of a block names its own φ and θ.
    """
    lines.numbers(1, "the format's version")
    if not lines.starts_with("farfield"):
        raise InputError("its data type is not Farfield. Export a farfield source.")
    lines.numbers(0, "the data type", after_a_word=True)
    count = lines.count(lines.numbers(1, "the count of frequencies")[0], "frequencies")
    vectors = ("its position", "its z axis", "its x axis")
    position_m, *frame = (lines.numbers(3, name) for name in vectors)
    if not np.allclose(frame, [[0, 0, 1], [1, 0, 0]], atol=1e-4):
        raise InputError("its z and x axes are not those of its model. Export it in that frame.")
    what = "three powers and a frequency"
    hertz = [[lines.numbers(1, what)[0] for _ in range(4)][-1] for _ in range(count)]
    blocks = [_ffs_block(lines) for _ in range(count)]
    lines.require_end()
    thetas, phis, _ = blocks[0]
    if not all(np.array_equal(thetas, t) and np.array_equal(phis, p) for t, p, _ in blocks):
        raise InputError(f"its frequencies have different directions. {_AGAIN}")
    return FarField(thetas, phis, np.array([fields for *_, fields in blocks]), hertz, position_m)


def _ffs_block(lines: _Lines) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    counts = [lines.count(n, "angles") for n in lines.numbers(2, "the counts of φ and θ")]
    rows = lines.rows(counts[0] * counts[1], 6)
    phis, thetas = np.unique(rows[:, 0]), np.unique(rows[:, 1])
    if [len(phis), len(thetas)] != counts or len(np.unique(rows[:, :2], axis=0)) < len(rows):
        raise InputError(f"its rows are not each pair of {counts[0]} φ and {counts[1]} θ. {_AGAIN}")
    in_order = np.ascontiguousarray(rows[np.lexsort((rows[:, 0], rows[:, 1])), 2:])
    return thetas, phis, in_order.view(complex).reshape(len(thetas), len(phis), 2)
