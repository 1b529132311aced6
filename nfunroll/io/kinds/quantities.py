"""The words for levels, angles and their units, which calibrations and patterns share."""

import math
import re

from nfunroll.io.cells import words_of

DECIBELS = {"db", "dbi", "dbic", "dbd", "dbm", "dbw", "dbr", "dbv", "dbc", "dbfs", "dbmv", "dbuv"}
AMPLITUDES = {"amplitude", "amp", "ampl", "voltage", "field", "v", "mv", "e", "etotal", "retotal"}
MAGNITUDES = {"magnitude", "mag", "abs", "modulus"}  # of a field, unless they are of a power
POWERS = {"power", "pwr", "w", "mw", "watt"}
GAINS = {"gain", "dir", "directivity", "grlz"}  # an antenna's are powers, a channel's may be either
LOSSES = {"attenuation", "atten", "att", "loss", "losses", "rejection", "suppression", "isolation"}
LINEAR = {"linear", "lin", "ratio"}
LEVELS = DECIBELS | AMPLITUDES | MAGNITUDES | POWERS | GAINS | LOSSES | LINEAR | {"level"}
LEVEL_UNITS = {"db": "in dB", "amplitude": "as amplitude", "power": "as linear power"}

DEGREES_IN = {"degrees": 1, "radians": 180 / math.pi, "milliradians": 0.18 / math.pi, "cycles": 360}
ANGLE_UNITS = {"deg": "degrees", "degree": "degrees", "rad": "radians", "radian": "radians"}
ANGLE_UNITS |= {"mrad": "milliradians", "milliradian": "milliradians"}
ANGLE_UNITS |= {"cycle": "cycles", "turn": "cycles"}
_KNOWN = LEVELS | ANGLE_UNITS.keys()
_FIGURE = re.compile(r"\d\s*(dB\w*|°\w?|deg\w*|m?rad\w*|m?[VW]\b|e[-+\d])", re.I)


def terms_of(text: str) -> list[str]:
    """Return a header's words, with the plurals of known ones as singulars."""
    words = words_of(re.sub("dB[a-zA-Z]*", lambda unit: f" {unit[0].lower()} ", text))
    return [word[:-1] if word.endswith("s") and word[:-1] in _KNOWN else word for word in words]


def title_terms(title: str) -> set[str]:
    """Return a title's words, but for the unit of a figure such as `3 dB` or `25 °C`."""
    return set(terms_of(_FIGURE.sub("", title)))


def level_units(words: set[str]) -> list[str]:
    """List the units of a level that some words state or imply. Several contradict each other."""
    if words & DECIBELS:
        return ["db", *["power"] * bool(words & LINEAR)]
    is_amplitude = words & AMPLITUDES or (words & MAGNITUDES and not words & (POWERS | GAINS))
    return ["amplitude"] * bool(is_amplitude) + ["power"] * bool(words & POWERS)


def angle_units(words: set[str]) -> list[str]:
    return sorted({ANGLE_UNITS[word] for word in words if word in ANGLE_UNITS})


def unknown_unit(header: str) -> str | None:
    """Return a single word in brackets that ends a header, if it is no known one."""
    found = re.search(r"(?<![a-zA-Z])[(\[] *([^\W\d_]{1,6}) *[)\]]$", header)
    return found[1] if found and not _KNOWN.intersection(terms_of(found[1])) else None
