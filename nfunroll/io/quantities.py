"""What a table means as a waveform, as steering, or as lag weights."""

import itertools
import math

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.codes import unpacked
from nfunroll.io.layouts import checked_layout, lying
from nfunroll.io.samples import VALUES, as_samples
from nfunroll.io.table import Doubt, Meaning, Table, require_real

_SAME_FREQUENCY = 1e-6
_WEIGHTS = {"weight", "weights", "w", "omega", "ω"}
_NOT_IN_SAMPLES = {"s", "ms", "us", "μs", "ns", "ps", "m", "cm", "mm"}


def waveform(
    table: Table,
    values: str | None = None,
    levels: int | None = None,
    layout: str | None = None,
    shape: tuple[int, int] | None = None,
    length: int | None = None,
    carrier_hz: float | None = None,
    bandwidth_hz: float | None = None,
) -> Meaning:
    """The shape, the carrier and the bandwidth are those that a problem expects."""
    is_fixed = table.layout == "rows" or table.headers[:2] == ["I0", "Q0"]  # by the format
    values = values and check.choice("values", values, VALUES)
    if levels is not None:
        values, levels = values or "levels", check.whole("levels", levels, 2)
    length = check.optional(check.whole, "length", length, 2)
    table, values = unpacked(table, values, levels, length, shape and shape[1])
    table = as_samples(table, values, levels, shape and shape[0])
    x, lay = lying(table, layout, shape and tuple(shape), "a sequence", "wide")
    if x.shape[1] == 1 and not is_fixed:
        mend = "Check that it is the right file, and its columns, values and layout."
        raise InputError(f"read this way it has one sample, which is no waveform. {mend}")
    if not x.any():
        raise InputError("it is all zero. Check that it is the right file and variable.")
    doubts = _of_band(table, carrier_hz=carrier_hz, bandwidth_hz=bandwidth_hz)
    return x, [f"{len(x)} × {x.shape[1]} (antennas × samples)", *table.notes, lay, *doubts]


def steering(
    table: Table,
    values: str | None = None,
    layout: str | None = None,
    shape: tuple[int, int, int] | None = None,
) -> Meaning:
    """`shape` is (bins, cells, antennas), which settles the order of the axes where it can."""
    table = as_samples(table, values and check.choice("values", values, VALUES), None)
    data = table.values
    if data.ndim < 3 or data.squeeze().ndim < 3:
        if table.headers or table.layout == "columns":  # what is named is the antennas
            layout = layout or "rows"
        data, lay = lying(table, layout, shape and tuple(shape[1:]), "a cell", "tall")
        return data, [f"{len(data)} × {data.shape[1]} (cells × antennas)", *table.notes, lay]
    orders = [
        order
        for order in itertools.permutations(range(data.ndim))
        if shape and data.transpose(order).shape == tuple(shape)
    ]
    if len(orders) > 1 and checked_layout(layout) != "rows":
        raise InputError(
            f"its shape {data.shape} fits (bins, cells, antennas) in more than one way. "
            "Save it in that order, and say so with layout=rows."
        )
    data = data.transpose(orders[0]) if orders else data
    return data, [f"{data.shape} (bins, cells, antennas)", *table.notes]


def lag_weights(table: Table, samples: int | None = None) -> Meaning:
    """A vector from lag 0, or two columns of lags and their weights, other lags getting 0."""
    table, has_lags = _lag_columns(table)
    require_real(table).require_numbers()
    data = table.values if has_lags else table.values.squeeze()
    if table.headers and "db" in table.words(table.width - 1):
        data, table = data.copy(), table.noted("in dB")
        column = data[..., -1] if data.ndim == 2 else data
        column[...] = 10 ** (column / 20)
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


def _lag_columns(table: Table) -> tuple[Table, bool]:
    """The lags, if a column is named so, and then the weights."""
    table = table.without_labels()
    columns = range(len(table.headers))
    weights = [column for column in columns if _WEIGHTS.intersection(table.words(column))]
    lags = [c for c in columns if {"lag", "lags"} & {*table.words(c)} and c not in weights]
    if not lags:
        return table, False
    if unit := _NOT_IN_SAMPLES.intersection(table.words(lags[0])):
        raise InputError(f"its lags are in {unit.pop()}. Give them in whole samples.")
    weights = weights or [column for column in columns if column not in lags]
    if len(weights) != 1:
        raise InputError(
            "beside its lags it needs one column of weights. Add it, or choose with columns=[…]."
        )
    return table.columns([lags[0], *weights]), True


def _of_band(table: Table, **expected: float | None) -> list[str]:
    names = {"carrier_hz": "a carrier", "bandwidth_hz": "a sample rate"}
    return [
        Doubt(
            f"It has {names[key]} of {table.band[key]:.7g} Hz, but is taken at the problem's "
            f"{wanted:.7g} Hz. If the file is right, set the problem's band.{key} to that."
        )
        for key, wanted in expected.items()
        if wanted is not None
        and key in table.band
        and not math.isclose(table.band[key], check.positive(key, wanted), rel_tol=_SAME_FREQUENCY)
    ]
