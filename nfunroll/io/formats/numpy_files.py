""".npy and .npz. Sizes are checked first, and nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.formats.variables import Value
from nfunroll.io.table import blaming_the_file, require_size


@blaming_the_file(".npy")
def load_npy(path: Path, max_mb: float) -> Value:
    with path.open("rb") as file:
        require_size(_bytes_as_floats(file), max_mb)
    return np.load(path, allow_pickle=False)


@blaming_the_file(".npz")
def load_npz(path: Path, max_mb: float) -> dict[str, np.ndarray]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), max_mb)
        names, total = [name for name in archive.namelist() if name.endswith(".npy")], 0
        for name in names:
            with archive.open(name) as file:
                total += _bytes_as_floats(file)
        require_size(total, max_mb)
        for name in names:
            with archive.open(name) as file:
                array = np.lib.format.read_array(file, allow_pickle=False)
            arrays[name.removesuffix(".npy")] = array
    return arrays


def _bytes_as_floats(file: IO[bytes]) -> int:
    """From its header alone."""
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded. Save plain numeric arrays."
        )
    return math.prod(shape) * max(dtype.itemsize, 8)
