"""Which way round a matrix lies, and which of its columns only count."""

from dataclasses import replace

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.table import Table

_COUNTERS = {"", "unnamed", "n", "k", "no", "nr", "id", "index", "idx"}
_COUNTERS |= {"sample", "samples", "chip", "t", "time"}
_ROW_COUNTERS = {"antenna", "element", "tx", "channel", "sequence", "cell"}


def without_counters(table: Table, by_values: bool) -> Table:
    """Drop the columns that only count the rows, known by their names or by their values."""
    if table.width < 2 or not table.lines:
        return table
    names = [(table.words(column) or [""])[0] for column in range(table.width)]
    first = table.values[:, 0]
    counts = by_values and len(first) > 3 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    counters = [0] if counts else []
    for column, name in enumerate(names if table.headers else ()):
        if name in _COUNTERS | _ROW_COUNTERS and names.count(name) == 1:
            counters += [column] if _rises_evenly(table.values[:, column].real) else []
    kept = [column for column in range(table.width) if column not in counters]
    layout = "rows" if _ROW_COUNTERS.intersection(names[c] for c in counters) else table.layout
    return replace(table.columns(kept), layout=layout) if kept else table


def lying(
    table: Table, layout: str | None, expected: tuple[int, ...] | None, what: str, rule: str
) -> tuple[np.ndarray, str]:
    """Return the values with one `what` a row, and how they lay.

    Failing all else, `rule` says whether such a matrix is `wide` or `tall`.
    """
    data = np.atleast_2d(table.values if table.values.ndim < 3 else table.values.squeeze())
    if data.ndim != 2:
        raise InputError(f"it has shape {data.shape}, but a matrix is needed. Save one slice.")
    layout = checked_layout(layout) or table.layout
    if layout is None and (data.shape[0] != data.shape[1] or data.size == 1):
        if expected in (data.shape, data.shape[::-1]):
            layout = "rows" if expected == data.shape else "columns"
        else:
            layout = "rows" if (data.shape[0] <= data.shape[1]) == (rule == "wide") else "columns"
    if layout is None:
        raise InputError(
            f"it is square, {len(data)} × {len(data)}, so {what} may be a row or a column. "
            f"Say which with layout=rows or layout=columns.{_of_modulus(data)}"
        )
    return data if layout == "rows" else data.T, f"{what} a {layout[:-1]}"


def checked_layout(layout: str | None) -> str | None:
    return layout and check.choice("layout", layout, ("rows", "columns"))


def _rises_evenly(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() and np.allclose(steps, steps[:1], rtol=1e-2, atol=0))


def _of_modulus(data: np.ndarray) -> str:
    modulus = np.abs(data)
    if not np.iscomplexobj(data) or np.ptp(modulus) <= 1e-3 * modulus.max():
        return ""
    return (
        f" Also, it is not of constant modulus ({modulus.min():.3g} to {modulus.max():.3g}), "
        "so it may be no waveform at all."
    )


def from_boresight(degrees: np.ndarray) -> np.ndarray:
    """Turn angles that run from 0° to 360° into those from −180° to 180°."""
    return np.where(degrees > 180, degrees - 360, degrees)
