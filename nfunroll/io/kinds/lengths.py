"""Units of length, as people write them."""

import re

from nfunroll._support import checks as check
from nfunroll.errors import InputError

_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "mil": 2.54e-5, "ft": 0.3048}
_METRES |= {"nm": 1e-9, "km": 1e3}
_WAVELENGTHS = {"wavelengths": 1, "half_wavelengths": 0.5, "quarter_wavelengths": 0.25}
_LAMBDA = r"(?:λ|lambdas?|lam|wave ?lengths?|wl) ?0?"
# How each is written, in lower case. Of those that start at one place, the first counts.
_SPELLINGS = {
    "half_wavelengths": rf"{_LAMBDA} ?/ ?2|(?:half(?: a)?|0[.,]5|1/2)[ *-]*{_LAMBDA}",
    "quarter_wavelengths": rf"{_LAMBDA} ?/ ?4|(?:quarter|0[.,]25)[ *-]*{_LAMBDA}",
    "wavelengths": _LAMBDA,
    "mm": r"mm|millimet(?:er|re)s?",
    "cm": r"cm|centimet(?:er|re)s?",
    "um": r"[uμ]m|microns?|micromet(?:er|re)s?",
    "m": r"m|met(?:er|re)s?",
    "in": r"inch(?:es)?|in\.?(?= *(?:$|[)\]]))|(?<=[(\[])(?:\"|′′)",
    "nm": r"nm",
    "km": r"km",
    "mil": r"mils?|thou",
    "ft": r"ft|feet|foot",
}
_UNIT = re.compile(
    rf"(?<!\w)(?:{'|'.join(f'(?P<{unit}>{text})' for unit, text in _SPELLINGS.items())})(?!\w)",
    re.M,
)
UNITS = (*_METRES, *_WAVELENGTHS)


def units_in_remarks(remarks: str) -> list[str]:
    """List the units that a title states, or else any that is of no quantity such as λ = 4 mm."""
    text = remarks.lower().replace("_", " ")
    found = [
        (match.lastgroup or "", text[: match.start()], text[match.end() :])
        for match in _UNIT.finditer(text)
    ]
    said = [unit for unit, before, _ in found if re.search(r"(\b(in|units?|of)\W+|[(\[])$", before)]
    loose = [
        unit
        for unit, before, after in found
        if unit not in ("m", "in") and not re.search(r"\d ?$", before)
        if not re.match(r" *([=:≈]|is |spac|apart|pitch)", after)
    ]
    return list(dict.fromkeys(said or loose))


def units_in(text: str) -> list[str]:
    return list(dict.fromkeys(match.lastgroup or "" for match in _UNIT.finditer(text.lower())))


def checked_unit(unit: object) -> str:
    spelled = _UNIT.fullmatch(str(unit).lower().replace("_", " ").replace("µ", "μ"))
    return check.choice("unit", spelled.lastgroup if spelled else unit, UNITS)


def in_metres(unit: str, carrier_hz: float | None, wave_speed_mps: float) -> float:
    if unit in _METRES:
        return _METRES[unit]
    if carrier_hz is None:
        raise InputError(
            f"its positions are in {unit.replace('_', ' ')}, so they need the carrier. "
            "Give it as carrier_hz=…."
        )
    speed = check.positive("wave_speed_mps", wave_speed_mps)
    return _WAVELENGTHS[unit] * speed / check.positive("carrier_hz", carrier_hz)


def without_units(text: str) -> str:
    return _UNIT.sub("", text)
