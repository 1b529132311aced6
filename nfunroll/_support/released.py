"""Settings as the first release would have written them, so that old and new ones compare.

A sweep's job is known by a hash of its config, and a training resumes only under its own recipe.
A key that is added later must change neither while it holds its default, so it is listed here.
"""

from collections.abc import Mapping
from typing import Any

_ARRAY_KEYS = ("antennas", "rows", "spacing_m", "origin", "positions_m")
# For each section of a config, the keys that a release lacks, with their defaults. "" is the top,
# and a section that has a name, as a solver's does, goes by that.
ADDED_KEYS: dict[str, dict[str, Any]] = {
    "": {
        "constructions": True,
        "early_weight": 0,
        "full_scale": None,
        "like": None,
        "drawn_array": None,
    },
    "auto": {"checkpoint": None},
    "problem": {
        "correlation": "aperiodic",
        "max_speed_mps": None,
        "doppler": None,
        "sidelobes_of": "antennas",
        "match": "each_bin",
        "nulls": None,
        "null_weight": 20,
        "chains": None,
        "shifter_levels": None,
        "receivers": dict.fromkeys((*_ARRAY_KEYS, "offset_m")),
        "tolerances": dict.fromkeys(("gain_db", "phase_deg", "delay_s", "failed", "share")),
        "require": {"sidelobes_db": None, "null_db": None, "stop_band_db": None, "gain": None},
    },
    "band": {"wave_speed_mps": None},
    "require": {"outside_db": None, "stop_band_peak_db": None},
    "read": dict.fromkeys(("length", "datatype", "full_scale", "capture")),
    "families": {"penalties": [], "move_sectors": None, "stand_ins": None},
}


def without_added_defaults(settings: Any, section: str = "") -> Any:
    """`settings`, less the added keys that hold their defaults."""
    if isinstance(settings, list):
        return [without_added_defaults(item, section) for item in settings]
    if not isinstance(settings, Mapping):
        return settings
    added = ADDED_KEYS.get(str(settings.get("name", section)), {})
    inner = {key: without_added_defaults(value, key) for key, value in settings.items()}
    return {k: v for k, v in inner.items() if k not in added or v not in (None, added[k])}
