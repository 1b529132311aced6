"""Checks on the arguments of `Problem`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.released import LATER_METRICS, RESERVED_NAMES
from nfunroll._support.tracing import has_values
from nfunroll._support.types import Bands, Values
from nfunroll.errors import InputError, warn
from nfunroll.operators.phases import is_off_circle
from nfunroll.operators.spectra import OVERSAMPLING, in_bands
from nfunroll.problem.parts import Foci, Places
from nfunroll.problem.penalties import AnyPenalty, batched_tensors, tensors_of
from nfunroll.problem.requirements import REQUIREMENTS
from nfunroll.problem.tensors import target_by_bin, target_energy, trial_waveform
from nfunroll.problem.traits import beyond_band, depends_on_range, uses_pattern, uses_sidelobes
from nfunroll.problem.zone import signal_count
from nfunroll.scene.bin_order import checked_order, in_fft_order, order_concerns
from nfunroll.scene.steering import DelaySteering
from nfunroll.scene.tolerances import ERRORS, Tolerances

if TYPE_CHECKING:
    from nfunroll.problem import Problem

_AXES_OF_BINS = {"steering": -3, "target": -2, "foci": -3, "nulls": -3}
# No penalty may take the name of a requirement's metric, or that of one of the other keys of
# metrics.json and of a sweep's table.
METRIC_NAMES = {
    *(requirement.metric for requirement in REQUIREMENTS.values()),
    *filter(None, (requirement.metric_at_foci for requirement in REQUIREMENTS.values())),
    *RESERVED_NAMES,
}


def checked_gamma(name: str, gamma: float | Values) -> float | Tensor:
    """Return one number, a tensor that is being learned, or (B,) with one for each problem."""
    if not isinstance(gamma, Tensor | np.ndarray | list | tuple):
        return check.number(name, gamma, 0, 1)
    values = check.real(name, gamma)
    if values.numel() > 1 and values.ndim > 1:
        raise InputError(
            f"gamma must be one number, or one for each problem of a batch, not of shape "
            f"{tuple(values.shape)}."
        )
    if not has_values(values):
        return values
    lowest, _ = (check.number(name, end.item(), 0, 1) for end in torch.aminmax(values.detach()))
    return values if values.requires_grad or values.numel() > 1 else lowest


def batched_target(problem: Problem) -> Tensor:
    """Return the target as a batch, where γ, a penalty's data or a reference makes one."""
    gamma, reference = problem.gamma, problem.similar_to
    sizes = dict(zip(["the target"], problem.batch_shape, strict=False))
    if isinstance(gamma, Tensor) and gamma.numel() > 1:
        sizes["gamma"] = len(gamma)
    if reference is not None and reference.ndim == 3:
        sizes["similar_to"] = len(reference)
    for penalty in problem.penalties:
        tensors = tensors_of(penalty)
        for key in batched_tensors(penalty, trial_waveform(problem), [*sizes.values()]):
            sizes[f"the {key} of '{penalty.name}'"] = len(tensors[key])
    if not sizes.keys() - {"the target"}:
        return problem.target
    largest = max(sizes, key=sizes.__getitem__)
    for what, size in sizes.items():
        if size not in (1, sizes[largest]):
            raise InputError(
                f"{what} is a batch of {size}, but {largest} is a batch of {sizes[largest]}. Give "
                "each one for all the problems, or one for each."
            )
    return torch.atleast_2d(problem.target).expand(sizes[largest], -1, -1)


def with_bins_in_order(arguments: dict[str, Any], order: str | None) -> dict[str, Any]:
    """Put the bins of the tensors in the FFT's order, and warn of any that look otherwise."""
    tensors = {
        name: check.tensor(name, arguments[name])
        for name in _AXES_OF_BINS
        if not isinstance(arguments.get(name), DelaySteering | Foci | Places | None)
    }
    by_bin = {name: t for name, t in tensors.items() if t.ndim >= -_AXES_OF_BINS[name]}
    order = checked_order(order, has_bins=bool(by_bin))
    for name, values in by_bin.items():
        by_bin[name] = in_fft_order(values, order, _AXES_OF_BINS[name])
        if name == "steering" or (name == "target" and order is None):
            for concern in order_concerns(name, by_bin[name], order, _AXES_OF_BINS[name]):
                warn(concern)
    return arguments | by_bin


