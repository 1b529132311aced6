"""MATLAB's binary files, from v4 to v7.3. Sizes are checked first."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nfunroll.errors import InputError, is_out_of_memory
from nfunroll.io.budget import OBJECT_BYTES, Budget
from nfunroll.io.formats.variables import Value
from nfunroll.io.table import blaming_the_file

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
# For an entry of a cell, a struct, an object and a text, by the number of its class.
_ENTRY_BYTES = {1: OBJECT_BYTES, 2: OBJECT_BYTES, 3: OBJECT_BYTES, 4: 8}
_HDF5_ITEM_BYTES = 4000  # more than it holds, since each is also slow to open
_DEEPEST = 20  # cells and structs within each other
_NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{s}int{n}" for s in ("", "u") for n in (8, 16, 32, 64)),
}


def is_binary(path: Path) -> bool:
    """Tell whether a .mat is binary, since `save -ascii` and Octave write text under it."""
    with path.open("rb") as file:
        head = file.read(520)
    signatures = (b"MATLAB", b"Octave-1", b"\x1f\x8b", _HDF5)
    return head.startswith(signatures) or b"\0\0" in head or not head


def load_mat(path: Path, budget: Budget) -> Value:
    """Load the variables of a MAT file of any version, as plain values."""
    with path.open("rb") as file:
        head = file.read(520)
    if _HDF5 in (head[:8], head[512:]):
        return _load_hdf5(path, budget)
    if head.startswith((b"Octave-1", b"\x1f\x8b")):
        raise InputError("it is in Octave's own binary format. Save it again with `save -v7`.")
    if head[126:_HEADER_BYTES] not in (b"IM", b"MI"):
        with blaming_the_file(".mat"):
            content = _loaded(budget.read(path))
    else:
        content = {}
        for index, variable in enumerate(_each_variable(budget.read(path), budget), 1):
            content |= _loaded_or_not(variable, index)
    return {name: _plain(value, budget) for name, value in content.items()}


def _each_variable(data: bytes, budget: Budget) -> Iterator[bytes]:
    """Yield each variable as a v5 file of its own, inflated.

    The sizes that its arrays state are drawn on the budget first.
    """
    order = "<" if data[126:_HEADER_BYTES] == b"IM" else ">"
    with blaming_the_file(".mat"):
        for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
            if kind == _COMPRESSED:
                budget.draw(len(inflated := zlib.decompressobj().decompress(body, budget.left + 1)))
                kind, body = next(_elements(memoryview(inflated), order))
            if kind != _MATRIX:
                raise EOFError("a variable is cut short")
            _draw_entries(body, order, budget)
            yield data[:_HEADER_BYTES] + struct.pack(f"{order}II", kind, len(body)) + body


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the kind and the bytes of each data element. A small one lies within its own tag."""
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        kind, size, first = (
            (kind & 0xFFFF, kind >> 16, at + 4) if kind >> 16 else (kind, size, at + 8)
        )
        if first + size > len(data):
            raise EOFError("a variable is cut short")
        yield kind, data[first : first + size]
        at = first + size + (kind != _COMPRESSED) * (-(first + size - at) % 8)


def _draw_entries(matrix: memoryview, order: str, budget: Budget) -> None:
    """Charge a matrix's stated shapes to the budget, since SciPy allocates before it checks."""
    budget.draw(4 * OBJECT_BYTES)
    for index, (kind, body) in enumerate(_elements(matrix, order)):
        if index == 0:
            each = _ENTRY_BYTES.get(struct.unpack_from(f"{order}I", body)[0] & 0xFF, 0)
        elif index == 1 and each:
            budget.draw(each * abs(math.prod(np.frombuffer(body[:256], f"{order}i4").tolist())))
        elif kind == _MATRIX:
            _draw_entries(body, order, budget)


def _loaded(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        content = loadmat(io.BytesIO(data))
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _loaded_or_not(data: bytes, index: int) -> dict[str, Any]:
    """Load one variable, or give None for an object that SciPy cannot read."""
    try:
        content = _loaded(data)
    except Exception as error:
        if is_out_of_memory(error):
            raise
        content = {"None": None}
    return {f"variable {index}" if name == "None" else name: v for name, v in content.items()}


def _plain(value: Any, budget: Budget) -> Value:
    if hasattr(value, "toarray"):
        budget.draw(value.dtype.itemsize * math.prod(value.shape))
        return value.toarray()
    if type(value) is not np.ndarray:  # a string, a table, a function or another object
        return None
    entries = value.ravel(order="F")
    if value.dtype.names:
        fields = {name: [_plain(v, budget) for v in entries[name]] for name in value.dtype.names}
        return {name: each[0] if len(each) == 1 else each for name, each in fields.items()}
    return [_plain(entry, budget) for entry in entries] if value.dtype.hasobject else value


def _load_hdf5(path: Path, budget: Budget) -> Value:
    """MAT v7.3 stores the axes reversed, complex numbers as a compound, and cells as references."""
    import h5py

    def plain(item: Any, depth: int) -> Value:
        budget.draw(_HDF5_ITEM_BYTES)
        kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode("ascii", "replace")
        if depth > _DEEPEST or kind not in (*_NUMERIC, "cell", "struct", ""):
            return None
        if "MATLAB_sparse" in item.attrs or "MATLAB_empty" in item.attrs:
            return None
        if isinstance(item, h5py.Group):
            links = {name: item.get(name, getlink=True) for name in item}
            stored = [name for name, link in links.items() if isinstance(link, h5py.HardLink)]
            return {name: plain(item[name], depth + 1) for name in stored if name[0] != "#"}
        if not isinstance(item, h5py.Dataset) or not item.size or item.external or item.is_virtual:
            return None
        is_cell = h5py.check_ref_dtype(item.dtype)
        if not (is_cell or item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")):
            return None
        entries = max(item.size, math.prod(item.chunks or ()))  # a chunk is inflated whole
        budget.draw(entries * (_HDF5_ITEM_BYTES if is_cell else item.dtype.itemsize))
        array = np.asarray(item[()])
        if is_cell:
            return [plain(item.file[reference], depth + 1) for reference in array.ravel()]
        is_complex = array.dtype.names == ("real", "imag")
        return (array["real"] + 1j * array["imag"] if is_complex else array).T

    with blaming_the_file(".mat"), h5py.File(path, "r") as file:
        return plain(file, 0)
