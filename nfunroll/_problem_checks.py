"""Checks on the arguments of `Problem`."""

from typing import Any

import torch
from torch import Tensor

from nfunroll import _checks as check
from nfunroll.errors import InputError
from nfunroll.operators.stop_bands import OVERSAMPLING, in_bands
from nfunroll.scene.steering import DelaySteering


def own_copy(name: str, values: Any) -> Tensor:
    """A copy that the caller cannot change by accident, unless it is being learned."""
    checked = check.non_negative(name, values)
    return checked if checked.requires_grad else checked.clone()


def checked_gamma(gamma: Any) -> float | Tensor:
    if not isinstance(gamma, Tensor):
        return check.number("gamma", gamma, 0, 1)
    if gamma.numel() != 1:
        raise InputError(f"gamma must be one number, not of shape {tuple(gamma.shape)}.")
    if not check.has_values(gamma):
        return gamma
    value = check.number("gamma", gamma.item(), 0, 1)
    return gamma if gamma.requires_grad else value


def checked_steering(steering: Any) -> Tensor | DelaySteering:
    if isinstance(steering, DelaySteering):
        return steering
    steering = check.tensor("steering", steering)
    if steering.ndim not in (2, 3):
        raise InputError(
            "steering must have shape (cells, antennas) or (samples, cells, antennas), "
            f"not {tuple(steering.shape)}."
        )
    return steering.to(torch.promote_types(steering.dtype, torch.complex64)).resolve_conj()


def checked_stop_bands(bands: Any, samples: int) -> list[tuple[float, float]]:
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


def require_shapes(
    steering: tuple[int, ...], target: Tensor, lag_weights: Tensor, cell_weights: Tensor | None
) -> None:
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