def checked_steering(name: str, steering: Values | DelaySteering) -> Tensor | DelaySteering:
    if isinstance(steering, DelaySteering):
        return steering
    steering = check.tensor(name, steering)
    if steering.ndim not in (2, 3):
        raise InputError(
            "steering must have shape (cells, antennas) or (samples, cells, antennas), "
            f"not {tuple(steering.shape)}."
        )
    return steering.to(torch.promote_types(steering.dtype, torch.complex64)).resolve_conj()


def checked_lag_weights(name: str, values: Values, problem: Problem) -> Tensor:
    weights, bins = check.non_negative(name, values), problem.steering.shape[:-2]
    if weights.ndim != 1:
        raise InputError(f"lag_weights must have shape (N,), not {tuple(weights.shape)}.")
    if bins not in ((), weights.shape):
        raise InputError(
            f"steering has {bins[0]} bins but lag_weights has {len(weights)} lags. "
            "Both must be the number of samples."
        )
    return weights


def checked_target(name: str, values: Values, problem: Problem) -> Tensor:
    target, samples, cells = check.non_negative(name, values), problem.samples, problem.cells
    if target.ndim > 3 or target.shape[-2:] not in ((cells,), (1, cells), (samples, cells)):
        raise InputError(
            f"target must have shape ({cells},), ({samples}, {cells}) or (B, {samples}, "
            f"{cells}) to fit the steering and lag_weights, not {tuple(target.shape)}."
        )
    return target


def checked_cell_weights(name: str, values: Values, problem: Problem) -> Tensor:
    weights = check.non_negative(name, values)
    if weights.shape != (problem.cells,):
        raise InputError(f"{name} must have shape ({problem.cells},), not {tuple(weights.shape)}.")
    return weights


def checked_stop_bands(name: str, bands: Bands, problem: Problem) -> list[tuple[float, float]]:
    samples = problem.samples
    bands = [check.interval("a stop band", ends) for ends in check.listed(name, bands)]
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
    if in_bands([*bands, *beyond_band(problem)], samples).all():
        raise InputError("the stop bands cover the whole band. Leave part of the band free.")
    return bands


def checked_penalties(name: str, penalties: Sequence[AnyPenalty]) -> list[AnyPenalty]:
    listed = [penalties] if isinstance(penalties, AnyPenalty) else check.listed(name, penalties)
    taken = METRIC_NAMES - LATER_METRICS
    for penalty in listed:
        if not isinstance(penalty, AnyPenalty):
            raise InputError(
                f"each of penalties must be a Link, a Quadratic or a Penalty, not {penalty!r:.60}."
            )
        if penalty.name in taken:
            raise InputError(
                f"the penalty's name '{penalty.name}' is taken, by a metric or by another "
                "penalty. Give it a name of its own."
            )
        taken.add(penalty.name)
    return listed


def checked_reference(name: str, values: Values, problem: Problem) -> Tensor:
    reference, shape = check.tensor(name, values), (problem.antennas, problem.samples)
    if reference.shape[-2:] != shape or reference.ndim > 3:
        raise InputError(
            f"{name} must have shape (antennas, samples) = {shape}, with one more leading axis for "
            f"a batch, not {tuple(reference.shape)}."
        )
    reference = reference.to(torch.promote_types(reference.dtype, torch.complex64))
    if has_values(reference) and is_off_circle(reference).any():
        low, high = reference.detach().abs().aminmax()
        raise InputError(
            f"{name} must have a modulus of 1 in every sample, but its modulus runs from {low:.3g} "
            f"to {high:.3g}. Divide it by its modulus, and scale similarity with it."
        )
    return reference


def checked_doppler(name: str, doppler: float, problem: Problem) -> float:
    doppler, samples = check.number(name, doppler, 0), problem.samples
    if doppler > samples / 2:
        raise InputError(
            f"a Doppler shift of {doppler:.4g} cycles over {samples} samples is beyond half the "
            "bandwidth. Give doppler in cycles over the waveform, or max_speed_mps in m/s."
        )
    return doppler


def checked_max_range(name: str, range_m: float, problem: Problem) -> float:
    if not depends_on_range(problem):
        reason = "A pulse's sidelobes are the same at any range"
        reason = reason if problem.is_pulse else "Each focus has a range of its own"
        raise InputError(
            f"{name} is for correlation=periodic with sidelobes_of=antennas. {reason}, so leave it "
            "out."
        )
    return check.positive(name, range_m)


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


