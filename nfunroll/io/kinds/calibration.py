"""What a table means as each channel's known gain and phase."""

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.cells import words_of
from nfunroll.io.table import Meaning, Table, named_pairs, require_real

_CHANNELS = {"channel", "ch", "chan", "port", "antenna", "ant", "element", "tx", "index", "idx"}
_GAINS = {"gain", "amplitude", "amp", "ampl", "magnitude", "mag", "abs", "level", "db"}
_PHASES = {"phase", "angle", "arg", "deg", "degrees", "rad", "radians"}
_CORRECTIONS = {"correction", "corrections", "corr", "compensation", "coefficient", "coefficients"}
_CORRECTIONS |= {"coeff", "coeffs", "weight", "weights"}
_GAIN_UNITS = {"db": {"db"}, "amplitude": {"linear", "lin", "amplitude", "magnitude", "mag", "abs"}}
_ANGLE_UNITS = {"degrees": {"deg", "degree", "degrees"}, "radians": {"rad", "radian", "radians"}}


def calibration(
    table: Table,
    unit: str | None = None,
    angle_unit: str | None = None,
    is_correction: bool | None = None,
) -> Meaning:
    """Return the channels' response (M,). `is_correction` says that the table holds its inverse."""
    words = {word for text in (*table.headers, table.remarks) for word in words_of(text)}
    if check.optional(check.flag, "is_correction", is_correction) is None and words & _CORRECTIONS:
        raise InputError(
            f"it speaks of a {min(words & _CORRECTIONS)}, which may be the channels' response or "
            "its inverse. Say is_correction=true for the inverse, or is_correction=false."
        )
    table = _by_channel(table.without_labels())
    response, notes = _response(table, unit, angle_unit)
    if (
        not np.isfinite(response).all()
        or not response.any()
        or (is_correction and not response.all())
    ):
        raise InputError("its gains are 0 or beyond any number. Check them, and their unit.")
    taken = "the inverse of its corrections" if is_correction else "the channels' response"
    return 1 / response if is_correction else response, [f"{len(response)} channels", *notes, taken]


def _by_channel(table: Table) -> Table:
    """Sort the rows by a column that numbers them, and leave that column out."""
    columns = range(len(table.headers))
    of_values = {*table.headed(_GAINS | _PHASES), *np.ravel(named_pairs(table))}
    named = [column for column in table.headed(_CHANNELS) if column not in of_values]
    if not named or table.width < 2:
        return table
    table.columns(named[:1]).require_numbers()
    numbers = table.values[:, named[0]].real
    order = numbers.argsort()
    if numbers.min() not in (0, 1) or (np.diff(numbers[order]) != 1).any():
        raise InputError(
            f"its column '{table.name(named[0])}' does not number each channel once, from 0 or 1. "
            "Keep one row for each channel, of one frequency."
        )
    rest = table.columns([column for column in columns if column != named[0]])
    rest.columns(rest.headed(_GAINS | _PHASES) or [0]).require_numbers()
    return Table(rest.values[order], rest.headers, rest.remarks, notes=table.notes)


def _response(
    table: Table, unit: str | None, angle_unit: str | None
) -> tuple[np.ndarray, list[str]]:
    if len(pairs := named_pairs(table)) == 1:
        (table := require_real(table.columns(pairs[0]))).require_numbers()
        return table.values @ [1, 1j], [*table.notes, "as I and Q"]
    if np.iscomplexobj(table.values) and table.values.size == max(table.values.shape, default=1):
        table.require_numbers()
        return table.values.ravel(), [*table.notes, "as complex values"]
    phases = table.headed(_PHASES)
    gains = [column for column in table.headed(_GAINS) if column not in phases]
    if not (gains or phases) and table.width == 2 and unit and angle_unit:
        gains, phases = [0], [1]
    if not (gains or phases) or len(gains) > 1 or len(phases) > 1:
        raise InputError(
            "a calibration is a row for each channel, with a gain and a phase, or one complex "
            "value. Head its columns, as in channel,gain_db,phase_deg; or choose two with "
            "columns=[…], and give unit and angle_unit."
        )
    (table := require_real(table.columns(gains + phases))).require_numbers()
    response, notes = np.ones(len(table.values), complex), [*table.notes]
    if gains:
        values = table.values[:, 0]
        unit = _unit("unit", unit, _GAIN_UNITS, table.words(0), "db" if values.min() <= 0 else None)
        if unit == "amplitude" and values.min() < 0:
            raise InputError("its amplitudes are below 0, so they may be dB. Say unit=db.")
        response *= 10 ** (values.clip(max=6000) / 20) if unit == "db" else values
        notes.append("gains in dB" if unit == "db" else "gains as amplitudes")
    if phases:
        values, words = table.values[:, -1], table.words(table.width - 1)
        evident = "degrees" if np.abs(values).max() > 2 * np.pi + 0.01 else None
        angle_unit = _unit("angle_unit", angle_unit, _ANGLE_UNITS, words, evident)
        response *= np.exp(1j * (np.radians(values) if angle_unit == "degrees" else values))
        notes.append(f"phases in {angle_unit}")
    return response, notes


def _unit(
    key: str, given: str | None, units: dict[str, set[str]], words: list[str], evident: str | None
) -> str:
    """Take what the user says, or else the header, or else what the values leave possible."""
    stated = [name for name, names in units.items() if names & {*words}]
    if (unit := given or [*stated, evident][0]) is None:
        choices = " or ".join(f"{key}={name}" for name in units)
        raise InputError(
            f"its {'gains' if key == 'unit' else 'phases'} have no unit. Say {choices}."
        )
    return check.choice(key, unit, units)
