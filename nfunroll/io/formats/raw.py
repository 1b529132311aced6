"""Raw interleaved I/Q, with a file for each antenna."""

import re
from pathlib import Path

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.budget import Budget
from nfunroll.io.formats.datatypes import Datatype
from nfunroll.io.formats.raw_types import judged_type
from nfunroll.io.table import Table

# The type that each ending states. The last three state none.
ENDINGS = {
    **dict.fromkeys((".cfile", ".fc32", ".cf32"), "cf32_le"),
    **dict.fromkeys((".fc64", ".cf64"), "cf64_le"),
    **dict.fromkeys((".cs16", ".sc16"), "ci16_le"),
    **dict.fromkeys((".cs8", ".sc8"), "ci8"),
    ".cu8": "cu8",
    **dict.fromkeys((".iq", ".bin", ".raw"), None),
}


def write_raw(
    x: np.ndarray, folder: Path, ending: str, datatype: Datatype, full_scale: float | None
) -> None:
    folder.mkdir()
    for antenna, sequence in enumerate(x):
        samples = datatype.encode(sequence, full_scale)
        (folder / f"antenna_{antenna:04d}{ending}").write_bytes(samples)


def read_raw(path: Path, datatype: object, full_scale: object, budget: Budget) -> Table:
    """Read raw I/Q from a file, or from a folder's files in the order of their names' numbers."""
    paths = _files_in(path) if path.is_dir() else [path]
    contents = [budget.read(path) for path in paths]
    if len(set(map(len, contents))) > 1:
        raise InputError("its files differ in length. Keep one waveform in a folder.")
    stated = datatype or ENDINGS.get(paths[0].suffix.lower())
    name, doubts = (stated, []) if stated else judged_type(contents, paths[0])
    kind = Datatype(name)
    budget.draw(kind.growth(sum(map(len, contents))))
    samples = np.array([kind.decode(content, full_scale) for content in contents])
    return Table(samples, layout="rows", notes=(f"raw {kind.name}", *doubts))


def _files_in(folder: Path) -> list[Path]:
    """List a folder's I/Q files, without the `._` file that macOS leaves beside each copy."""
    paths = [path for path in folder.iterdir() if not path.name.startswith("._")]
    paths = [path for path in paths if path.suffix.lower() in ENDINGS]
    paths = [path for path in paths if path.suffix.lower() == ".iq"] or paths
    if not paths:
        raise InputError("it is a folder with no waveform.npy or .iq files. Name a file.")
    if len({path.suffix.lower() for path in paths}) > 1:
        raise InputError("its recordings have different endings. Keep one waveform in a folder.")
    numbered = sorted(([int(n) for n in re.findall(r"\d+", path.stem)], path) for path in paths)
    last = [numbers[-1] for numbers, _ in numbered if numbers]
    if len(last) > 1 and last != list(range(min(last[0], 1), min(last[0], 1) + len(last))):
        raise InputError("the numbers of its files have a gap. Restore the missing antenna.")
    return [path for _, path in numbered]
