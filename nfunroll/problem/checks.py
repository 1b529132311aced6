"""Checks on the arguments of `Problem`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.tracing import has_values
from nfunroll._support.types import Bands, Values
from nfunroll.errors import InputError
from nfunroll.operators.spectra import OVERSAMPLING, in_bands
from nfunroll.problem.parts import Foci, Penalty, Places
from nfunroll.problem.tensors import target_by_bin, target_energy
from nfunroll.problem.traits import uses_pattern, uses_sidelobes
from nfunroll.problem.zone import signal_count
from nfunroll.scene.steering import DelaySteering

if TYPE_CHECKING:
    from nfunroll.problem import Problem

# The keys of metrics.json and the columns of a sweep's table, which no penalty may take.
METRIC_NAMES = (
    *("antennas", "samples", "modulus_error", "isl", "isl_bound", "merit_factor"),
    *("peak_auto", "peak_cross", "peak_auto_db", "peak_cross_db", "peak_sidelobe_db"),
    *("objective", "mismatch", "relative_mismatch", "wisl", "peak_weighted_db"),
    *("peak_cell", "peak_angle_deg", "peak_elevation_deg", "peak_range_m", "foci", "min_gain"),
    *("phase_levels", "phase_error_deg", "stop_band_db", "penalties"),
    *("correlation", "peak_periodic_db", "doppler", "max_speed_mps", "sidelobes_of"),
    *("focus_sidelobes_db", "mismatch_bound", "nulls", "null_db"),
    *("peak_over_main_lobe_db", "peak_weighted_over_main_lobe_db", "min_gain_of_reachable"),
    *("requirements", "requirements_met", "assumed", "physical", "stop_band_peak_db"),
    *("peak_outside_db", "peak_outside_lag", "peak_outside_range_m"),
    *("focus_outside_db", "focus_outside_lag", "focus_outside_range_m"),
    *("format_version", "results", "solver", "iterations", "stop_reason", "seconds", "start"),
    *("centre_gain", "tolerances", "chains", "shifter_levels", "chain_error_deg"),
    *("job", "seed", "status", "error"),
)


def own_copy(name: str, values: Values) -> Tensor:
    """A copy that the caller cannot change by accident, unless it is being learned."""
    checked = check.non_negative(name, values)
    return checked if checked.requires_grad else checked.clone()


def checked_gamma(gamma: float | Tensor) -> float | Tensor:
    if not isinstance(gamma, Tensor):
        return check.number("gamma", gamma, 0, 1)
    if gamma.numel() != 1:
        raise InputError(f"gamma must be one number, not of shape {tuple(gamma.shape)}.")
    if not has_values(gamma):
        return gamma
    value = check.number("gamma", gamma.item(), 0, 1)
    return gamma if gamma.requires_grad else value


def checked_steering(steering: Values | DelaySteering) -> Tensor | DelaySteering:
    if isinstance(steering, DelaySteering):
        return steering
    steering = check.tensor("steering", steering)
    if steering.ndim not in (2, 3):
        raise InputError(
            "steering must have shape (cells, antennas) or (samples, cells, antennas), "
            f"not {tuple(steering.shape)}."
        )
    return steering.to(torch.promote_types(steering.dtype, torch.complex64)).resolve_conj()


def checked_stop_bands(bands: Bands, samples: int) -> list[tuple[float, float]]:
    bands = [check.interval("a stop band", ends) for ends in check.listed("stop_bands", bands)]
    for low, high in bands:
        if low < -0.5 or high > 0.5:
            raise InputError(
                f"the stop band [{low:g}, {high:g}] must be in cycles per sample, within ±0.5. "
                "To give it in hertz, use a Scene's stop_bands_hz."
            )
        if not in_bands([(low, high)], OVERSAMPLING * samples).any():
            raise InputError(
                f"a stop band of {high - low:.3g} of the bandwidth is too narrow for {samples} "
                "samples to resolve. Widen it, or use more samples."
            )
    if in_bands(bands, samples).all():
        raise InputError("the stop bands cover the whole band. Leave some of it to transmit on.")
    return bands


def checked_penalties(penalties: Sequence[Penalty]) -> list[Penalty]:
    listed = [penalties] if isinstance(penalties, Penalty) else check.listed("penalties", penalties)
    taken = set(METRIC_NAMES)
    for penalty in listed:
        if not isinstance(penalty, Penalty):
            raise InputError(
                f"each of penalties must be a Penalty(function, weight, name), not {penalty!r:.60}."
            )
        if penalty.name in taken:
            raise InputError(
                f"the penalty's name '{penalty.name}' is taken, by a metric or by another "
                "penalty. Give it a name of its own."
            )
        taken.add(penalty.name)
    return listed


def checked_doppler(doppler: float, max_speed_mps: float | None, samples: int) -> float:
    if max_speed_mps is not None:
        raise InputError(
            "max_speed_mps needs a carrier and a bandwidth. Give them in a band (a Scene, in "
            "Python), or give doppler, in cycles over the waveform."
        )
    doppler = check.number("doppler", doppler, 0)
    if doppler > samples / 2:
        raise InputError(
            f"a Doppler shift of {doppler:.4g} cycles over {samples} samples is beyond half the "
            "bandwidth. Give doppler in cycles over the waveform, or max_speed_mps in m/s."
        )
    return doppler


def checked_places(name: str, steering: Values | Places, problem: Problem) -> Places:
    if isinstance(steering, Places):
        return steering
    vectors = check.tensor(name, steering)
    bins, batch = vectors.shape[-3:-2], vectors.shape[:-3]
    fits = vectors.ndim > 1 and vectors.shape[-1] == problem.antennas
    if not (fits and bins in ((), (1,), (problem.samples,)) and batch in ((), problem.batch_shape)):
        raise InputError(
            f"{name} must be steering of shape (points, {problem.antennas}) or ({problem.samples}, "
            f"points, {problem.antennas}), or that for each of a batch of targets, not "
            f"{tuple(vectors.shape)}. To give angles and ranges, use a Scene."
        )
    return Places(vectors.to(torch.complex128).resolve_conj() if batch else [vectors + 0j])


def checked_foci(foci: Values | Foci, problem: Problem) -> Foci:
    if isinstance(foci, Foci):
        return foci
    steerings = checked_places("foci", foci, problem)
    count = steerings[0].shape[-2]
    return Foci(steerings, [1.0] * count, count)


def checked_waveforms(name: str, x: Values, problem: Problem) -> Tensor:
    """(…, M, N), in the problem's precision and on its device."""
    # Tensors are not read here, so that a model's forward pass never waits for the device.
    x = x if isinstance(x, Tensor) else check.tensor(name, x)
    expected = (problem.antennas, problem.samples)
    if x.shape[-2:] != expected or x.numel() == 0:
        mend = " Transpose it." if x.shape[-2:] == expected[::-1] else ""
        raise InputError(
            f"{name} must have shape (…, antennas, samples) = (…, {problem.antennas}, "
            f"{problem.samples}), not {tuple(x.shape)}.{mend}"
        )
    return x.to(problem.device, problem.dtype).resolve_conj()