def checked_foci(name: str, foci: Values | Foci, problem: Problem) -> Foci:
    if isinstance(foci, Foci):
        return foci
    steerings = checked_places(name, foci, problem)
    count = steerings[0].shape[-2]
    return Foci(steerings, [1.0] * count, count)


def checked_waveforms(name: str, x: Values, problem: Problem) -> Tensor:
    """Check waveforms (…, M, N), and put them in the problem's precision and on its device."""
    # Tensors are not read here, so that a model's forward pass never waits for the device.
    x = x if isinstance(x, Tensor) else check.tensor(name, x)
    expected = (problem.antennas, problem.samples)
    if x.shape[-2:] != expected or x.numel() == 0:
        fix = " Transpose it." if x.shape[-2:] == expected[::-1] else ""
        raise InputError(
            f"{name} must have shape (…, antennas, samples) = (…, {problem.antennas}, "
            f"{problem.samples}), not {tuple(x.shape)}.{fix}"
        )
    return x.to(problem.device, problem.dtype).resolve_conj()


def checked_tolerances(name: str, given: Mapping[str, float] | None) -> dict[str, float]:
    """Return the tolerances with every key, or an empty dict for an array that has no errors."""
    checked = asdict(check.call(name, Tolerances, {} if given is None else given))
    return checked if any(checked[error] for error in ERRORS) else {}


def checked_chains(name: str, chains: int | Sequence[int], problem: Problem) -> list[int]:
    """Return each antenna's chain, numbered from 0 with none left out."""
    antennas = problem.antennas
    if not isinstance(chains, Sequence | np.ndarray) or isinstance(chains, str):
        count = check.whole(name, chains)
        if antennas % count:
            fitting = [str(each) for each in range(1, antennas + 1) if antennas % each == 0]
            raise InputError(
                f"chains={count} does not divide the {antennas} antennas. Give one of "
                f"{', '.join(fitting)}, or a list with each antenna's chain."
            )
        return [antenna * count // antennas for antenna in range(antennas)]
    listed = [check.whole("each entry of chains", chain, 0) for chain in chains]
    if len(listed) != antennas:
        raise InputError(
            f"chains lists {len(listed)} antennas, and there are {antennas}. Give each antenna's "
            "chain, as in [0, 1, 0, 1], or only the number of chains."
        )
    return np.unique(listed, return_inverse=True)[1].tolist()


def checked_shifters(name: str, levels: int, problem: Problem) -> int:
    if problem.chains is None:
        raise InputError(
            "shifter_levels is for the shifters behind chains. Give chains too, or use "
            "phase_levels for antennas that each have their own code."
        )
    return check.whole(name, levels, 2)


def require_foci(problem: Problem) -> None:
    for key in ("match", "sidelobes_of"):
        if getattr(problem, key) == "foci" and problem.foci is None:
            raise InputError(
                f"{key}=foci needs a focus, and this problem has none. Add one to target.foci, "
                "or give a Problem of tensors the steering to it as `foci`."
            )


def require_free_phases(problem: Problem) -> None:
    if problem.phase_levels and problem.oversampling > 1:
        raise InputError(
            "phase_levels cannot be combined with a band.sample_rate_hz above the bandwidth: a "
            "phase that jumps between a few levels leaves the band. Leave out one of them."
        )


def require_whole_similarity(problem: Problem) -> None:
    if (problem.similar_to is None) != (problem.similarity is None):
        raise InputError(
            "similar_to and similarity go together: a reference waveform, and the largest distance "
            "from it, from 0 to 2. Give both, or neither."
        )
    for key in ("phase_levels", "chains") if problem.similar_to is not None else ():
        if getattr(problem, key):
            raise InputError(f"similar_to cannot be combined with {key}. Leave out one of them.")


def require_scales(problem: Problem) -> None:
    """Refuse an empty term, since a normalized objective divides each by its size."""
    if problem.scaling == "paper" or problem.device.type == "meta":
        return
    fits_grid = uses_pattern(problem) and problem.match != "foci"
    if fits_grid and has_values(energy := target_energy(problem, target_by_bin(problem).detach())):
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
