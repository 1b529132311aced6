"""A user's own network from (problem, x0) to waveforms, in the place of one of ours."""

from typing import Any

import torch
from torch import Tensor, nn

from nfunroll.errors import InputError
from nfunroll.layers.checkpoint import OWN_MODULE, VERSION
from nfunroll.operators.phases import MODULUS_TOLERANCE
from nfunroll.problem import Problem


def log_objective(network: nn.Module, problem: Problem, starts: Tensor) -> Tensor:
    """Of each problem: (B,)."""
    return problem.objective(network(problem, starts)).clamp_min(1e-30).log()


@torch.no_grad()
def require_waveforms(network: nn.Module, problem: Problem, starts: Tensor) -> None:
    """Off the unit circle the objective is easily lowered, and to no use."""
    x, name = network(problem, starts), type(network).__name__
    if not isinstance(x, Tensor) or x.shape != starts.shape:
        given = tuple(x.shape) if isinstance(x, Tensor) else f"a {type(x).__name__}"
        raise InputError(
            f"{name} must map (problem, x0) to waveforms of x0's shape, {tuple(starts.shape)}, "
            f"but returns {given}."
        )
    if (x.abs() - 1).abs().max() > MODULUS_TOLERANCE:
        raise InputError(f"{name} returns samples that are not of modulus 1. End it in x.sgn().")


def record_of(network: nn.Module, training: dict[str, Any]) -> dict[str, Any]:
    """What a checkpoint holds beside the module's state. Its class is not stored."""
    return {
        "version": VERSION,
        "model": OWN_MODULE,
        "layers": len(network.state_dict()),
        "weights": torch.empty(0),
        "training": training,
    }
