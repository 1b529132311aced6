"""Sequences from the textbooks, as sets (M, N). A family that has no such set gives None."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

_LONGEST_REGISTER = 20
_BARKER = {3: "++-", 4: "++-+", 5: "+++-+", 7: "+++--+-", 11: "+++---+--+-", 13: "+++++--++-+-+"}


def candidates(count: int, samples: int) -> Iterator[tuple[str, np.ndarray]]:
    """Yield every set of that size that some family has, with the family's name."""
    root = math.isqrt(samples)
    single = {
        "Frank": frank(samples),
        "Golomb": golomb(samples),
        "a stepped chirp": stepped_chirp(samples, root),
        "a finer stepped chirp": stepped_chirp(samples, root + 1),
        "an m-sequence": m_sequence(samples),
        "Legendre": legendre(samples),
        "Barker": barker(samples),
    }
    sets = {
        "Zadoff–Chu": zadoff_chu(count, samples),
        "Kasami": kasami(count, samples) if count > 1 else None,
        "Gold": gold(count, samples) if count > 1 else None,
    }
    for name, code in single.items():
        if code is not None and count <= samples:
            shifted = [np.roll(code[0], k * samples // count) for k in range(count)]
            yield name + " at even shifts" * (count > 1), np.array(shifted)
    yield from ((name, codes) for name, codes in sets.items() if codes is not None)


def frank(samples: int) -> np.ndarray | None:
    """Return the Frank code (1, N), if N is a square."""
    root, n = math.isqrt(samples), np.arange(samples)
    code = np.exp(2j * np.pi * (n // root * (n % root)) / root)
    return code[None] if root**2 == samples else None


def golomb(samples: int) -> np.ndarray:
    n = np.arange(samples)
    return np.exp(1j * np.pi * n * (n + 1) / samples)[None]


def stepped_chirp(samples: int, dwell: int) -> np.ndarray:
    """Return Frank's code at any length: even steps of frequency, of `dwell` samples each."""
    steps = np.arange(samples) // dwell - (samples / dwell - 1) / 2
    return np.exp(2j * np.pi * np.cumsum(steps * dwell / samples))[None]


def p2(samples: int) -> np.ndarray:
    """Return Lewis and Kretschmer's P2, which is Frank's table centred along both sides."""
    side, n = round(math.sqrt(samples)), np.arange(samples)
    rows = samples / side
    row, column = n // side - (rows - 1) / 2, n % side - (side - 1) / 2
    return np.exp(2j * np.pi * row * column / rows)[None]


def legendre(samples: int) -> np.ndarray | None:
    """Return Legendre's sequence, turned by a quarter for its best merit factor.

    That of a prime below N is carried on to N.
    """
    primes = (p for p in range(samples, 2, -1) if all(p % k for k in range(2, math.isqrt(p) + 1)))
    if (prime := next(primes, None)) is None:
        return None
    signs = -np.ones(prime)
    signs[np.arange(prime) ** 2 % prime] = 1
    turn = round(prime / 4 - (samples - prime) / 2)
    return signs.take(np.arange(samples) + turn, mode="wrap")[None]


def barker(samples: int) -> np.ndarray | None:
    signs = _BARKER.get(samples)
    return None if signs is None else np.array([[1.0 if sign == "+" else -1.0 for sign in signs]])


def zadoff_chu(count: int, samples: int) -> np.ndarray | None:
    """Return Zadoff–Chu codes with the lowest roots, of either sign, that are coprime to N."""
    coprimes = [root for root in range(1, samples // 2 + 1) if math.gcd(root, samples) == 1]
    roots = [sign * root for root in coprimes for sign in (1, -1)]
    if count > len(roots):
        return None
    n = np.arange(samples)
    half_turns = np.outer(roots[:count], n * (n + samples % 2)) % (2 * samples)
    return np.exp(1j * np.pi / samples * half_turns)


def m_sequence(samples: int) -> np.ndarray | None:
    """Return a maximum-length sequence (1, N), if N is 2ⁿ − 1."""
    bits = samples.bit_length()
    if samples != 2**bits - 1 or not 2 <= bits <= _LONGEST_REGISTER:
        return None
    return 1.0 - 2 * scipy.signal.max_len_seq(bits)[0][None]


def gold(count: int, samples: int) -> np.ndarray | None:
    """Return up to N + 2 Gold codes. Where 4 divides n they are Gold-like, with the same bound."""
    bits = samples.bit_length()
    return _with_decimation(count, samples, 2 ** ((bits + 2) // 2) + 1) if bits > 2 else None


def kasami(count: int, samples: int) -> np.ndarray | None:
    """Return the small Kasami set, which has up to √(N + 1) codes where n is even."""
    bits = samples.bit_length()
    return None if bits % 2 else _with_decimation(count, samples, 2 ** (bits // 2) + 1)


def _with_decimation(count: int, samples: int, step: int) -> np.ndarray | None:
    """Return an m-sequence, and its products with every phase of its own decimation."""
    first = m_sequence(samples)
    if first is None:
        return None
    places, codes = step * np.arange(samples), {first.tobytes(): first[0]}
    for offset in range(samples):
        if len(codes) >= count:
            break
        code = first[0] * first[0].take(places + offset, mode="wrap")
        codes.setdefault(code.tobytes(), code)
    if len(codes) < count and math.gcd(step, samples) == 1:  # the decimation is an m-sequence too
        codes[b""] = first[0].take(places, mode="wrap")
    return np.array(list(codes.values())) if len(codes) == count else None
