"""A problem's values in the forms that terms are built from: in its precision, on its device."""

from __future__ import annotations

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from nfunroll._support.memory import block_bytes
from nfunroll._support.tracing import has_values
from nfunroll.operators.beam import Beam
from nfunroll.operators.spectra import in_bands
from nfunroll.problem.parts import Foci
from nfunroll.problem.penalties import tensors_of
from nfunroll.problem.traits import quiet_bands

if TYPE_CHECKING:
    from nfunroll.problem import Problem


def like(problem: Problem) -> Tensor:
    """Return an empty tensor of the problem's precision and device, to pass to `Tensor.to`."""
    return torch.empty(0, dtype=problem.dtype, device=problem.device)


def trial_waveform(problem: Problem) -> Tensor:
    """Return a chirp (M, N), on which a user's function can be tried."""
    index = torch.arange(problem.antennas * problem.samples, device=problem.device)
    return torch.exp(1j * index.to(like(problem).real) ** 1.5).view(problem.antennas, -1)


def as_real(problem: Problem, value: object) -> Tensor:
    dtype = torch.float32 if problem.dtype == torch.complex64 else torch.float64
    if isinstance(value, int | float):
        return torch.full((1,), value, dtype=dtype, device=problem.device)
    if not isinstance(value, Tensor):
        value = torch.as_tensor(value, dtype=torch.float64)
    return value.to(problem.device, dtype)


def target_by_bin(problem: Problem, real: Tensor | None = None) -> Tensor:
    """Return P̂ as (N or 1, B or 1, K), and 0 in the stop bands.

    It is like `real`, if that is given.
    """
    real = like(problem).real if real is None else real
    target = problem.target.reshape(-1, *torch.atleast_2d(problem.target).shape[-2:])
    is_flat = target.shape[1] == 1 or (is_constant(target) and (target == target[:, :1]).all())
    target = (target[:, :1] if is_flat else target).to(real.device, real.dtype).transpose(0, 1)
    if quiet := quiet_bands(problem):  # what lies beyond the band leaves its power to the rest
        passing = torch.as_tensor(~in_bands(quiet, problem.samples) * problem.oversampling)
        target = target * passing.to(real.device, real.dtype)[:, None, None]
    return target.contiguous()


def weights_on_cells(problem: Problem) -> Tensor | None:
    return None if problem.cell_weights is None else as_real(problem, problem.cell_weights)


def target_energy(problem: Problem, target: Tensor) -> Tensor:
    """Return Σ w·P̂² of each problem."""
    squares, weights = target.square(), weights_on_cells(problem)
    if weights is not None:
        squares = squares * weights
    return squares.sum(-1).T.contiguous().mean(-1) * problem.samples


def foci_of(problem: Problem) -> Foci:
    assert problem.foci is not None
    return problem.foci


def grid_beam(problem: Problem) -> Beam:
    """Return an operator that gives the pattern on the grid, with no target."""
    nothing = as_real(problem, 0)[None, None]
    return Beam(problem.steering, nothing, None, block_bytes(problem.device, problem.memory_gb))


def is_learned(problem: Problem) -> bool:
    """Tell whether a gradient flows into any of the problem's tensors."""
    tensors: list[object] = [problem.steering, problem.target]
    tensors += [problem.lag_weights, problem.cell_weights]
    tensors += [*(problem.foci.steerings if problem.foci else ()), *(problem.nulls or ())]
    tensors += [t for penalty in problem.penalties for t in tensors_of(penalty).values()]
    tensors += [problem.similar_to]
    return any(getattr(value, "requires_grad", False) for value in (*tensors, problem.gamma))


def is_constant(tensor: Tensor) -> bool:
    """Tell whether a tensor's values can be read, and so may decide which operators are used."""
    return has_values(tensor) and not tensor.requires_grad


def or_one(scale: Tensor) -> Tensor:
    """Replace a scale of 0 by 1. Such a term has no weight, so any finite scale will do."""
    return torch.where(scale > 0, scale, 1).reshape(-1)
