"""The type of raw samples whose ending states none, from what their bytes would then be."""

import re
from pathlib import Path

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.formats.datatypes import Datatype
from nfunroll.io.table import Doubt

USUAL = "ci16_le"  # for .iq
_TRIED = (USUAL, "cf32_le", "cf64_le", "ci8", "cu8", "ci16_be", "cf32_be")
_LOOKED_AT = 2**16  # bytes
_CONSTANT = 0.04  # the spread of a constant modulus, with the rounding of eight bits
_FEWEST = 8  # samples that can show a constant modulus
_OUR_ROUNDING = 1e-3


def judged_type(contents: list[bytes], path: Path) -> tuple[str, list[str]]:
    """Return the type in which the files' bytes make sense, and any doubts."""
    size = len(contents[0])
    data = b"".join(content[:_LOOKED_AT] for content in contents[:16])
    whole = [name for name in _TRIED if size % Datatype(name).size == 0]
    spreads = {name: _spread(Datatype(name).decode(data)) for name in whole}
    constant = sorted((n for n in whole if spreads[n] < _CONSTANT), key=spreads.__getitem__)
    is_iq = path.suffix.lower() == ".iq"
    is_ours = re.fullmatch(r"antenna_\d{4}\.iq", path.name)
    slack = _OUR_ROUNDING if is_ours else 1e-9
    if is_iq and USUAL in constant and spreads[USUAL] <= spreads[constant[0]] + slack:
        return USUAL, []
    likely = constant or _plausible(data, whole)
    if reals := [real for name in constant if (real := _as_real(data, name))]:
        likely = [reals[0], *constant]
    elif len(constant) == 1 and size >= _FEWEST * Datatype(constant[0]).size:
        return constant[0], []
    if is_ours and not constant:
        return USUAL, []
    if is_iq and not likely:
        doubt = f"It is taken as {USUAL}, but is then of no constant modulus, so that is not sure. "
        return USUAL, [Doubt(doubt + f"Say its type, as in datatype={USUAL} or datatype=ci8.")]
    looks = f"they look like {' or '.join(likely[:3])}" if likely else "they may be of any type"
    raise InputError(
        f"its ending does not say what its samples are, and {looks}. Say which, as in "
        f"datatype={[*likely, USUAL][0]}."
    )


def _as_real(data: bytes, name: str) -> str | None:
    """Return a real type that the bytes fit too, though they have a constant modulus as `name`.

    A real carrier at a quarter of the sample rate has that in pairs, which then alternate in sign.
    """
    if name != "cf32_le" and len(data) % 8 == 0 and "cf32_le" in _plausible(data, ["cf32_le"]):
        return "rf32_le"
    samples = Datatype(name).decode(data)
    alternates = np.vdot(samples[1:], samples[:-1]).real < -0.5 * np.vdot(samples, samples).real
    return f"r{name[1:]}" if alternates else None


def _spread(samples: np.ndarray) -> float:
    """Return the modulus's spread over its largest value, without any silence at the ends."""
    with np.errstate(all="ignore"):
        modulus = np.trim_zeros(np.abs(samples))
    if len(modulus) < 2 or not np.isfinite(modulus).all() or not 1e-9 < modulus.max() < 1e9:
        return np.inf
    return float(np.ptp(modulus) / modulus.max())


def _plausible(data: bytes, names: list[str]) -> list[str]:
    """List the unusual types that the bytes speak for, if the signal may have any modulus."""
    found = []
    for name in names:
        if name.startswith("cf"):  # other bytes, taken as floats, differ by dozens of decades
            parts = np.abs(Datatype(name).decode(data).view(float))
            parts = parts[parts != 0]
            if parts.size and np.isfinite(parts).all() and 1e-9 < parts.max() < 1e9:
                found += [name] * bool(np.quantile(parts, 0.6) > 1e-4 * parts.max())
    if USUAL not in names or _are_single_bytes(data):
        sizes = {name: np.abs(Datatype(name).decode(data)).sum() for name in names if "8" in name}
        found += sorted(sizes, key=sizes.__getitem__)
    if "ci16_be" in names and data:
        little, big = (np.abs(Datatype(name).decode(data)).mean() for name in (USUAL, "ci16_be"))
        found += ["ci16_be"] * bool(big < 0.6 * little and big > 0)
    return found


def _are_single_bytes(data: bytes) -> bool:
    """Tell whether data are bytes, and not 16-bit numbers.

    The low bytes of those would be spread evenly, and be unlike the high ones.
    """
    pairs = np.frombuffer(data, np.uint8).reshape(-1, 2)
    pairs = pairs[pairs.any(1)]
    if len(pairs) < _FEWEST:
        return False
    if len(np.unique(pairs[:, 1])) <= 2:  # small numbers; or with no sign, a real signal's Q of 0
        return not pairs[:, 1].any()
    low, high = (np.bincount(part // 16, minlength=16) / len(pairs) for part in pairs.T)
    uneven, unlike = np.abs(low - 1 / 16).sum() / 2, np.abs(low - high).sum() / 2
    return bool(uneven > 0.1 + 2 / np.sqrt(len(pairs)) and unlike < 0.7 * uneven)
