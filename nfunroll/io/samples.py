"""What a table's numbers are as complex samples, and which way round they lie.

A guess is made only where the numbers allow one reading. Anything else is a question.
"""

import re
from dataclasses import replace

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.table import Table

VALUES = ("complex", "iq", "radians", "degrees", "bits", "levels")
_PARTS = {"i": 0, "re": 0, "real": 0, "inphase": 0, "q": 1, "im": 1, "imag": 1}
_PARTS |= {"imaginary": 1, "quadrature": 1}
_COUNTERS = {"", "unnamed", "n", "k", "no", "nr", "id", "index", "idx"}
_COUNTERS |= {"sample", "samples", "chip", "t", "time"}
_ROW_COUNTERS = {"antenna", "element", "tx", "channel", "sequence", "cell"}
_DESCRIPTIONS = {
    "complex": "the samples as they stand",
    "radians": "phases in radians",
    "degrees": "phases in degrees",
    "bits": "bits, 0 as +1 and 1 as −1",
}


def as_samples(table: Table, values: str | None, levels: int | None) -> Table:
    """The same table with complex values."""
    table = without_counter(table, by_values=values != "levels")
    table.require_finite()
    data, pairs = table.values, _named_pairs(table)
    if np.iscomplexobj(data):
        if values not in (None, "complex"):
            raise InputError(f"it holds complex numbers, which values={values} cannot be. Omit it.")
        return _noted(table, data, "complex samples")
    values = values or ("iq" if pairs else _stated_unit(table) or _guess(table))
    if values == "iq":
        return _from_pairs(table, pairs)
    if values == "levels":
        if levels is None or not np.array_equal(data, data.round()):
            raise InputError("values=levels needs whole numbers, and their count as levels=L.")
        return _noted(table, np.exp(2j * np.pi * data / levels), f"indices of {levels} phases")
    if values == "bits" and not np.isin(data, (0, 1)).all():
        raise InputError("values=bits needs a file of only 0 and 1. Choose other values.")
    radians = np.radians(data) if values == "degrees" else data
    samples = {"complex": data, "bits": 1 - 2 * data}.get(values, np.exp(1j * radians))
    code = values == "complex" and (np.abs(data) == 1).all()
    return _noted(table, samples.astype(complex), "a ±1 code" if code else _DESCRIPTIONS[values])


def without_counter(table: Table, by_values: bool) -> Table:
    """Without a first column that only counts the rows, as its header or its values show."""
    data = table.values
    if data.ndim != 2 or data.shape[1] < 2 or not table.lines:
        return table
    steps, name = np.diff(data[:, 0].real), (table.words(0) or [""])[0]
    rising = (steps > 0).all() and np.allclose(steps, steps[:1], rtol=1e-2, atol=0)
    counts = len(data) > 3 and data[0, 0] in (0, 1) and (steps == 1).all()
    named = bool(table.headers) and name in _COUNTERS | _ROW_COUNTERS
    twin = len(table.headers) > 1 and table.words(1)[:1] == [name]
    if not ((named and rising and not twin) or (by_values and counts)):
        return table
    table = table.columns(list(range(1, data.shape[1])), "the counting column left out")
    return replace(table, layout="rows") if name in _ROW_COUNTERS else table


def lying(
    table: Table, layout: str | None, expected: tuple[int, ...] | None, what: str, rule: str
) -> tuple[np.ndarray, str]:
    """The values with one `what` a row, and how they lay.

    Failing all else, `rule` says whether such a matrix is `wide` or `tall`.
    """
    data = np.atleast_2d(table.values if table.values.ndim < 3 else table.values.squeeze())
    if data.ndim != 2:
        raise InputError(f"it has shape {data.shape}, but a matrix is needed. Save one slice.")
    layout = layout or table.layout
    if layout is None and (data.shape[0] != data.shape[1] or data.size == 1):
        if expected in (data.shape, data.shape[::-1]):
            layout = "rows" if expected == data.shape else "columns"
        else:
            layout = "rows" if (data.shape[0] <= data.shape[1]) == (rule == "wide") else "columns"
    if layout is None:
        raise InputError(
            f"it is square, {len(data)} × {len(data)}, so {what} may be a row or a column. "
            f"Say which with layout=rows or layout=columns.{_doubt(data)}"
        )
    return data if layout == "rows" else data.T, f"{what} a {layout[:-1]}"


def _doubt(data: np.ndarray) -> str:
    modulus = np.abs(data)
    if not np.iscomplexobj(data) or np.ptp(modulus) <= 1e-3 * modulus.max():
        return ""
    return (
        f" Also, it is not of constant modulus ({modulus.min():.3g} to {modulus.max():.3g}), "
        "so it may be no waveform at all."
    )


