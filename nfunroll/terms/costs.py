"""What work on an objective takes, in time and in memory."""

import math

import torch
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.memory import GB, block_bytes, require_memory, total_memory
from nfunroll.problem import Problem
from nfunroll.terms.objective import Objective
from nfunroll.terms.prepared import objective_of

_SOLVER_NANOSECONDS = 60.0  # a solver's own work on each sample


def iteration_cost(problem: Problem, objective: Objective | None = None) -> Cost:
    """Estimate one iteration on one waveform. Under `require`, limits take the terms' time."""
    objective = objective or objective_of(problem)
    terms = sum((term.cost for term in objective.terms), Cost())
    limits = [limit.cost for limit in objective.limits]
    entries = terms.entries + max((cost.entries for cost in limits), default=0)
    nanoseconds = max(terms.nanoseconds, sum(cost.nanoseconds for cost in limits))
    return Cost(entries, nanoseconds + _SOLVER_NANOSECONDS * problem.antennas * problem.samples)


def require_room(
    what: str, problem: Problem, objective: Objective, rows: int, copies: float
) -> None:
    """Refuse work on `rows` waveforms, each with a state of so many `copies` of its own size."""
    if torch.compiler.is_compiling():
        return
    held: float = math.prod(problem.steering.shape) if isinstance(problem.steering, Tensor) else 0
    held += 6 * problem.cells * problem.antennas + 1.5 * problem.target.numel()
    state = copies * problem.antennas * problem.samples
    per_row = state + iteration_cost(problem, objective).entries
    blocks = 4 if problem.device.type == "cpu" else 2
    shared = held * problem.dtype.itemsize + blocks * block_bytes(problem.device, problem.memory_gb)
    for_each = per_row * problem.dtype.itemsize

    def fix() -> str:
        room = min(total_memory(problem.device), (problem.memory_gb or math.inf) * GB)
        if (fitting := int((room - shared) // for_each)) > 0:
            return f"Lower starts, or the batch: {fitting:,} of these {rows:,} waveforms would fit."
        return (
            f"Use fewer antennas ({problem.antennas:,}), samples ({problem.samples:,}), "
            f"weighted lags or cells ({problem.cells:,})."
        )

    require_memory(what, shared + rows * for_each, problem.device, problem.memory_gb, fix)
