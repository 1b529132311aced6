"""What a table's columns are as complex samples."""

import re
from dataclasses import replace

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.kinds.guesses import guessed_values, on_circle
from nfunroll.io.kinds.layouts import without_counters
from nfunroll.io.table import Table, named_pairs

VALUES = ("complex", "iq", "radians", "degrees", "cycles", "bits", "hex", "levels")
_PHASES = {"phase", "phases", "angle", "arg"}
_AMPLITUDES = {"amplitude", "amp", "magnitude", "mag", "abs"}
_RADIANS = {"radians": 1, "degrees": np.pi / 180, "cycles": 2 * np.pi, "units of π": np.pi}
# "From 0 to 2π" states no unit, so these two count only as in "phase/π", "(π rad)" or "units of π".
_AS_A_UNIT = (
    r"(?:(?:units|multiples) of |phases? ?/ ?\(?|[(\[][x×*]? ?){} ?(?:rad\w*)?(?: *[)\]]| *$)"
)
_TURNS = {
    "cycles": _AS_A_UNIT.format(r"2 ?\*?(?:pi|π)") + r"|(?:[(\[]|\bin |phases? )(?:cycles|turns)\b",
    "units of π": _AS_A_UNIT.format("(?:pi|π)"),
}


def as_samples(
    table: Table, values: str | None, levels: int | None, antennas: int | None = None
) -> Table:
    """Return the same table with complex values. `antennas` is how many a problem expects."""
    if values in (None, "iq") and (pairs := named_pairs(table)):
        table = table.columns([column for pair in pairs for column in pair])
        table.require_numbers()
        if not np.iscomplexobj(table.values):
            return _from_pairs(table, are_named=True)
    table = without_counters(table.without_labels(), by_values=values != "levels")
    phases, amplitudes = _headed(table, _PHASES), _headed(table, _AMPLITUDES)
    if phases and values not in ("complex", "iq") and not np.iscomplexobj(table.values):
        return _from_phases(table, phases, amplitudes, values, levels)
    table = _without_real_asides(table)
    table.require_numbers()
    if np.iscomplexobj(table.values):
        if values not in (None, "complex"):
            raise InputError(f"it holds complex numbers, which values={values} cannot be. Omit it.")
        return _noted(table, table.values, "complex samples")
    return _from_reals(table, values, levels, antennas)


def _headed(table: Table, names: set[str]) -> list[int]:
    """Return the columns whose headers hold one of the names.

    Where spaces part the cells, a title can pass for a header. Its small words give it away.
    """
    words = [table.words(column) for column in range(len(table.headers))]
    if any(header in (["in"], ["of"], ["for"], ["the"]) for header in words):
        return []
    return table.headed(names)


def _without_real_asides(table: Table) -> Table:
    """Drop the real columns beside named complex ones, unless they are codes themselves."""
    if not (table.headers and np.iscomplexobj(table.values)):
        return table
    is_kept = table.values.imag.any(0) | (np.ptp(np.abs(table.values), axis=0) == 0)
    return table.columns(np.flatnonzero(is_kept).tolist()) if is_kept.any() else table


def _from_phases(
    table: Table, phases: list[int], amplitudes: list[int], values: str | None, levels: int | None
) -> Table:
    """Make samples of the columns that are headed as phases, with their amplitudes if any."""
    amplitudes = [column for column in amplitudes if column not in phases]
    if amplitudes and len(amplitudes) != len(phases):
        raise InputError(
            "its columns of amplitude and of phase do not pair up. Name the ones to read, as in "
            "columns=[amplitude,phase]."
        )
    table = table.columns(phases + amplitudes)
    table.require_numbers()
    count = len(phases)
    angles = replace(table, values=table.values[:, :count], headers=table.headers[:count], cells=[])
    samples = _from_reals(angles, values, levels, None)
    if not amplitudes:
        return samples
    in_db = np.array(["db" in table.words(count + column) for column in range(count)])
    sizes = table.values[:, count:]
    sizes = np.where(in_db, 10 ** (sizes.clip(max=600) / 20), sizes)
    return replace(samples, values=samples.values * sizes).noted("with their amplitudes")


