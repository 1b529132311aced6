"""What a table means as a waveform, steering, a pattern, positions or lag weights."""

import itertools
from typing import Any

import numpy as np

from nfunroll import _checks as check
from nfunroll.errors import InputError
from nfunroll.io.samples import VALUES, as_samples, lying, without_counter
from nfunroll.io.table import Table
from nfunroll.scene.targets import Pattern

Meaning = tuple[Any, list[str]]  # the value, and what it was taken to be
_ANGLES = {"angle", "angles", "theta", "azimuth", "az", "deg", "degrees", "rad"}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}


def waveform(
    table: Table,
    values: str | None = None,
    levels: int | None = None,
    layout: str | None = None,
    shape: tuple[int, int] | None = None,
) -> Meaning:
    table = _samples(table, values, levels)
    x, lay = lying(table, _layout(layout), shape and tuple(shape), "a sequence", "wide")
    if not x.any():
        raise InputError("it is all zero. Check that it is the right file and variable.")
    return x, [f"{len(x)} × {x.shape[1]} (antennas × samples)", *table.notes, lay]


def steering(
    table: Table,
    values: str | None = None,
    layout: str | None = None,
    shape: tuple[int, int, int] | None = None,
) -> Meaning:
    """`shape` is (bins, cells, antennas), which settles the order of the axes where it can."""
    table = _samples(table, values, None)
    data = table.values
    if data.ndim < 3 or data.squeeze().ndim < 3:
        if table.headers or table.layout == "columns":  # what is named is the antennas
            layout = layout or "rows"
        data, lay = lying(table, _layout(layout), shape and tuple(shape[1:]), "a cell", "tall")
        return data, [f"{len(data)} × {data.shape[1]} (cells × antennas)", *table.notes, lay]
    orders = [
        order
        for order in itertools.permutations(range(data.ndim))
        if shape and data.transpose(order).shape == tuple(shape)
    ]
    if len(orders) > 1 and _layout(layout) != "rows":
        raise InputError(
            f"its shape {data.shape} fits (bins, cells, antennas) in more than one way. "
            "Save it in that order, and say so with layout=rows."
        )
    data = data.transpose(orders[0]) if orders else data
    return data, [f"{data.shape} (bins, cells, antennas)", *table.notes]


def pattern(
    table: Table,
    unit: str | None = None,
    angles_deg: Any = None,
    angle_unit: str | None = None,
    gain: float = 1.0,
) -> Meaning:
    table = without_counter(_real(table), by_values=False)
    table.require_finite(np.where(table.values == -np.inf, 0, table.values))
    data, notes = table.values.squeeze(), list(table.notes)
    words = [table.words(column) for column in range(len(table.headers))]
    pair = data.T if data.ndim == 2 and data.shape[1] == 2 else data
    named = [column for column, names in enumerate(words) if _ANGLES & set(names)]
    axes = [row for row in (0, 1) if pair.ndim == 2 and len(pair) == 2 and _monotonic(pair[row])]
    if named and len(words) != 2:
        raise InputError(
            f"beside its angles it has {len(words) - 1} columns, and a pattern is one. "
            "Name the two to read, as in columns=[1,2]."
        )
    if angles_deg is None and (named or axes) and pair.ndim == 2:
        row = (named or axes)[0]
        angles_deg = _degrees(pair[row], angle_unit, words[row] if words else [])
        data, words = pair[1 - row], words[1 - row : 2 - row]
    elif angles_deg is None and data.shape == (181,):
        angles_deg = np.arange(-90.0, 91)
    elif angles_deg is not None and len(check.listed("angles_deg", angles_deg)) == 2:
        angles_deg = np.linspace(*check.interval("angles_deg", angles_deg), data.size)
    if unit is None:
        stated = {"db", "dbi", "dbm", "dbw", "dbr"} & {*itertools.chain(*words)}
        unit = "db" if stated or " in db" in table.remarks.lower() else None
        if unit is None and -3 < data.min() < 0 < data.max():
            raise InputError(
                "its small negative values may be dB or a field's sign. Say unit=db or "
                "unit=amplitude."
            )
        unit = unit or ("db" if data.min() < 0 else "power")
    if check.choice("unit", unit, ("power", "amplitude", "db")) == "db":
        data = 10 ** ((data - data.max()) / 10)
    notes.append({"db": "in dB", "power": "as linear power", "amplitude": "as amplitude"}[unit])
    if angles_deg is not None:
        notes.append(f"on angles from {np.min(angles_deg):g}° to {np.max(angles_deg):g}°")
    result = Pattern(data**2 if unit == "amplitude" else data, angles_deg, gain)
    return result, [f"a pattern of {data.size} values", *notes]


