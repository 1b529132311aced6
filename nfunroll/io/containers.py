"""Files of named arrays: .npy, .npz and .mat. Sizes are checked first, and nothing is unpickled."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.table import require_size

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MI_COMPRESSED = 15
Arrays = dict[str, np.ndarray]


def load_npy(path: Path, max_mb: float) -> Arrays:
    with path.open("rb") as file:
        require_size(_npy_bytes(file), max_mb)
    return {"": np.load(path, allow_pickle=False)}


def load_npz(path: Path, max_mb: float) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), max_mb)
        names, total, arrays = [n for n in archive.namelist() if n.endswith(".npy")], 0, {}
        for name in names:
            with archive.open(name) as file:
                total += _npy_bytes(file)
        require_size(total, max_mb)
        for name in names:
            with archive.open(name) as file:
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(
                    file, allow_pickle=False
                )
        return arrays


def load_mat(path: Path, max_mb: float) -> Arrays:
    with path.open("rb") as file:
        head = file.read(520)
    if _HDF5 in (head[:8], head[512:]):
        return _load_hdf5(path, max_mb)
    if head.startswith(b"# Created by Octave"):
        raise InputError("it is in Octave's text format. Save it again with `save -v7`.")
    from scipy.io import loadmat, whosmat

    if head[126:128] in (b"IM", b"MI"):
        _require_inflated_size(path, "<" if head[126:128] == b"IM" else ">", max_mb)
    listing = whosmat(path)
    require_size(sum(8 * math.prod(shape) for _, shape, _ in listing), max_mb)
    content = loadmat(path)
    return dict(pair for name, _, _ in listing for pair in _fields(name, content.get(name)))


def _npy_bytes(file: IO[bytes]) -> int:
    """What the array will take as floats, from its header alone."""
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded. Save plain numeric arrays."
        )
    return math.prod(shape) * max(dtype.itemsize, 8)


def _require_inflated_size(path: Path, order: str, max_mb: float) -> None:
    """Inflate a v5 file's variables a piece at a time, only to count their bytes."""
    total = 0
    with path.open("rb") as file:
        file.seek(128)
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            data, inflater = file.read(size), zlib.decompressobj()
            for start in range(0, len(data) if kind == _MI_COMPRESSED else 0, 2**14):
                total += len(inflater.decompress(data[start : start + 2**14]))
                require_size(total, max_mb)


def _fields(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """A variable, or a struct's fields as `struct.field`."""
    if hasattr(value, "toarray"):
        yield name, value.toarray()
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif isinstance(value, np.ndarray):
        yield name, value


def _load_hdf5(path: Path, max_mb: float) -> Arrays:
    """MAT v7.3 stores the axes reversed, and complex numbers as a compound."""
    import h5py

    found = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or not item.size:
            return
        text = item.attrs.get("MATLAB_class") in (b"char", "char")
        if not (text or item.attrs.get("MATLAB_empty") or item.external or item.is_virtual):
            found[name.replace("/", ".")] = item

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        require_size(sum(d.size * max(d.dtype.itemsize, 8) for d in found.values()), max_mb)
        arrays = {name: np.asarray(dataset[()]).T for name, dataset in found.items()}
    return {
        name: a["real"] + 1j * a["imag"] if a.dtype.names == ("real", "imag") else a
        for name, a in arrays.items()
    }
