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
from nfunroll.io.formats.variables import Value
from nfunroll.io.table import blaming_the_file, require_size

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEADER_BYTES = 128
_COMPRESSED = 15
_DEEPEST = 20  # cells and structs within each other
_NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{s}int{n}" for s in ("", "u") for n in (8, 16, 32, 64)),
}


def is_binary(path: Path) -> bool:
    """`save -ascii` and Octave write text under the same ending."""
    with path.open("rb") as file:
        head = file.read(520)
    return (
        head.startswith((b"MATLAB", b"Octave-1", b"\x1f\x8b", _HDF5)) or b"\0\0" in head or not head
    )


def load_mat(path: Path, max_mb: float) -> Value:
    with path.open("rb") as file:
        head = file.read(520)
    if _HDF5 in (head[:8], head[512:]):
        return _load_hdf5(path, max_mb)
    if head.startswith((b"Octave-1", b"\x1f\x8b")):
        raise InputError("it is in Octave's own binary format. Save it again with `save -v7`.")
    if head[126:_HEADER_BYTES] not in (b"IM", b"MI"):
        with blaming_the_file(".mat"):
            content = _loaded(path.read_bytes())
    else:
        content = {}
        for index, variable in enumerate(_each_variable(path.read_bytes(), max_mb), 1):
            content |= _loaded_or_not(variable, index)
    return {name: _plain(value, max_mb) for name, value in content.items()}


def _each_variable(data: bytes, max_mb: float) -> Iterator[bytes]:
    """A v5 file for each. Compressed ones are inflated a piece at a time, to count their bytes."""
    order = "<" if data[126:_HEADER_BYTES] == b"IM" else ">"
    at, inflated = _HEADER_BYTES, 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        element, inflater = data[at : at + 8 + size], zlib.decompressobj()
        with blaming_the_file(".mat"):
            if len(element) < 8 + size or kind not in (_COMPRESSED - 1, _COMPRESSED):
                raise EOFError("a variable is cut short")
            for start in range(8, len(element) if kind == _COMPRESSED else 0, 2**14):
                inflated += len(inflater.decompress(element[start : start + 2**14]))
                require_size(inflated, max_mb)
        yield data[:_HEADER_BYTES] + element
        at += len(element)


def _loaded(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        content = loadmat(io.BytesIO(data))
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _loaded_or_not(data: bytes, index: int) -> dict[str, Any]:
    """SciPy cannot read every class of object, which must not cost the other variables."""
    try:
        content = _loaded(data)
    except Exception as error:
        if is_out_of_memory(error):
            raise
        content = {"None": None}
    return {f"variable {index}" if name == "None" else name: v for name, v in content.items()}


def _plain(value: Any, max_mb: float) -> Value:
    if hasattr(value, "toarray"):
        require_size(8 * math.prod(value.shape), max_mb)
        return value.toarray()
    if type(value) is not np.ndarray:  # a string, a table, a function or another object
        return None
    entries = value.ravel(order="F")
    if value.dtype.names:
        fields = {name: [_plain(v, max_mb) for v in entries[name]] for name in value.dtype.names}
        return {name: each[0] if len(each) == 1 else each for name, each in fields.items()}
    return [_plain(entry, max_mb) for entry in entries] if value.dtype.hasobject else value


def _load_hdf5(path: Path, max_mb: float) -> Value:
    """MAT v7.3 stores the axes reversed, complex numbers as a compound, and cells as references."""
    import h5py

    total = 0

    def plain(item: Any, depth: int) -> Value:
        nonlocal total
        total += 8 * max(getattr(item, "size", 0) or 0, 100)
        require_size(total, max_mb)
        kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode("ascii", "replace")
        if depth > _DEEPEST or kind not in (*_NUMERIC, "cell", "struct", ""):
            return None
        if "MATLAB_sparse" in item.attrs or "MATLAB_empty" in item.attrs:
            return None
        if isinstance(item, h5py.Group):
            own = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink)]
            return {name: plain(item[name], depth + 1) for name in own if name[0] != "#"}
        if not isinstance(item, h5py.Dataset) or not item.size or item.external or item.is_virtual:
            return None
        array = np.asarray(item[()])
        if h5py.check_ref_dtype(item.dtype):
            return [plain(item.file[reference], depth + 1) for reference in array.ravel()]
        return (
            array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array
        ).T

    with blaming_the_file(".mat"), h5py.File(path, "r") as file:
        return plain(file, 0)
