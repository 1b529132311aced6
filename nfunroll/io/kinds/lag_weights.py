"""What a table means as the weights of lags."""

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.table import Meaning, Table, require_real

_WEIGHTS = {"weight", "weights", "w", "omega", "ω"}
_NOT_IN_SAMPLES = {"s", "ms", "us", "μs", "ns", "ps", "m", "cm", "mm"}


def lag_weights(table: Table, samples: int | None = None) -> Meaning:
    """Read weights from lag 0 on, or two columns of lags and weights, where other lags get 0."""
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
    """Return the column of the lags, if one is named so, and then that of the weights."""
    table = table.without_labels()
    columns = range(len(table.headers))
    weights = table.headed(_WEIGHTS)
    lags = [column for column in table.headed({"lag", "lags"}) if column not in weights]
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
