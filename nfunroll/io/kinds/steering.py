"""What a table means as measured steering."""

import itertools

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.kinds.layouts import checked_layout, lying
from nfunroll.io.kinds.samples import VALUES, as_samples
from nfunroll.io.table import Meaning, Table


def steering(
    table: Table,
    values: str | None = None,
    layout: str | None = None,
    shape: tuple[int, int, int] | None = None,
) -> Meaning:
    """Return the steering as (cells, antennas) or (bins, cells, antennas).

    `shape` is the scene's (bins, cells, antennas), which settles the order of the axes where it
    can.
    """
    table = as_samples(table, values and check.choice("values", values, VALUES), None)
    data = table.values
    if data.ndim < 3 or data.squeeze().ndim < 3:
        if table.headers or table.layout == "columns":  # what is named is the antennas
            layout = layout or "rows"
        data, lay = lying(table, layout, shape and tuple(shape[1:]), "a cell", "tall")
        return data, [f"{len(data)} × {data.shape[1]} (cells × antennas)", *table.notes, lay]
    all_orders = itertools.permutations(range(data.ndim))
    orders = [axes for axes in all_orders if shape and data.transpose(axes).shape == tuple(shape)]
    if len(orders) > 1 and checked_layout(layout) != "rows":
        raise InputError(
            f"its shape {data.shape} fits (bins, cells, antennas) in more than one way. "
            "Save it in that order, and say so with layout=rows."
        )
    data = data.transpose(orders[0]) if orders else data
    return data, [f"{data.shape} (bins, cells, antennas)", *table.notes]