def require_foci(problem: Problem) -> None:
    for key in ("match", "sidelobes_of"):
        if getattr(problem, key) == "foci" and problem.foci is None:
            raise InputError(
                f"{key}=foci needs a focus, and this problem has none. Add one to target.foci, "
                "or give a Problem of tensors the steering to it as `foci`."
            )


def require_shapes(problem: Problem) -> None:
    steering, target = problem.steering.shape, problem.target
    lag_weights, cell_weights = problem.lag_weights, problem.cell_weights
    if lag_weights.ndim != 1:
        raise InputError(f"lag_weights must have shape (N,), not {tuple(lag_weights.shape)}.")
    samples, cells, shape = len(lag_weights), steering[-2], tuple(target.shape)
    if steering[:-2] not in ((), (samples,)):
        raise InputError(
            f"steering has {steering[0]} bins but lag_weights has {samples} lags. "
            "Both must be the number of samples."
        )
    if len(shape) > 3 or shape[-2:] not in ((cells,), (1, cells), (samples, cells)):
        raise InputError(
            f"target must have shape ({cells},), ({samples}, {cells}) or (B, {samples}, "
            f"{cells}) to fit the steering and lag_weights, not {shape}."
        )
    if cell_weights is not None and cell_weights.shape != (cells,):
        raise InputError(
            f"cell_weights must have shape ({cells},), not {tuple(cell_weights.shape)}."
        )


def require_scales(problem: Problem) -> None:
    """A normalized objective divides each term by its size, so none may be empty."""
    if problem.scaling == "paper" or problem.device.type == "meta":
        return
    if (
        uses_pattern(problem)
        and problem.match != "foci"
        and has_values(energy := target_energy(problem, target_by_bin(problem).detach()))
    ):
        if not energy.isfinite().all():
            raise InputError(f"target is too large to square in {problem.dtype}. Scale it down.")
        if not energy.all():
            raise InputError(
                "target is all zero on the cells and bins that count, so the mismatch cannot "
                "be normalized. Give it a focus, or use gamma=0 or scaling=paper."
            )
    counted = problem.lag_weights if signal_count(problem) > 1 else problem.lag_weights[1:]
    if uses_sidelobes(problem) and has_values(counted) and not counted.any():
        raise InputError(
            "lag_weights weigh no sidelobe, so WISL cannot be normalized. "
            "Give some lag above 0 a weight, or use gamma=1 or scaling=paper."
        )