def _noted(table: Table, samples: np.ndarray, note: str) -> Table:
    named = table.headers and samples.shape[1] > 1 and not all(map(str.isdigit, table.headers))
    # Named columns are sequences, unless there are more of them than samples.
    layout = "columns" if named and samples.shape[1] <= len(samples) else None
    return replace(table, values=samples, layout=table.layout or layout, notes=(*table.notes, note))


def _named_pairs(table: Table) -> list[tuple[int, int]]:
    """The columns headed I and Q, paired by the rest of their names."""
    found: list[dict[tuple[str, ...], list[int]]] = [{}, {}]
    for column in range(len(table.headers)):
        words = " ".join(table.words(column)).replace("in phase", "inphase").split()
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
    if spare := set(range(len(table.headers))) - {column for pair in pairs for column in pair}:
        raise InputError(
            f"its column '{table.headers[min(spare)]}' is not half of an I and Q pair. "
            "Name the columns to read, as in columns=[I,Q]."
        )
    return sorted(pairs)


def _from_pairs(table: Table, pairs: list[tuple[int, int]]) -> Table:
    data = np.atleast_2d(table.values)
    if data.ndim == 3 and data.shape[-1] == 2:
        return _noted(table, data[..., 0] + 1j * data[..., 1], "I and Q along the last axis")
    across = not pairs and _pairs_in_rows(data)
    data = data.T if across else data
    if data.ndim != 2 or data.shape[1] % 2:
        raise InputError(f"I and Q need an even number of columns, but it is {data.shape}.")
    real, imag = np.transpose(pairs) if pairs else np.arange(data.shape[1]).reshape(-1, 2).T
    samples = data[:, real] + 1j * data[:, imag]
    note = f"I and Q in {'rows' if across else 'columns'}"
    layout = table.layout or (
        "rows" if across or (len(samples) == 1 < len(real) and not pairs) else "columns"
    )
    return _noted(replace(table, headers=[], layout=layout), samples.T if across else samples, note)


def _pairs_in_rows(data: np.ndarray) -> bool:
    return len(data) % 2 == 0 and len(data) < data.shape[1] and not _on_circle(data)


def _on_circle(data: np.ndarray) -> bool:
    """Whether neighbouring columns are the two parts of samples of one modulus."""
    if data.shape[1] % 2 or data.size < 8:
        return False
    modulus = np.hypot(data[:, ::2], data[:, 1::2])
    return bool(np.ptp(modulus) < 0.02 * modulus.max())


def _stated_unit(table: Table) -> str | None:
    words = {word for column in range(len(table.headers)) for word in table.words(column)}
    amplitudes = words & {"amplitude", "amp", "magnitude", "mag", "abs"}
    if amplitudes and words & {"phase", "angle", "arg"}:
        raise InputError(
            "it has columns of amplitude beside its phases. Name the phases, as in columns=[phase]."
        )
    stated = re.findall(r"\bphases?\W+(?:(?:are )?in\W+)?(deg|rad)", table.remarks.lower())
    stated += [word[:3] for word in words if re.fullmatch(r"deg(rees?)?|rad(ians?)?", word)]
    if len(set(stated)) > 1:
        raise InputError(
            "it speaks of degrees and of radians. Say values=degrees or values=radians."
        )
    return {"deg": "degrees", "rad": "radians"}[stated[0]] if stated else None


def _guess(table: Table) -> str:
    data = np.atleast_2d(table.values)
    low, high, size = data.min(), data.max(), np.abs(data).max()
    whole = np.array_equal(data, data.round())
    if (np.abs(data) == 1).all():
        return "complex"
    if np.isin(data, (0, 1)).all():
        raise InputError(
            "it holds only 0 and 1, which may be bits (0 as +1, 1 as −1), an on-off signal or I "
            "and Q. Say which with values=bits, values=complex or values=iq."
        )
    two_valued = np.ptp(np.abs(data)) == 0
    if data.ndim == 2 and not two_valued and (_on_circle(data) or _on_circle(data.T)):
        return "iq"
    covariance = data.ndim == 2 and len(data) > 2 and np.array_equal(data, data.T)
    if not whole and not covariance and size <= 2 * np.pi + 1e-2 and high - low > 3:
        return "radians"
    # Unwrapped radians also pass 180, but in small steps; so do 8-bit words, but to 255.
    step = np.abs(np.diff(data, axis=int(np.argmax(data.shape)))).mean() if data.size > 1 else 0
    words = whole and -128 <= low <= high <= 255 and high - low <= 255 and (data % 15).any()
    if size <= 360 and 170 <= high - low <= 360 and step > 20 and not words:
        return "degrees"
    raise InputError(
        f"its real numbers, from {low:.4g} to {high:.4g}, have more than one reading, and as they "
        f"stand they are {'' if two_valued else 'not '}of constant modulus. Say what they are with "
        "values=radians, values=degrees, values=iq, values=complex (as they stand), or "
        "values=levels with levels=L."
    )
