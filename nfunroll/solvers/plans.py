"""From a solver's name and options to a run, with all that can be refused checked first."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.types import Values
from nfunroll._support.watching import Depth
from nfunroll.errors import InputError
from nfunroll.layers.cypmli import CyPMLI, require_support
from nfunroll.layers.network import Network
from nfunroll.layers.parameters import PAPER_RHO, require_both_terms, scheduled_iterations
from nfunroll.problem import Problem
from nfunroll.problem.traits import uses_pattern
from nfunroll.problem.zone import is_uniform
from nfunroll.solvers.can import can, toeplitz_weights
from nfunroll.solvers.cg import cg
from nfunroll.solvers.continuation import smooth_warm_up
from nfunroll.solvers.exact import run_exact, warn_if_parted
from nfunroll.solvers.hardware import for_hardware, realizable
from nfunroll.solvers.initialization import Initialization
from nfunroll.solvers.iterates import Descent, IterationBudget, Run, is_alone
from nfunroll.solvers.lbfgs import MEMORY, lbfgs_batched
from nfunroll.solvers.lbfgs_alone import lbfgs_alone
from nfunroll.solvers.mm import mm
from nfunroll.solvers.monotone import monotone
from nfunroll.solvers.network import NetworkRun
from nfunroll.solvers.requirements import design
from nfunroll.solvers.similarity import on_arcs
from nfunroll.terms.costs import iteration_cost, require_room
from nfunroll.terms.objective import Objective
from nfunroll.terms.prepared import relaxed
from nfunroll.terms.sidelobes import Wisl

_TOLERANCE, _EXACT_ITERATIONS = 1e-5, 300
_ROOM_TO_STRETCH = 2.5  # times a network's layers
# The iterations at the fixed weights, before requirements take over. Even a good start needs a few.
_SHORTEST_WARM_UP, _LONGEST_WARM_UP = 10, 100
_DEFAULT_NANOSECONDS = 20e9
_SPECTRA_COPIES = 10  # of a waveform, for each antenna whose correlations `can` or `mm` holds
_ONE_THREAD_NANOSECONDS = 5e5  # below this, a second thread costs more than it brings


@dataclass(frozen=True)
class Plan:
    """What a solve runs: any network, and then `start` on what the network leaves of the budget."""

    start: Callable[[Objective, Tensor, IterationBudget], Run]
    budget: IterationBudget
    keeps_best: bool = True
    is_ranked: bool = False  # by its requirements
    realizable: Callable[[Tensor], Tensor] = lambda x: x  # as the hardware can send it
    network: NetworkRun | None = None


@dataclass(frozen=True)
class Request:
    problem: Problem
    objective: Objective
    rows: int
    iterations: int | None
    tolerance: float | None
    initial: Initialization


def make_plan(solver: str, request: Request, options: dict[str, Any]) -> Plan:
    if request.problem.chains and (solver not in ("auto", "lbfgs") or request.initial.network):
        who = "A network" if solver == "auto" else f"solver={solver}"
        raise InputError(f"{who} does not support chains. Use solver=auto, with no checkpoint.")
    return check.call(f"solver={solver}", partial(_PLANNERS[solver], request), options)


def option_names() -> list[str]:
    """List the options of all the solvers."""
    signatures = map(inspect.signature, _PLANNERS.values())
    return [name for signature in signatures for name in list(signature.parameters)[1:]]


def _exact(
    request: Request,
    rho: float | Values = PAPER_RHO,
    schedule: str = "simultaneous",
    loading: str = "eig",
    rho_unit: str = "paper",
    gamma: float | Values | None = None,
) -> Plan:
    iterations = request.iterations
    if iterations is None:
        iterations = scheduled_iterations(rho, gamma) or _EXACT_ITERATIONS
    layer = CyPMLI(iterations, rho, schedule, loading, rho_unit, gamma)
    require_support("solver=exact", request.problem, request.objective, request.rows, layer.loading)
    require_both_terms(request.problem, layer.gamma)

    def start(objective: Objective, x: Tensor, budget: IterationBudget) -> Run:
        return run_exact(layer, request.problem, objective, x, budget.tolerance, warn_if_parted)

    return Plan(start, IterationBudget(iterations, request.tolerance), keeps_best=False)


def _unrolled(
    request: Request, checkpoint: object = None, module: object = None, arguments: object = None
) -> Plan:
    """Plan a network alone. The options name it, and `initialize` has read them."""
    if request.tolerance is not None:
        raise InputError("solver=unrolled runs its layers and has no tolerance. Leave it out.")
    problem, network, cap = request.problem, request.initial.network, request.iterations
    assert network is not None
    network.require_support(problem, request.rows)
    depth = None
    if network.layers is not None:
        depth = Depth(network.layers if cap is None else min(cap, network.layers))
    run = None if cap == 0 and depth else NetworkRun(network, problem, problem, depth, cap)
    budget = IterationBudget(depth.layers if depth else 0)
    return Plan(lambda objective, x, _: lbfgs(objective, x, 0, None), budget, network=run)


def _descent(descend: Descent, request: Request) -> Plan:
    problem, objective, network = request.problem, request.objective, request.initial.network
    copies = MEMORY + (30 if objective.levels else 14)
    require_room("This solve", problem, objective, request.rows, copies)
    iterations = _default_iterations(request) if request.iterations is None else request.iterations
    shortest = (network and network.layers) or _SHORTEST_WARM_UP
    budget = IterationBudget(
        iterations,
        _TOLERANCE if request.tolerance is None else request.tolerance,
        warm_up=max(min(iterations // 4, _LONGEST_WARM_UP), shortest),
        extra_iterations=iterations if request.iterations is None else 0,  # a user's cap is a cap
    )
    descend = descend if objective.arcs is None else partial(on_arcs, descend)
    is_ranked = bool(objective.limits)
    is_staged = bool(problem.chains or (problem.tolerances and is_ranked))
    start = partial(for_hardware, descend, problem) if is_staged else partial(design, descend)
    return Plan(start, budget, not is_staged, is_ranked, partial(realizable, problem))


def _auto(
    request: Request, checkpoint: object = None, module: object = None, arguments: object = None
) -> Plan:
    """Plan L-BFGS, after any network. The options name that, and `initialize` has read them."""
    plan, network = _descent(lbfgs, request), request.initial.network
    if network is None:
        return plan
    smooth = relaxed(request.problem)
    network.require_support(smooth, request.rows)
    depth = _depth_before_descent(network, request, plan.budget)
    if depth is not None and depth.layers == 0:
        return plan
    run = NetworkRun(network, request.problem, smooth, depth, request.iterations)
    # The network has done the descent at the fixed weights, so any requirements take over at once.
    return replace(plan, network=run, budget=replace(plan.budget, warm_up=0))


def _depth_before_descent(
    network: Network, request: Request, budget: IterationBudget
) -> Depth | None:
    """Fit a network into the part of a descent that works on the smooth objective.

    Only a network that the user has chosen runs where that part is shorter than it.
    """
    objective, layers, room = request.objective, network.layers, budget.iterations
    if layers is None:
        return None
    if objective.limits:
        room = min(budget.warm_up, room)
    elif objective.levels or not objective.is_smooth:
        room = max(smooth_warm_up(room), min(layers, room // 2) * request.initial.is_chosen)
    if room < layers and not request.initial.is_chosen:
        return Depth(0)
    stretch = network.stretch if room >= _ROOM_TO_STRETCH * layers else 1
    return Depth(min(stretch * layers, room), stretch)


def _can(request: Request) -> Plan:
    _require_sidelobes_alone("solver=can", request)
    return _descent(partial(can, toeplitz_weights(request.problem)), request)


def _mm(request: Request) -> Plan:
    _require_sidelobes_alone("solver=mm", request)
    return _descent(mm, request)


def _cg(request: Request) -> Plan:
    request.objective.require("solver=cg", lambda term: term.is_smooth, ["require", "similar_to"])
    return _descent(cg, request)


def _require_sidelobes_alone(who: str, request: Request) -> None:
    problem, objective = request.problem, request.objective
    if uses_pattern(problem):
        raise InputError(
            f"{who} lowers sidelobes alone, and does not support a pattern "
            f"(match={problem.match}). Set gamma=0, as problem=codes has it, or use solver=cg."
        )
    objective.require(who, lambda term: isinstance(term, Wisl) and term.is_smooth)
    pairs = 0 if is_uniform(problem) else problem.antennas
    require_room(who, problem, objective, request.rows, _SPECTRA_COPIES * (2 + pairs))


def lbfgs(objective: Objective, x: Tensor, iterations: int, tolerance: float | None) -> Run:
    if iterations == 0:
        return x
    descend = lbfgs_alone if is_alone(x) else lbfgs_batched
    return (yield from descend(objective, x, iterations, tolerance))


def threads_for(request: Request) -> int | None:
    """Return 1 for a small problem, and else None for the caller's number of threads.

    It depends on the size alone, so runs repeat.
    """
    work = request.rows * iteration_cost(request.problem, request.objective).nanoseconds
    return 1 if work < _ONE_THREAD_NANOSECONDS else None


def _default_iterations(request: Request) -> int:
    """Return a cap that keeps a default run short. It depends on the size, so runs repeat."""
    objective = request.objective
    affordable = int(_DEFAULT_NANOSECONDS / iteration_cost(request.problem, objective).nanoseconds)
    if objective.limits:
        # Under tolerances the evaluator takes a part of the time, and may ask for more stages.
        share, fewest = (1 / 2, 400) if request.problem.tolerances else (2 / 3, 600)
        return min(max(int(share * affordable), fewest), 6000)
    if objective.levels:
        return min(max(affordable // 2, 400), 3000)
    return min(max(affordable, 200), 20_000 if objective.is_smooth else 6000)


_PLANNERS: dict[str, Callable[..., Plan]] = {
    "auto": _auto,
    "exact": _exact,
    "monotone": partial(_descent, monotone),
    "unrolled": _unrolled,
    "lbfgs": partial(_descent, lbfgs),
    "can": _can,
    "mm": _mm,
    "cg": _cg,
}
SOLVERS = tuple(_PLANNERS)
