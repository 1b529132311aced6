"""What a table means as a channel, its symbols or a quadratic form: a matrix, or a set of them."""

from nfunroll.errors import InputError
from nfunroll.io.kinds.samples import as_samples
from nfunroll.io.table import Meaning, Table


def matrices(table: Table, widths: list[int] | None = None) -> Meaning:
    """Return a matrix as it is stored, or a set of them as (count, rows, columns).

    `widths` are the numbers of columns that would fit. They show where a set has its
    matrices along the last axis, as MATLAB keeps them.
    """
    if table.headers:  # which may name the real and the imaginary parts
        table = as_samples(table, None, None)
    table.require_numbers()
    data, notes, fitting = table.values, [*table.notes], widths or ()
    if data.ndim > 3:
        raise InputError(f"its shape is {data.shape}. Save one matrix, or a set of them in 3 axes.")
    if data.ndim == 3 and data.shape[1] in fitting and data.shape[2] not in fitting:
        data, notes = data.transpose(2, 0, 1), [*notes, "with the set along the last axis"]
    return data, [" × ".join(map(str, data.shape)), *notes]
