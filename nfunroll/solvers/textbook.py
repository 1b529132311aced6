"""Sequences from the textbooks, as sets (M, N). A family that has no such set gives None."""

import math

import numpy as np
from scipy.signal import max_len_seq

_LONGEST_REGISTER = 20


def zadoff_chu(count: int, samples: int) -> np.ndarray | None:
    """With the lowest roots that share no factor with N, of either sign."""
    roots = [
        sign * r
        for r in range(1, samples // 2 + 1)
        if math.gcd(r, samples) == 1
        for sign in (1, -1)
    ]
    if count > len(roots):
        return None
    n = np.arange(samples)
    return np.exp(
        1j * np.pi / samples * (np.outer(roots[:count], n * (n + samples % 2)) % (2 * samples))
    )


def m_sequence(samples: int) -> np.ndarray | None:
    """(1, N), where N is 2ⁿ − 1."""
    bits = samples.bit_length()
    if samples != 2**bits - 1 or not 2 <= bits <= _LONGEST_REGISTER:
        return None
    return 1.0 - 2 * max_len_seq(bits)[0][None]


def gold(count: int, samples: int) -> np.ndarray | None:
    """Up to N + 1 codes. Where 4 divides n they are Gold-like, with the same bound."""
    bits = samples.bit_length()
    return _with_decimation(count, samples, 2 ** ((bits + 2) // 2) + 1) if bits > 2 else None


def kasami(count: int, samples: int) -> np.ndarray | None:
    """The small set: up to √(N + 1) codes, for an even n."""
    bits = samples.bit_length()
    return None if bits % 2 else _with_decimation(count, samples, 2 ** (bits // 2) + 1)


def _with_decimation(count: int, samples: int, step: int) -> np.ndarray | None:
    """An m-sequence, and its products with every phase of its own decimation."""
    first = m_sequence(samples)
    if first is None:
        return None
    places, codes = step * np.arange(samples), {first.tobytes(): first[0]}
    for offset in range(samples):
        if len(codes) >= count:
            break
        code = first[0] * first[0].take(places + offset, mode="wrap")
        codes.setdefault(code.tobytes(), code)
    return np.array(list(codes.values())) if len(codes) == count else None
