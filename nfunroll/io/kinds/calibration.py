"""What a table means as each channel's known gain and phase.

A wrong reading would steer the beam wrongly while the verdict says that all is met. So a column is
read only if every word of its header is understood, and left out only if it plainly has no bearing.
Anything else is asked about.
"""

import re
from collections.abc import Mapping

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.kinds import quantities
from nfunroll.io.kinds.quantities import terms_of
from nfunroll.io.table import (
    Meaning,
    Table,
    named_pairs,
    require_real,
    told_columns,
)

_ROLES = ("channel", "gain", "loss", "phase", "phase_lag")
_CHANNELS = {"channel", "ch", "chan", "port", "antenna", "ant", "element", "elem", "tx", "rx"}
_LEVELS = quantities.LEVELS | {"s"}  # as in S21
_PHASES = {"phase", "phi", "φ", "angle", "ang", "arg"} | quantities.ANGLE_UNITS.keys()
_CORRECTIONS = {"correction", "corr", "compensation", "coefficient", "coeff", "weight"}
_CORRECTIONS |= {f"{word}s" for word in _CORRECTIONS}
_DEVIATIONS = {"error", "err", "offset", "imbalance", "mismatch", "delta", "δ"}  # from 0 dB, or 0°
_FILLERS = {"in", "of", "measured", "meas", "relative", "rel", "normalized", "normalised", "mean"}
_FILLERS |= {"insertion", "response", "value", "output", "shift", "cal", "log"} | _CHANNELS
_NO_BEARING = {"temperature", "temp", "date", "time", "timestamp", "serial", "sn", "note", "notes"}
_NO_BEARING |= {"comment", "uncertainty", "std", "stdev", "sigma", "tolerance", "vswr", "snr"}
_NUMBERED_LABEL = re.compile(r"(\D*)(\d{1,9})(\D*)")
_REVERSALS = {"lag", "lags", "lagging", "delay", "negated", "inverted", "conjugate", "conjugated"}
_TRANSMISSION = re.compile(r"\bS_?(\d)(?!\1)\d(?!\d)", re.I)  # such as S21, but not S11
_SIGN_OR_SCALE = re.compile(r"^\s*[-−]|%")
_LARGEST_AMPLITUDE = 3  # beyond which values with no unit may be dB


def calibration(
    table: Table,
    unit: str | None = None,
    angle_unit: str | None = None,
    is_correction: bool | None = None,
    names: Mapping[str, str | int] | None = None,
) -> Meaning:
    """Return the channels' response (M,). `is_correction` says that the table holds its inverse.

    `names` gives the column of `channel`, of `gain` or `loss`, and of `phase` or `phase_lag`.
    """
    words = {word for text in (*table.headers, table.remarks) for word in terms_of(text)}
    if check.optional(check.flag, "is_correction", is_correction) is None and words & _CORRECTIONS:
        raise InputError(
            f"it mentions a {min(words & _CORRECTIONS)}, which may be the channels' response or "
            "its inverse. Say is_correction=true for the inverse, or is_correction=false."
        )
    if table.values.size == max(table.values.shape, default=1) and not table.headers:
        table = table if table.width == 1 else Table(table.values.reshape(-1, 1), notes=table.notes)
    if not table.width:
        raise InputError(f"it has shape {table.values.shape}, but needs a row for each channel.")
    told = told_columns(table, check.keys("names", names or {}, _ROLES))
    roles = _roles(table, told, has_units=bool(unit and angle_unit))
    order, notes = _order(table, roles)
    title = quantities.title_terms("\n".join([table.remarks, *_stated_in_cells(table)]))
    response = np.ones(len(order), complex)
    for role, column in roles.items():
        if role == "channel":
            continue
        (values := table.columns([column])).require_numbers()
        if role in ("gain", "loss"):
            factor, note = _amplitudes(require_real(values), role, role in told, unit, title)
        elif role in ("phase", "phase_lag"):
            factor, note = _phasors(require_real(values), role, role in told, angle_unit, title)
        else:
            continue
        response, notes = response * factor, [*notes, note]
    if parts := [column for role, column in roles.items() if role in ("i", "q", "complex")]:
        response, notes = table.values[:, parts] @ [1, 1j][: len(parts)], [*notes, "as I and Q"]
    if not np.isfinite(response).all() or not (response.all() if is_correction else response.any()):
        raise InputError("its gains are 0 or infinite. Check them, and their unit.")
    notes += table.columns(sorted(roles.values())).notes
    taken = "the inverse of its corrections" if is_correction else "the channels' response"
    response = (1 / response if is_correction else response)[order]
    return response, [f"{len(response)} channels", *notes, taken]


