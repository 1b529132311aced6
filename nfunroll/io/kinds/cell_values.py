"""What a table means as the power that is wanted in each cell of a grid."""

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.table import Meaning, Table, require_real


def cell_values(
    table: Table, unit: str | None = None, shape: tuple[int, int] | None = None
) -> Meaning:
    """Return the wanted power as (cells,) or (bins, cells).

    `shape` is the scene's (bins, cells), by which a table with the cells down its rows is
    recognised.
    """
    table = require_real(table.without_labels())
    table.require_numbers()
    in_db = bool(table.headed({"db"}))
    unit = check.choice("unit", unit or ("db" if in_db else "power"), ("power", "db"))
    values = 10 ** (table.values.clip(max=3000) / 10) if unit == "db" else table.values
    if values.min() < 0:
        raise InputError(
            "it has values below 0, but a power cannot be negative. If they are dB, set unit=db."
        )
    values = np.atleast_1d(values.squeeze())
    if shape and values.shape == tuple(shape)[::-1] and shape[0] != shape[1]:
        values, table = values.T, table.noted("with a cell a row")
    size = " × ".join(map(str, values.shape))
    return values, [f"{size} powers", *table.notes, "from dB" if unit == "db" else "as they stand"]
