"""The named arrays of a file, and choosing among them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from nfunroll._support.files import MARKER
from nfunroll.errors import InputError
from nfunroll.io.budget import Budget
from nfunroll.io.table import Table, named_pairs

_OURS = {"positions": "positions_m"}
# What a file holds under a name: numbers, a cell array, a struct, or None for anything else.
Value = np.ndarray | list["Value"] | dict[str, "Value"] | None


@dataclass
class Variables:
    """Numeric arrays by name. A struct's field is `s.field`, and a cell's entry `c{1}`.

    Attributes:
        stacks: the cell arrays of equally long vectors, each of which is a row.
        entries: those vectors, which can be chosen by name but are not listed.
        others: what is no number, such as a string or a table.
    """

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    stacks: set[str] = field(default_factory=set)
    entries: set[str] = field(default_factory=set)
    others: list[str] = field(default_factory=list)

    def add(self, name: str, value: Value) -> None:
        if isinstance(value, dict):
            for key, part in value.items():
                self.add(f"{name}.{key}" if name else key, part)
        elif isinstance(value, list):
            self._add_cell(name, value)
        elif value is not None and value.dtype.kind in "biufc":
            self.arrays[name] = value
        else:
            self.others.append(name)

    def _add_cell(self, name: str, entries: list[Value]) -> None:
        names = [f"{name}{{{index}}}" for index in range(1, len(entries) + 1)]
        for entry_name, entry in zip(names, entries, strict=True):
            self.add(entry_name, entry)
        vectors = [self.arrays[n].ravel() for n in names if _is_a_vector(self.arrays.get(n))]
        if len(vectors) == len(names) and len({len(vector) for vector in vectors}) == 1:
            self.arrays[name] = np.array(vectors)
            self.entries.update(names)
            self.stacks.update([name] if len(vectors[0]) > 1 else [])


def chosen(content: Value, kind: str, variable: object, budget: Budget) -> Table:
    """Pick the variable that was named, or the one that suits the kind, as a table."""
    found = Variables()
    found.add("", content)
    is_ours = MARKER in found.arrays
    if variable is None and is_ours and _OURS.get(kind, kind) in found.arrays:
        variable = _OURS.get(kind, kind)
    names = _names(found, variable)
    arrays = [np.atleast_1d(found.arrays[name]) for name in names]
    kinds = [np.dtype(complex if array.dtype.kind == "c" else float) for array in arrays]
    conversions = zip(arrays, kinds, strict=True)
    budget.draw(sum(array.size * (kind.itemsize - array.itemsize) for array, kind in conversions))
    arrays = list(map(np.asarray, arrays, kinds))
    notes = [f"variable {' and '.join(names)}"] if any(names) else []
    if variable is None and (others := [name for name in found.others if name]):
        notes.append(f"without {', '.join(others[:5])}, which is no numeric array")
    if len(names) > 1:
        return _side_by_side(names, arrays).noted(*notes)
    layout = "rows" if is_ours or names[0] in found.stacks else None
    table = Table(arrays[0], remarks=names[0], layout=layout, notes=tuple(notes))
    return replace(table, band=_band(found)) if is_ours else table


def _names(found: Variables, variable: object) -> list[str]:
    listed = [name for name in found.arrays if name not in found.entries]
    listed = [name for name in listed if found.arrays[name].size > 1] or listed
    listing = ", ".join(f"{name} {found.arrays[name].shape}" for name in listed)
    if not listed:
        raise InputError("it holds no numeric array. Save the numbers as a plain matrix.")
    if variable is None:
        if len(listed) > 1 and not _are_i_and_q(listed):
            raise InputError(
                f"it holds several variables: {listing}. Choose one with variable=NAME, or I and "
                "Q with variable=[NAME,NAME]."
            )
        return listed
    names = list(map(str, variable if isinstance(variable, list | tuple) else [variable]))
    for name in names or [""]:
        if name not in found.arrays:
            raise InputError(f"it has no numeric variable '{name}'. It holds: {listing}.")
    return names


def _are_i_and_q(names: list[str]) -> bool:
    return len(names) == 2 and bool(_pairs(names))


def _pairs(names: list[str]) -> list[tuple[int, int]]:
    try:
        return named_pairs(Table(np.empty((0, len(names))), names))
    except InputError:
        return []


def _side_by_side(names: list[str], arrays: list[np.ndarray]) -> Table:
    """Make a table whose columns are the named vectors, or whose I and Q are two matrices."""
    if all(map(_is_a_vector, arrays)) and len({array.size for array in arrays}) == 1:
        return Table(np.stack([array.ravel() for array in arrays], 1), names, " ".join(names))
    are_real = not any(map(np.iscomplexobj, arrays))
    if len(arrays) == 2 and arrays[0].shape == arrays[1].shape and are_real:
        real, imag = (_pairs(names) or [(0, 1)])[0]
        return Table(arrays[real] + 1j * arrays[imag], notes=("as I and Q",))
    described = (f"{name} {array.shape}" for name, array in zip(names, arrays, strict=True))
    shapes = " and ".join(described)
    raise InputError(
        f"{shapes} do not fit together. Name vectors of one length, or I and Q of one shape."
    )


def _is_a_vector(array: np.ndarray | None) -> bool:
    return array is not None and array.size == max(array.shape, default=1) > 0


def _band(found: Variables) -> dict[str, float]:
    """Return the carrier and the sample rate that our own .mat files state."""
    rate = "sample_rate_hz" if "sample_rate_hz" in found.arrays else "bandwidth_hz"
    names = {"carrier_hz": "carrier_hz", "bandwidth_hz": rate}
    band = {k: float(found.arrays[n].real.sum()) for k, n in names.items() if n in found.arrays}
    return {key: value for key, value in band.items() if math.isfinite(value)}