def _roles(table: Table, told: dict[str, int], has_units: bool) -> dict[str, int]:
    """Return the column of each quantity, and refuse a table that has others of some bearing."""
    roles = told if told.keys() - {"channel"} else told | _complex_roles(table)
    is_complex, roles, unexplained = bool(roles.keys() & {"i", "complex"}), dict(roles), []
    for column in [column for column in range(table.width) if column not in roles.values()]:
        role = _role_of(table, column)
        twins = {"gain", "loss"} if role in ("gain", "loss") else {"phase", "phase_lag"}
        if role and (is_complex or twins & told.keys()):
            continue  # it says again what another column says
        if role and twins & roles.keys():
            raise InputError(f"it has two columns for the {role}. {_say(role, table.name(column))}")
        if role:
            roles[role] = column
        elif np.isfinite(table.values[:, column]).any() and _may_have_bearing(table, column):
            unexplained.append(column)
    if not roles.keys() - {"channel"} and has_units and len(unexplained) > 1:
        *unexplained, roles["gain"], roles["phase"] = unexplained
    if not roles.keys() - {"channel"}:
        raise InputError(
            "a calibration is a row for each channel, with a gain and a phase, or one complex "
            "value. Head its columns, as in channel,gain_db,phase_deg; or say which they are with "
            "names={gain: 2, phase: 3}, and give unit and angle_unit."
        )
    for column in unexplained:
        is_constant = np.ptp(table.values[:, column].real) == 0
        is_channel = _names_channels(table, column) or _is_numbering(_numbers(table, column))
        if not (is_constant or is_channel):
            raise InputError(
                f"it is not clear what its column '{table.name(column)}' holds. "
                f"{_say('phase', table.name(column))} Or leave it out with columns=[…]."
            )
    return roles


def _complex_roles(table: Table) -> dict[str, int]:
    """Return the columns that hold the response as complex numbers, if there are such."""
    if len(pairs := named_pairs(table)) == 1:
        return {"i": pairs[0][0], "q": pairs[0][1]}
    if table.width == 1 and np.iscomplexobj(table.values):
        return {"complex": 0}
    columns = np.flatnonzero(np.nan_to_num(table.values.imag).any(0))
    return {"complex": int(columns[0])} if len(columns) == 1 else {}


def _may_have_bearing(table: Table, column: int) -> bool:
    return _NO_BEARING.isdisjoint(table.words(column))


def _names_channels(table: Table, column: int) -> bool:
    return not _CHANNELS.isdisjoint(table.words(column))


def _role_of(table: Table, column: int) -> str | None:
    """Return what a column holds, if every word of its header agrees on that."""
    header = _TRANSMISSION.sub("s", table.headers[column]) if table.headers else ""
    words = {*terms_of(_SIGN_OR_SCALE.sub(" scaled ", header))} - _FILLERS - _CORRECTIONS
    if words & _PHASES and words <= _PHASES | _DEVIATIONS | {"s"}:
        return "phase"
    allowed = _LEVELS | _DEVIATIONS if words & quantities.DECIBELS else _LEVELS
    if words & _LEVELS and words <= allowed:
        return "loss" if words & quantities.LOSSES else "gain"
    return None


def _numbers(table: Table, column: int) -> np.ndarray:
    """Return a column's numbers, or those in labels such as TX3 or C. It is NaN if it has none."""
    if np.isfinite(values := table.values[:, column].real).all():
        return values
    texts = table.texts(column)
    if texts and all(re.fullmatch("[A-Za-z]", text) for text in texts):
        return np.array([ord(text.lower()) - ord("a") for text in texts])
    labels = [found for text in texts if (found := _NUMBERED_LABEL.fullmatch(text))]
    if len(labels) < len(values) or len({(m[1].lower().strip(), m[3]) for m in labels}) > 1:
        return np.full(len(values), np.nan)
    return np.array([int(label[2]) for label in labels])


def _is_numbering(numbers: np.ndarray) -> bool:
    return numbers.min() in (0, 1) and bool((np.diff(np.sort(numbers)) == 1).all())


def _order(table: Table, roles: dict[str, int]) -> tuple[np.ndarray, list[str]]:
    """Return the rows in the order of their channels, by the columns that number or label them."""
    others = [column for column in range(table.width) if column not in roles.values()]
    others = [column for column in others if _may_have_bearing(table, column)]
    named = [column for column in others if _names_channels(table, column)]
    named = [roles["channel"]] if "channel" in roles else named
    orders = {}
    for column in named or others:
        numbers = _numbers(table, column)
        # With no column named for the channels, any that tells the rows apart may be meant so.
        if not named and len(np.unique(numbers)) < len(numbers):
            continue
        if not _is_numbering(numbers) and (named or (np.diff(numbers) < 0).any()):
            raise InputError(
                f"its column '{table.name(column)}' does not number each channel once, from 0 or "
                "1. Keep one row for each channel, of one frequency. If the rows are in the "
                "channels' order, leave that column out with columns=[…]."
            )
        orders[tuple(np.argsort(numbers))] = table.name(column)
    if len(orders) > 1:
        first, second, *_ = orders.values()
        advice = _say("channel", second)
        raise InputError(f"its columns '{first}' and '{second}' give different orders. {advice}")
    if not orders:
        _require_no_labels(table, others)
        return np.arange(len(table.values)), []
    ((order, name),) = orders.items()
    return np.array(order), [f"in the order of '{name}'"]


