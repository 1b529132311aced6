""".npy and .npz. Sizes are checked first, and nothing is unpickled."""

import io
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.budget import OBJECT_BYTES, Budget
from nfunroll.io.formats.variables import Value
from nfunroll.io.table import blaming_the_file

_LONGEST_HEADER = 2**14


@blaming_the_file(".npy")
def load_npy(path: Path, budget: Budget) -> Value:
    with path.open("rb") as file:
        return _array(file, budget)


@blaming_the_file(".npz")
def load_npz(path: Path, budget: Budget) -> dict[str, np.ndarray]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                arrays[name.removesuffix(".npy")] = _array(file, budget)
    return arrays


def _array(file: IO[bytes], budget: Budget) -> np.ndarray:
    head = io.BytesIO(file.read(_LONGEST_HEADER))
    old = np.lib.format.read_magic(head) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(head)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded. Save plain numeric arrays."
        )
    budget.draw(OBJECT_BYTES + math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
