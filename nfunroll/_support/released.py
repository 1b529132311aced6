"""Settings as the first release would have written them, so that old and new ones compare.

A sweep's job is known by a hash of its config, and a training resumes only under its own recipe.
A key that is added later must change neither while it holds its default, so it is listed here.
A problem's keys need no entry: those in conf/base/problem.yaml that are not named below are new.
"""

from collections.abc import Mapping
from typing import Any

import yaml

from nfunroll._support.resources import CONF

_ARRAY_KEYS = ("antennas", "rows", "spacing_m", "origin", "positions_m")
# The keys that each section of a problem had when it was first released. This never changes.
_FIRST_KEYS = {
    "problem": (
        *("array", "band", "steering", "wideband", "grid", "target", "cell_weights", "lags"),
        *("gamma", "scaling", "phase_levels", "sidelobe_norm", "stop_bands_hz", "stop_weight"),
    ),
    "array": _ARRAY_KEYS,
    "receivers": (*_ARRAY_KEYS, "offset_m"),
    "band": ("carrier_hz", "bandwidth_hz", "samples"),
    "grid": ("angles_deg", "ranges_m", "elevations_deg"),
    "target": ("foci", "sectors", "pattern", "values"),
    "tolerances": ("gain_db", "phase_deg", "delay_s", "failed", "share"),
    "require": ("sidelobes_db", "null_db", "stop_band_db", "gain"),
}
# The keys of metrics.json that a penalty could never be named for, beside those of requirements.
# This never grows, since a program may already have a penalty with any other name.
RESERVED_NAMES = """
    antennas samples modulus_error isl isl_bound merit_factor peak_auto peak_cross peak_auto_db
    peak_cross_db peak_sidelobe_db objective mismatch relative_mismatch wisl peak_weighted_db
    peak_cell peak_angle_deg peak_elevation_deg peak_range_m foci phase_levels phase_error_deg
    penalties correlation peak_periodic_db doppler max_speed_mps sidelobes_of mismatch_bound nulls
    peak_over_main_lobe_db min_gain_of_reachable requirements requirements_met assumed physical
    peak_outside_lag peak_outside_range_m focus_outside_lag focus_outside_range_m format_version
    results solver iterations stop_reason seconds start centre_gain tolerances chains shifter_levels
    chain_error_deg yield resolution_m windowed_floor_db saturated peak_to_average_db
    peak_elsewhere_db peak_elsewhere_angle_deg peak_elsewhere_elevation_deg peak_elsewhere_range_m
    network network_layers job seed status error
""".split()  # noqa: SIM905
# The metrics of requirements that came later. A penalty may have such a name unless it is required.
LATER_METRICS = {"out_of_band_peak_db"}
# For each section of a config, the keys that a release lacks, with their defaults. "" is the top,
# and a section that has a name, as a solver's does, goes by that.
ADDED_KEYS: dict[str, dict[str, Any]] = {
    "": {
        "constructions": True,
        "early_weight": 0,
        "full_scale": None,
        "like": None,
        "drawn_array": None,
        "false_alarm": 1e-6,
        "accumulate_grad_batches": 1,
    },
    "auto": dict.fromkeys(("checkpoint", "module", "arguments")),
    "link": dict.fromkeys(("users", "channel", "symbols", "weight", "noise", "seed", "index")),
    "quadratic": dict.fromkeys(("matrix", "vector", "maximize", "rank", "weight", "seed", "index")),
    "rho_gamma": {"loading": "bound", "learns_penalty_factor": False},
    "exact": {"gamma": None},
    "unrolled": dict.fromkeys(("module", "arguments")),
    "trainer": {"accumulate_grad_batches": 1},
    "read": dict.fromkeys(("length", "datatype", "full_scale", "capture", "shifters")),
    "families": {"penalties": [], "split": [0.8, 0.1, 0.1]}
    | dict.fromkeys(("move_sectors", "stand_ins", "draw_penalties")),
}


def without_added_defaults(settings: Any, section: str = "") -> Any:
    """Return the settings without those newer keys that hold their defaults."""
    if isinstance(settings, list):
        return [without_added_defaults(item, section) for item in settings]
    if not isinstance(settings, Mapping):
        return settings
    added = ADDED_KEYS.get(str(settings.get("name", section)), {})
    inner = {key: without_added_defaults(value, key) for key, value in settings.items()}
    return {k: v for k, v in inner.items() if k not in added or v not in (None, added[k])}


def _list_added_keys(defaults: Mapping[str, Any], section: str) -> None:
    """Enter in `ADDED_KEYS` what a section of the problem, and each within it, has gained."""
    for key, value in defaults.items():
        if isinstance(value, Mapping):
            _list_added_keys(value, key)
    added = {k: v for k, v in defaults.items() if k not in _FIRST_KEYS.get(section, ())}
    ADDED_KEYS[section] = {key: without_added_defaults(value, key) for key, value in added.items()}


_list_added_keys(yaml.safe_load((CONF / "base" / "problem.yaml").read_bytes()), "problem")