def positions(table: Table, unit: str | None = None, layout: str | None = None) -> Meaning:
    table = without_counter(_real(table), by_values=table.values.shape[-1] == 4)
    table.require_finite()
    words = [table.words(column) for column in range(len(table.headers))]
    stated = {word for names in words for word in names if word in _METRES}
    stated = stated or {unit for unit in _METRES if f" in {unit} " in f"{table.remarks} "}
    if unit is None and len(stated) > 1:
        raise InputError("its columns are in different units. Convert them to one.")
    unit = check.choice("unit", unit or (stated.pop() if stated else "m"), _METRES)
    shape = table.values.shape
    if layout is None and not words and len(shape) == 2 and min(shape) > 1 and max(shape) <= 3:
        raise InputError(
            f"it is {shape[0]} × {shape[1]}, so an antenna may be a row or a column. "
            "Say which with layout=rows or layout=columns."
        )
    data, lay = lying(
        table, _layout(layout) or ("rows" if words else None), None, "an antenna", "tall"
    )
    axes = [next(("xyz".index(w) for w in names if w in ("x", "y", "z")), None) for names in words]
    if len(axes) > 1 and None not in axes and len(set(axes)) == data.shape[1]:
        data = data @ np.eye(3)[np.array(axes)]
    return data * _METRES[unit], [f"{len(data)} positions in {unit}", *table.notes, lay]


def lag_weights(table: Table, samples: int | None = None) -> Meaning:
    """A vector from lag 0, or two columns of lags and their weights, other lags getting 0."""
    _real(table).require_finite()
    data = table.values.squeeze()
    named = [c for c in range(len(table.headers)) if table.words(c)[-1:] in (["lag"], ["lags"])]
    if named and len(table.headers) == 1:
        raise InputError("it has a column of lags but none of weights. Add that column.")
    if named:
        data = table.values[:, ::-1] if named[0] else table.values
    if data.ndim < 2:
        return np.atleast_1d(data), [f"{data.size} weights, from lag 0", *table.notes]
    data = data if data.shape[-1] == 2 else data.T
    lags = data[:, 0]
    rising = (np.diff(lags) > 0).all() and lags[0] >= 0 and np.array_equal(lags, lags.round())
    if data.shape[1:] != (2,) or not rising or lags[-1] >= (samples or 10**7):
        raise InputError(
            f"it has shape {table.values.shape}. Lag weights are one column from lag 0, or two: "
            "whole lags, rising and below the number of samples, and their weights."
        )
    weights = np.zeros(samples or int(lags[-1]) + 1)
    weights[lags.astype(int)] = data[:, 1]
    return weights, [f"weights for {len(lags)} lags, named in the first column", *table.notes]


def _samples(table: Table, values: str | None, levels: int | None) -> Table:
    if levels is not None:
        values, levels = values or "levels", check.whole("levels", levels, 2)
    return as_samples(table, values and check.choice("values", values, VALUES), levels)


def _layout(layout: str | None) -> str | None:
    return layout and check.choice("layout", layout, ("rows", "columns"))


def _real(table: Table) -> Table:
    if np.iscomplexobj(table.values):
        raise InputError("it holds complex numbers where real ones are needed. Save magnitudes.")
    return table


def _monotonic(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(values) > 2 and bool((steps > 0).all() or (steps < 0).all())


def _degrees(angles: np.ndarray, unit: str | None, words: list[str]) -> np.ndarray:
    stated = [name for name in ("radians", "degrees") if any(w[:3] == name[:3] for w in words)]
    if not (unit or stated) and np.abs(angles).max() <= np.pi + 1e-2:
        raise InputError(
            f"its angles reach only {np.abs(angles).max():.3g}, so they may be radians. "
            "Say angle_unit=radians or angle_unit=degrees."
        )
    unit = check.choice("angle_unit", unit or [*stated, "degrees"][0], ("radians", "degrees"))
    angles = np.degrees(angles) if unit == "radians" else angles
    if angles.min() >= 0 and angles.max() > 91:
        raise InputError(
            f"its angles run from {angles.min():g}° to {angles.max():g}°. "
            "Measure them from boresight, so that they run from −90° to 90°."
        )
    return angles
