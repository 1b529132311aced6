"""ρ and γ as a user gives them: their ranges, and their shapes."""

import math
import numbers

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.tracing import has_values
from nfunroll.errors import InputError
from nfunroll.problem import Problem
from nfunroll.problem.traits import uses_pattern, uses_sidelobes
from nfunroll.terms.prepared import FlatBatch

RHO_UNITS = ("paper", "loading")
_LARGEST_RHO = 1e25  # 2ρMN must stay within single precision


class Default(float):
    """A default value, which can be told from the same number given by the user."""


PAPER_RHO = Default(2.0)


def rho_for(problem: Problem, rho: float | Tensor) -> float | Tensor:
    """Return the ρ to use. With no radar the default is 0, since 2 would swamp a small matrix."""
    return (2.0 if problem.has_radar else 0.0) if rho is PAPER_RHO else rho


def checked_rho(rho: object, unit: str) -> float | Tensor:
    """Return ρ as a number or a tensor, and refuse one that is out of range for its unit."""
    if rho is PAPER_RHO:
        return PAPER_RHO
    values = _numbers("rho", rho)
    lowest, highest = _span(values)
    if unit == "paper" and lowest < 0:
        raise InputError(
            f"rho must be at least 0 in the paper's units, not {lowest:g}. A negative one is "
            "given as a multiple of λ, with rho_unit=loading."
        )
    if lowest <= -1:
        raise InputError(
            f"rho must be above -1 as a multiple of λ, not {lowest:g}, since λ + ρ must stay "
            "positive. To learn it freely, pass w.expm1() for a parameter w."
        )
    if highest > _LARGEST_RHO:
        raise InputError(f"rho must be at most {_LARGEST_RHO:g}, not {highest:g}.")
    return values


def checked_gamma(gamma: object) -> float | Tensor | None:
    """Return a layer's γ as a number or a tensor, and refuse one outside [0, 1]."""
    if gamma is None:
        return None
    values = _numbers("gamma", gamma)
    lowest, highest = _span(values)
    if lowest < 0 or highest > 1:
        raise InputError(
            f"gamma must be in [0, 1], not {lowest if lowest < 0 else highest:g}. To learn it "
            "freely, pass w.sigmoid() for a parameter w."
        )
    return values


def scheduled_iterations(rho: object, gamma: object) -> int | None:
    """Return the number of iterations that ρ or γ has values for, if either has several."""
    given = {"rho": rho, "gamma": gamma}
    each = [_numbers(name, value) for name, value in given.items() if value is not None]
    lengths = [len(values) for values in each if isinstance(values, Tensor) and values.ndim]
    return max(lengths) if max(lengths, default=1) > 1 else None


def require_both_terms(problem: Problem, gamma: float | Tensor | None) -> None:
    """Refuse a γ that would weigh a term which the problem has left out."""
    if gamma is None or (uses_pattern(problem) and uses_sidelobes(problem)):
        return
    if not problem.has_radar:
        if _span(gamma)[1] > 0:
            raise InputError(
                "this problem has no radar, whose terms gamma weighs. Leave gamma out."
            )
    elif any(end != problem.gamma for end in _span(gamma) if not math.isnan(end)):
        missing = "sidelobes" if uses_pattern(problem) else "pattern"
        raise InputError(
            f"this problem has gamma={problem.gamma:g}, and so no term for the {missing} that "
            "another gamma could weigh. Leave gamma out, or use problem.replace(gamma=0.5)."
        )


def for_each_row(name: str, values: float | Tensor, batch: FlatBatch) -> Tensor:
    """Return one value (1,) for all the rows, or one (B,) for each, in their precision."""
    real = batch.x.real
    if not isinstance(values, Tensor):
        return real.new_full((1,), values)
    if values.numel() == 1:
        return values.to(real).reshape(1)
    if values.shape != batch.leading[len(batch.leading) - values.ndim :]:
        raise InputError(
            f"{name} must be one number, or one for each waveform, which is the shape "
            f"{batch.leading}. It has the shape {tuple(values.shape)}."
        )
    return values.to(real).expand(batch.leading).reshape(-1)


def _numbers(name: str, value: object) -> float | Tensor:
    if isinstance(value, Tensor) and not value.is_cpu and not value.is_complex():
        return value
    if value is None or isinstance(value, numbers.Number | str):
        return check.number(name, value)
    values = check.real(name, value)
    return values if values.is_floating_point() else values.double()


def _span(values: float | Tensor) -> tuple[float, float]:
    """Return the lowest and the highest, or NaN where a look would make the host wait."""
    if not isinstance(values, Tensor):
        return values, values
    if not (values.is_cpu and has_values(values)):
        return math.nan, math.nan
    lowest, highest = torch.aminmax(values.detach())
    return float(lowest), float(highest)
