"""What a radar's learned codes depend on, and the refusal of any other radar."""

from typing import Any

import numpy as np

from nfunroll._support.tracing import has_values
from nfunroll.errors import InputError
from nfunroll.problem import Problem, scene_of

_TRAIN = "Train one for it: `nfunroll train problem=FILE model=steered`."
_NAMES = {"positions_m": "array", "lag_weights": "zone of lags"}


def radar_of(problem: Problem) -> dict[str, Any]:
    """Describe the problem's radar in plain values. One without a scene has fewer of them."""
    keys = ("antennas", "samples", "correlation", "sidelobes_of", "match")
    radar = {key: getattr(problem, key) for key in keys}
    if (scene := scene_of(problem)) is not None:
        radar |= {"carrier_hz": scene.band.carrier_hz, "bandwidth_hz": scene.band.bandwidth_hz}
        radar["sample_rate_hz"] = scene.band.rate_hz
        radar["wave_speed_mps"] = scene.band.wave_speed_mps
        radar["max_speed_mps"] = problem.doppler * scene.band.speed_per_cycle_mps
        if has_values(positions := scene.positions_m):
            radar["positions_m"] = positions.tolist()
    if has_values(problem.lag_weights):
        radar["lag_weights"] = problem.lag_weights.tolist()
    return radar | {"doppler": problem.doppler}


def first_difference(trained: dict[str, Any], given: dict[str, Any]) -> str | None:
    """Name the first value in which the `given` radar differs, such as `samples=128`."""
    if "bandwidth_hz" in trained:  # which is its sample rate too, unless it names one
        trained = {"sample_rate_hz": trained["bandwidth_hz"]} | trained
    for key, value in given.items():
        if key in trained and not _are_alike(trained[key], value):
            return f"another {_NAMES[key]}" if key in _NAMES else f"{key}={_plain(value)}"
    return None


def require_trained_for(radar: dict[str, Any], problem: Problem) -> None:
    """Refuse a problem of another radar. `radar` is empty for an untrained network."""
    if problem.foci is None:
        raise InputError(
            "the model steered sends codes to foci, and this problem has none, or not as many in "
            "each of its batch. Give it target.foci, or use the model general."
        )
    if not radar:
        return
    if difference := first_difference(radar, radar_of(problem)):
        raise InputError(
            f"this network was trained for {_described(radar)}. This problem has {difference}. "
            + _TRAIN
        )
    if (count := len(problem.foci.gains)) not in radar["counts"]:
        raise InputError(
            f"this network was trained for {_described(radar)}. This problem has {count} foci. "
            + _TRAIN
        )


def _described(radar: dict[str, Any]) -> str:
    lags = np.flatnonzero(radar["lag_weights"])
    return (
        "{antennas} antennas and {samples} samples, {correlation}, at {carrier_hz:g} Hz with a "
        "band of {bandwidth_hz:g} Hz, up to {max_speed_mps:.4g} m/s, match={match}, "
        "sidelobes_of={sidelobes_of}, ".format(**radar)
        + f"lags {min(lags, default=0)} to {max(lags, default=0)}, and "
        + f"{' or '.join(map(str, radar['counts']))} foci"
    )


def _are_alike(one: Any, other: Any) -> bool:
    if isinstance(one, str):
        return one == other
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-6, atol=1e-9)


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:g}"