def _from_reals(
    table: Table, values: str | None, levels: int | None, antennas: int | None
) -> Table:
    data, values = table.values, values or _stated(table)
    if values is None:
        values, doubts = guessed_values(table, antennas)
        table = table.noted(*doubts)
    if values == "iq":
        return _from_pairs(table, are_named=False)
    if values in _RADIANS:
        return _noted(table, np.exp(1j * _RADIANS[values] * data), f"phases in {values}")
    if values == "levels":
        if levels is None or not np.array_equal(data, data.round()):
            raise InputError("values=levels needs whole numbers, and their count as levels=L.")
        return _noted(table, np.exp(2j * np.pi * data / levels), f"indices of {levels} phases")
    if values == "complex":
        note = "a ±1 code" if (np.abs(data) == 1).all() else "the samples as they stand"
        return _noted(table, data + 0j, note)
    if values == "hex" or not np.isin(data, (0, 1)).all():
        needed = "a code in each cell" if values == "hex" else "only 0 and 1"
        raise InputError(f"values={values} needs a file of {needed}. Choose other values.")
    return _noted(table, 1 - 2 * data + 0j, "bits, 0 as +1 and 1 as −1")


def _stated(table: Table) -> str | None:
    """Return the unit of phase, or the kind of values, that the header or the title states."""
    words = " ".join(word for column in range(len(table.headers)) for word in table.words(column))
    text = "\n".join([*table.headers, table.remarks]).lower().replace("_", " ").replace("°", " deg")
    stated = [unit for unit, form in _TURNS.items() if re.search(form, text, re.M)]
    lead = r"\b(?:phases?|units?)\W+(?:(?:are )?in\W+)?"
    for unit, name in (("degrees", "deg(?:rees?|s)?"), ("radians", "rad(?:ians?|s)?")):
        is_said = re.search(rf"\b{name}\b", words) or re.search(rf"{lead}{name}\b", text)
        is_redundant = stated and unit == "radians" and stated[0] in _TURNS
        stated += [unit] if is_said and not is_redundant else []
    if len(stated) > 1:
        raise InputError(
            f"it speaks of {' and of '.join(stated)}. Say values=degrees or values=radians."
        )
    if not stated and len(table.headers) == 1 and re.search(r"\b(m?v|volts?|amplitude)\b", words):
        return "complex"
    return stated[0] if stated else None


def _noted(table: Table, samples: np.ndarray, note: str) -> Table:
    named = table.headers and samples.shape[1] > 1 and not all(map(str.isdigit, table.headers))
    # Named columns are sequences, unless there are more of them than samples.
    layout = "columns" if named and samples.shape[1] <= len(samples) else None
    return replace(table, values=samples, cells=[], layout=table.layout or layout).noted(note)


def _from_pairs(table: Table, are_named: bool) -> Table:
    data = np.atleast_2d(table.values)
    if data.ndim == 3 and data.shape[-1] == 2:
        return _noted(table, data[..., 0] + 1j * data[..., 1], "I and Q along the last axis")
    if data.shape[1:] == (1,) and not are_named:  # interleaved down one column
        data = data.T
    across = not are_named and _pairs_in_rows(data)
    data = data.T if across else data
    if data.ndim != 2 or data.shape[1] % 2:
        raise InputError(f"I and Q need an even number of columns, but it is {data.shape}.")
    samples = np.ascontiguousarray(data, float).view(complex)
    is_one_row = len(samples) == 1 < samples.shape[1] and not are_named
    layout = table.layout or ("rows" if across or is_one_row else "columns")
    note = f"I and Q in {'rows' if across else 'columns'}"
    return _noted(replace(table, headers=[], layout=layout), samples.T if across else samples, note)


def _pairs_in_rows(data: np.ndarray) -> bool:
    return len(data) % 2 == 0 and len(data) < data.shape[1] and not on_circle(data)
