"""Checks on users' input. Each returns the value in the form that the code works with."""

import difflib
import inspect
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.tracing import has_values, is_traced
from nfunroll.errors import InputError

T = TypeVar("T")


def optional(checked: Callable[..., T], name: str, value: object, *limits: float) -> T | None:
    return None if value is None else checked(name, value, *limits)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number in [low, high]. Text counts, since YAML leaves `.5e9` as text."""
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not low <= result <= high:
        span = f"at least {low:g}" if high == math.inf else f"in [{low:g}, {high:g}]"
        raise InputError(f"{name} must be {span}, not {result:g}.")
    return result


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above 0, not {result:g}.")
    return result


def whole(name: str, value: Any, low: int = 1) -> int:
    is_whole_float = isinstance(value, float) and value.is_integer()
    integral = isinstance(value, numbers.Integral) or is_whole_float
    if isinstance(value, bool) or not integral or value < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return the option that `value` names, in any letter case."""
    for option in options:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}.")


def interval(name: str, value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise InputError(f"{name} must be a pair [from, to], not {value!r}.")
    low, high = (number(name, end) for end in value)
    if low > high:
        raise InputError(f"{name} runs from {low:g} down to {high:g}. Put the lower end first.")
    return low, high


def listed(name: str, value: object) -> list[Any]:
    """Return a list, where None stands for an empty one."""
    if value is not None and not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"{name} must be a list, in square brackets, not {value!r}.")
    return [] if value is None else list(value)


def keys(name: str, mapping: object, known: Collection[str]) -> dict[str, Any]:
    """Return the entries of a mapping that are not None, and refuse any key that is not known."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"{name} must hold keys ({', '.join(known)}), not {mapping!r}.")
    for key in mapping:
        if key not in known:
            close = difflib.get_close_matches(str(key), known, n=1)
            fix = f"Did you mean '{close[0]}'?" if close else "Remove it."
            raise InputError(
                f"{name} has no key '{key}'. {fix} Its keys are: {', '.join(known) or 'none'}."
            )
    return {key: value for key, value in mapping.items() if value is not None}


def call(name: str, function: Callable[..., T], mapping: object) -> T:
    """Call `function` with a config section as its arguments, naming keys that do not fit."""
    parameters = inspect.signature(function).parameters
    given = keys(name, mapping, parameters)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in given:
            raise InputError(f"{name} needs the key '{key}'. Add it.")
    return function(**given)


def tensor(name: str, value: object) -> Tensor:
    """Return finite numbers as a tensor. A tensor is passed on as it is, with its gradient."""
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
            array = np.require(array, array.dtype.newbyteorder("="), "W")
            value = torch.as_tensor(array.copy() if min(array.strides, default=0) < 0 else array)
        except (TypeError, ValueError, RuntimeError):
            raise InputError(
                f"{name} must be a rectangular array of numbers, not {value!r:.60}."
            ) from None
    if value.numel() == 0:
        raise InputError(f"{name} is empty: its shape is {tuple(value.shape)}.")
    # A finite sum clears a large tensor without a mask of its size.
    if has_values(value) and not value.detach().sum().isfinite() and not value.isfinite().all():
        raise InputError(f"{name} holds NaN or infinity. Replace those entries with numbers.")
    return value


def finite_on_cpu(name: str, values: Tensor) -> None:
    """Refuse NaN and infinity where that is free: on a GPU, a look would make the host wait."""
    is_readable = values.is_cpu and not is_traced() and has_values(values)
    if is_readable and not np.isfinite(values.detach().sum().numpy()):
        tensor(name, values)


def real(name: str, value: object) -> Tensor:
    result = tensor(name, value)
    if result.is_complex():
        raise InputError(f"{name} must be real, but it is complex. Pass its magnitude.")
    return result


def non_negative(name: str, value: object) -> Tensor:
    result = real(name, value)
    if not result.is_floating_point():
        result = result.double()
    if has_values(result) and (lowest := float(result.detach().min())) < 0:
        raise InputError(
            f"{name} must not be negative, but it holds {lowest:g}. "
            "If it is in dB, convert it to a linear scale."
        )
    return result
