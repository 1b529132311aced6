"""Raw interleaved I/Q, with a file for each antenna."""

import re
from pathlib import Path

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.datatypes import Datatype
from nfunroll.io.table import Doubt, Table, require_size

# The type that each ending states. The last three state none.
ENDINGS = {
    **dict.fromkeys((".cfile", ".fc32", ".cf32"), "cf32_le"),
    **dict.fromkeys((".fc64", ".cf64"), "cf64_le"),
    **dict.fromkeys((".cs16", ".sc16"), "ci16_le"),
    **dict.fromkeys((".cs8", ".sc8"), "ci8"),
    ".cu8": "cu8",
    **dict.fromkeys((".iq", ".bin", ".raw"), None),
}
_USUAL = "ci16_le"  # for .iq
_TRIED = (_USUAL, "cf32_le", "cf64_le", "ci8", "cu8", "ci16_be", "cf32_be")
_LOOKED_AT = 2**16  # bytes
_CONSTANT = 0.04  # the spread of a constant modulus, with the rounding of eight bits
_FEWEST = 8  # samples that can show a constant modulus


def write_raw(x: np.ndarray, folder: Path, ending: str, full_scale: float | None) -> None:
    datatype = Datatype(ENDINGS[ending] or _USUAL)
    folder.mkdir()
    for antenna, sequence in enumerate(x):
        (folder / f"antenna_{antenna:04d}{ending}").write_bytes(
            datatype.encode(sequence, full_scale)
        )


def read_raw(path: Path, datatype: object, full_scale: object, max_mb: float) -> Table:
    """A file, or a folder's files in the order of the numbers in their names."""
    paths = _files_in(path) if path.is_dir() else [path]
    require_size(sum(path.stat().st_size for path in paths), max_mb)
    contents = [path.read_bytes() for path in paths]
    if len(set(map(len, contents))) > 1:
        raise InputError("its files differ in length. Keep one waveform in a folder.")
    stated = datatype or ENDINGS.get(paths[0].suffix.lower())
    kind = Datatype(stated or _judged(contents, paths[0]))
    samples = np.array([kind.decode(content, full_scale) for content in contents])
    table = Table(samples, layout="rows", notes=(f"raw {kind.name}",))
    if stated or _is_ours(paths[0]) or _spread(samples[0]) < _CONSTANT:
        return table
    doubt = f"It is taken as {_USUAL}, but is then of no constant modulus, so that is not sure. "
    return table.noted(Doubt(doubt + f"Say its type, as in datatype={_USUAL} or datatype=ci8."))


def recordings_in(folder: Path) -> list[Path]:
    """macOS leaves a `._` file beside each one that it copies."""
    paths = [path for path in folder.iterdir() if not path.name.startswith("._")]
    return [path for path in paths if path.suffix.lower() in ENDINGS]


def _files_in(folder: Path) -> list[Path]:
    paths = recordings_in(folder)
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


def _judged(contents: list[bytes], path: Path) -> str:
    """The type in which the bytes make sense, where the ending states none."""
    is_iq, size = path.suffix.lower() == ".iq", len(contents[0])
    data = b"".join(content[:_LOOKED_AT] for content in contents[:16])
    whole = [name for name in _TRIED if size % Datatype(name).size == 0]
    spreads = {name: _spread(Datatype(name).decode(data)) for name in whole}
    constant = sorted(
        (name for name in whole if spreads[name] < _CONSTANT), key=spreads.__getitem__
    )
    is_usual = _USUAL in constant and spreads[_USUAL] <= spreads[constant[0]] + 1e-9
    is_ours = _is_ours(path)
    likely = constant or _plausible(data, whole)
    if is_iq and (is_usual or (is_ours and not constant) or likely in ([], [_USUAL])):
        return _USUAL
    if is_ours and _USUAL in constant and spreads[_USUAL] < 1e-3:
        return _USUAL
    if len(constant) == 1 and size >= _FEWEST * Datatype(constant[0]).size:
        return constant[0]
    looks = f"they look like {' or '.join(likely[:3])}" if likely else "they may be of any type"
    raise InputError(
        f"its ending does not say what its samples are, and {looks}. Say which, as in "
        f"datatype={[*likely, _USUAL][0]}."
    )


def _is_ours(path: Path) -> bool:
    return bool(re.fullmatch(r"antenna_\d{4}\.iq", path.name))


def _spread(samples: np.ndarray) -> float:
    """Of the modulus, over its largest, between any silences at the ends."""
    with np.errstate(all="ignore"):
        modulus = np.trim_zeros(np.abs(samples))
    if len(modulus) < 2 or not np.isfinite(modulus).all() or not 1e-9 < modulus.max() < 1e9:
        return np.inf
    return float(np.ptp(modulus) / modulus.max())


def _plausible(data: bytes, names: list[str]) -> list[str]:
    """For a signal of any modulus: the types, other than the usual, that its bytes speak for."""
    found = []
    for name in names:
        if name.startswith("cf"):  # other bytes, taken as floats, differ by dozens of decades
            parts = np.abs(Datatype(name).decode(data).view(float))
            parts = parts[parts != 0]
            if parts.size and np.isfinite(parts).all() and 1e-9 < parts.max() < 1e9:
                found += [name] * bool(np.quantile(parts, 0.6) > 1e-4 * parts.max())
    if _USUAL not in names or _are_single_bytes(data):
        sizes = {name: np.abs(Datatype(name).decode(data)).sum() for name in names if "8" in name}
        found += sorted(sizes, key=sizes.__getitem__)
    if "ci16_be" in names and data:
        little, big = (np.abs(Datatype(name).decode(data)).mean() for name in (_USUAL, "ci16_be"))
        found += ["ci16_be"] * bool(big < 0.6 * little and big > 0)
    return found


def _are_single_bytes(data: bytes) -> bool:
    """The low bytes of 16-bit numbers are spread evenly, and are unlike the high ones."""
    pairs = np.frombuffer(data, np.uint8).reshape(-1, 2)
    pairs = pairs[pairs.any(1)]
    if len(pairs) < _FEWEST:
        return False
    if len(np.unique(pairs[:, 1])) <= 2:  # small numbers; or with no sign, a real signal's Q of 0
        return not pairs[:, 1].any()
    low, high = (np.bincount(part // 16, minlength=16) / len(pairs) for part in pairs.T)
    uneven, unlike = np.abs(low - 1 / 16).sum() / 2, np.abs(low - high).sum() / 2
    return bool(uneven > 0.1 + 2 / np.sqrt(len(pairs)) and unlike < 0.7 * uneven)
