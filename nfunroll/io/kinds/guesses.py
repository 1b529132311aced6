"""What real numbers are as samples, where neither the file nor the user says.

One plausible reading is taken. Where the usual one has a rival, that is a warning, and else a
question.
"""

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.table import Doubt, Table

_FULL_CIRCLE = 0.8  # of a turn: wrapped phases that span so much can hardly be anything else
_ROUGH = 0.12  # of a turn: the mean step of wrapped phases, which a sampled signal stays below


def guessed_values(table: Table, antennas: int | None) -> tuple[str, list[str]]:
    """Guess which kind of `values` a table holds, and return it with any doubts."""
    data = np.atleast_2d(table.values)
    low, high = data.min(), data.max()
    size, two_valued = max(-low, high), np.ptp(np.abs(data)) == 0
    if two_valued and size == 1:
        return _codes_or_iq(table, data, antennas)
    if low >= 0 and high <= 1 and np.isin(data, (0, 1)).all():
        raise InputError(
            "it holds only 0 and 1, which may be bits (0 as +1, 1 as −1), an on-off signal or I "
            "and Q. Say which with values=bits, values=complex or values=iq."
        )
    if data.ndim == 2 and not two_valued and (on_circle(data) or on_circle(data.T)):
        return "iq", []
    whole = np.array_equal(data, data.round())
    covariance = data.ndim == 2 and len(data) > 2 and np.array_equal(data, data.T)
    step = np.abs(np.diff(data, axis=int(np.argmax(data.shape)))).mean() if data.size > 1 else 0
    if not whole and not covariance and size <= 2 * np.pi + 1e-2 and high - low > 3:
        return "radians", _unless_wrapped(table, "radians", low, high, step, 2 * np.pi)
    # Unwrapped radians also pass 180, but in small steps; so do 8-bit words, but to 255.
    on_round_angles = whole and not (data % 15).any()
    words = whole and -128 <= low <= high <= 255 and high - low <= 255 and not on_round_angles
    if size <= 360 and 170 <= high - low <= 360 and step > 20 and not words:
        doubts = _unless_wrapped(table, "degrees", low, high, step, 360)
        return "degrees", [] if on_round_angles else doubts
    raise InputError(
        f"its real numbers, from {low:.4g} to {high:.4g}, have more than one reading, and as they "
        f"stand they are {'' if two_valued else 'not '}of constant modulus. Say what they are with "
        "values=radians, values=degrees, values=iq, values=complex (as they stand), or "
        "values=levels with levels=L."
    )


def on_circle(data: np.ndarray) -> bool:
    """Tell whether neighbouring columns are the two parts of samples of one modulus."""
    if data.shape[1] % 2 or data.size < 8:
        return False
    squares = data[:, ::2] ** 2 + data[:, 1::2] ** 2
    return bool(squares.min() > 0.98**2 * squares.max())


def _codes_or_iq(table: Table, data: np.ndarray, antennas: int | None) -> tuple[str, list[str]]:
    """Decide whether two series of ±1 are two codes, or the I and Q of one.

    In a MATLAB matrix they would be complex, were they I and Q.
    """
    is_said = table.headers or table.layout or "code" in table.remarks.lower()
    if data.ndim != 2 or min(data.shape) != 2 or antennas == 2 or is_said:
        return "complex", []
    if antennas == 1:
        return "iq", []
    doubt = "There are two readings: two ±1 codes, as taken here, or the I and Q of one. "
    return "complex", [Doubt(doubt + "Say which with values=complex or values=iq.")]


def _unless_wrapped(
    table: Table, unit: str, low: float, high: float, step: float, turn: float
) -> list[str]:
    """Doubt that numbers are phases, unless the file says so or they wander round one turn."""
    slack = 2e-3 * turn
    in_one_turn = max(-low, high) <= turn / 2 + slack or low >= -slack
    is_wrapped = in_one_turn and high - low > _FULL_CIRCLE * turn and step > _ROUGH * turn
    if is_wrapped or "phase" in table.remarks.lower():
        return []
    return [
        Doubt(
            f"There are two readings: phases in {unit}, as taken here, or the samples of a signal. "
            f"Say which with values={unit}, or with values=complex (as they stand) or values=iq."
        )
    ]
