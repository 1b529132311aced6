"""From a solver's name and options to a run, with all that can be refused checked first."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from torch import Tensor

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.layers.cypmli import EXACT, CyPMLI, require_matrix
from nfunroll.layers.unrolled import MODELS, UnrolledCyPMLI, kept_network
from nfunroll.problem import Problem
from nfunroll.solvers.continuation import Descent, continuation
from nfunroll.solvers.exact import run_exact, warn_if_parted
from nfunroll.solvers.iterates import Run, is_alone
from nfunroll.solvers.lbfgs import MEMORY, lbfgs_batched
from nfunroll.solvers.lbfgs_alone import lbfgs_alone
from nfunroll.solvers.monotone import monotone
from nfunroll.solvers.network import run_layers, run_to_best
from nfunroll.solvers.requirements import meet_requirements
from nfunroll.terms.costs import nanoseconds, require_room
from nfunroll.terms.objective import Objective
from nfunroll.terms.term import PatternTerm, SidelobeTerm

Checkpoint = str | os.PathLike[str] | UnrolledCyPMLI
DESCENTS = ("auto", "lbfgs", "monotone")
_TOLERANCE = 1e-5
_DEFAULT_NANOSECONDS = 20e9
_ONE_THREAD_NANOSECONDS = 5e5  # below this, a second thread costs more than it brings


@dataclass(frozen=True)
class Plan:
    start: Callable[[Objective, Tensor], Run]
    iterations: int
    keeps_best: bool = True
    is_ranked: bool = False  # by its requirements
    chosen: dict[str, str] = field(default_factory=dict)  # the options that were left to it


@dataclass(frozen=True)
class Request:
    problem: Problem
    objective: Objective
    rows: int
    iterations: int | None
    tolerance: float | None
    may_be_random: bool  # whether the start is what the network was trained on


def make_plan(solver: str, request: Request, options: dict[str, Any]) -> Plan:
    return check.call(f"solver={solver}", partial(_PLANNERS[solver], request), options)


def option_names() -> list[str]:
    """Those that any solver takes."""
    signatures = map(inspect.signature, _PLANNERS.values())
    return [name for signature in signatures for name in list(signature.parameters)[1:]]


def _exact(
    request: Request,
    rho: float = 2.0,
    schedule: str = "simultaneous",
    loading: str = "eig",
    rho_unit: str = "paper",
) -> Plan:
    iterations = 300 if request.iterations is None else request.iterations
    layer = CyPMLI(iterations, rho, schedule, loading, rho_unit)
    require_matrix(EXACT, request.problem, request.objective, request.rows, loading)
    start = partial(run_exact, layer, tolerance=request.tolerance, on_end=warn_if_parted)
    return Plan(start, iterations, keeps_best=False)


def _unrolled(request: Request, checkpoint: Checkpoint | None = None) -> Plan:
    if request.tolerance is not None:
        raise InputError("solver=unrolled runs its layers and has no tolerance. Leave it out.")
    chosen = {}
    if checkpoint is None:
        checkpoint = chosen["checkpoint"] = _best_network(request)
    network = _network(checkpoint)
    MODELS[network.model].require_support(request.problem, request.objective, request.rows)
    layers = network.layers if request.iterations is None else request.iterations
    layers = min(layers, network.layers)
    return Plan(partial(run_layers, network, layers=layers), layers, chosen=chosen)


def network_builds_start(checkpoint: Checkpoint | None) -> bool:
    return checkpoint is None or MODELS[_network(checkpoint).model].builds_start


def _network(checkpoint: Checkpoint) -> UnrolledCyPMLI:
    return checkpoint if isinstance(checkpoint, UnrolledCyPMLI) else kept_network(checkpoint)


def _best_network(request: Request) -> str:
    """`momentum` leads only on what it was made for: the paper's terms, from any phases."""
    is_the_papers = all(term.has_matrix for term in request.objective.terms)
    has_pattern = request.objective.find(PatternTerm) is not None
    return "momentum" if is_the_papers and has_pattern and request.may_be_random else "general"


def _descent(first: Descent, then: Descent, request: Request) -> Plan:
    levels = request.objective.levels
    copies = MEMORY + (30 if levels else 14)
    require_room("This solve", request.problem, request.objective, request.rows, copies)
    iterations = _default_iterations(request) if request.iterations is None else request.iterations
    tolerance = _TOLERANCE if request.tolerance is None else request.tolerance

    def start(objective: Objective, x: Tensor) -> Run:
        if objective.limits:
            return meet_requirements(first, then, objective, x, iterations, tolerance)
        if levels or not objective.is_smooth:
            return continuation(first, then, objective, x, iterations, tolerance)
        return first(objective, x, iterations, tolerance)

    return Plan(start, iterations, is_ranked=bool(request.objective.limits))


def _auto(request: Request) -> Plan:
    return _descent(_network_then_lbfgs if request.may_be_random else lbfgs, lbfgs, request)


def lbfgs(objective: Objective, x: Tensor, iterations: int, tolerance: float | None) -> Run:
    if iterations == 0:
        return x
    descend = lbfgs_alone if is_alone(x) else lbfgs_batched
    return (yield from descend(objective, x, iterations, tolerance))


def _network_then_lbfgs(
    objective: Objective, x: Tensor, iterations: int, tolerance: float | None
) -> Run:
    """The network covers the first, far-from-quadratic stretch faster than L-BFGS does."""
    # One code has the textbook's starts beside it, from which `momentum` ends lower.
    network = kept_network("momentum" if x.shape[1] == 1 else "general")
    # Given the time, the same schedule at half the pace ends a little lower on average.
    stretch = 2 if iterations >= 2.5 * network.layers else 1
    traded = (term for term in objective.terms if isinstance(term, PatternTerm | SidelobeTerm))
    # It puts off nulls and stop bands, and so would trail L-BFGS at first.
    is_ahead = all(term.has_matrix for term in traded) and not objective.is_stiff
    if iterations >= network.layers and is_ahead:
        x = yield from run_to_best(network, objective, x, stretch)
        iterations -= stretch * network.layers
    return (yield from lbfgs(objective, x, iterations, tolerance))


def threads_for(request: Request) -> int | None:
    """One for a small problem, else the caller's. It depends on the size alone, so runs repeat."""
    work = request.rows * nanoseconds(request.problem, request.objective)
    return 1 if work < _ONE_THREAD_NANOSECONDS else None


def _default_iterations(request: Request) -> int:
    """A cap that keeps the default run short. It depends on the size alone, so runs repeat."""
    objective = request.objective
    affordable = int(_DEFAULT_NANOSECONDS / nanoseconds(request.problem, objective))
    if objective.limits:
        return min(max(2 * affordable // 3, 600), 6000)
    if objective.levels:
        return min(max(affordable // 2, 400), 3000)
    return min(max(affordable, 200), 20_000 if objective.is_smooth else 6000)


_PLANNERS: dict[str, Callable[..., Plan]] = {
    "auto": _auto,
    "exact": _exact,
    "monotone": partial(_descent, monotone, monotone),
    "unrolled": _unrolled,
    "lbfgs": partial(_descent, lbfgs, lbfgs),
}
SOLVERS = tuple(_PLANNERS)