def _require_no_labels(table: Table, columns: list[int]) -> None:
    """Refuse a column that gives each row its own label, where the labels have no known order."""
    for column in columns:
        if len({*table.texts(column)}) == len(table.values) > 1:
            raise InputError(
                f"its column '{table.name(column)}' labels the rows, in an order that is not "
                "clear. Number them, or if they are in order leave it out with columns=[…]."
            )


def _stated_in_cells(table: Table) -> list[str]:
    """Return the cells of any column of units."""
    return [text for column in table.headed({"unit", "units"}) for text in table.texts(column)]


def _amplitudes(
    column: Table, role: str, is_told: bool, unit: str | None, title: set[str]
) -> tuple[np.ndarray, str]:
    values, words = column.values[:, 0], {*terms_of(column.name(0))}
    may_be_loss = role == "gain" and title & quantities.LOSSES and not words & quantities.GAINS
    may_be_gain = role == "loss" and values.max() <= 0 and values.any()
    if (may_be_loss or may_be_gain) and not is_told:
        raise InputError(
            f"its column '{column.name(0)}' may hold gains or losses. Say which with "
            f"names={{gain: {column.name(0)!r}}} or names={{loss: {column.name(0)!r}}}."
        )
    stated = [] if quantities.unknown_unit(column.name(0)) else _level_units(values, words, title)
    unit = _one_unit("unit", unit, stated, column, ["db", "amplitude", "power"])
    if unit != "db" and values.min() < 0:
        raise InputError("its amplitudes are below 0, so they may be dB. Say unit=db.")
    with np.errstate(all="ignore"):  # what overflows is refused afterwards
        sizes = 10 ** (values / 20) if unit == "db" else values ** (0.5 if unit == "power" else 1)
        amplitudes = 1 / sizes if role == "loss" else sizes
    return amplitudes, f"the {role} {quantities.LEVEL_UNITS[unit]}"


def _level_units(values: np.ndarray, words: set[str], title: set[str]) -> list[str]:
    """List the units that a level may have: by its header, or else by the title, or its sign."""
    own = quantities.level_units(words)
    if words & (quantities.DECIBELS | quantities.LINEAR | {"v", "mv", "w", "mw"}):
        return own
    if title & quantities.DECIBELS:
        return quantities.level_units(title)
    if not own and title & quantities.LINEAR:
        return quantities.level_units(title)
    if values.min() < 0 or "log" in words:
        return ["db"]
    return own if values.max() <= _LARGEST_AMPLITUDE or title & quantities.LINEAR else []


def _phasors(
    column: Table, role: str, is_told: bool, unit: str | None, title: set[str]
) -> tuple[np.ndarray, str]:
    values, name = column.values[:, 0], column.name(0)
    if title & _REVERSALS and not is_told:
        raise InputError(
            f"its title says '{min(title & _REVERSALS)}', so the sign of its phases is not clear. "
            f"Say names={{phase: {name!r}}} or names={{phase_lag: {name!r}}}."
        )
    stated = quantities.angle_units({*terms_of(name)}) or quantities.angle_units(title)
    if not (stated or any(word.endswith(("radians", "degrees")) for word in title)):
        stated = ["degrees"] if 2 * np.pi + 0.01 < np.abs(values).max() <= 360 else []
    stated = [] if quantities.unknown_unit(name) else stated
    unit = _one_unit("angle_unit", unit, stated, column, [*quantities.DEGREES_IN])
    radians = np.radians(values * quantities.DEGREES_IN[unit])
    return np.exp(1j * radians * (-1 if role == "phase_lag" else 1)), f"the {role} in {unit}"


def _one_unit(
    key: str, given: str | None, stated: list[str], column: Table, units: list[str]
) -> str:
    """Take the unit that the user gives, or else the one that the table states."""
    if given is None and len(stated) != 1:
        choices = " or ".join(f"{key}={name}" for name in units)
        raise InputError(f"the unit of its column '{column.name(0)}' is not clear. Say {choices}.")
    return check.choice(key, given or stated[0], units)


def _say(role: str, column: str) -> str:
    return f"Say what it is, as in names={{{role}: {column!r}}}. The names are {', '.join(_ROLES)}."
