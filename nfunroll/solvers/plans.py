"""From a solver's name and options to a run, with all that can be refused checked first."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import Tensor

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.layers.cypmli import EXACT, CyPMLI, require_matrix
from nfunroll.layers.unrolled import MODELS
from nfunroll.problem import Problem
from nfunroll.problem.traits import uses_pattern
from nfunroll.problem.zone import is_uniform
from nfunroll.solvers.can import can, toeplitz_weights
from nfunroll.solvers.cg import cg
from nfunroll.solvers.continuation import Descent, continuation
from nfunroll.solvers.exact import run_exact, warn_if_parted
from nfunroll.solvers.hardware import Leg, for_hardware, realizable
from nfunroll.solvers.iterates import Run, is_alone
from nfunroll.solvers.lbfgs import MEMORY, lbfgs_batched
from nfunroll.solvers.lbfgs_alone import lbfgs_alone
from nfunroll.solvers.mm import mm
from nfunroll.solvers.monotone import monotone
from nfunroll.solvers.network import Network
from nfunroll.solvers.requirements import Multipliers, meet_requirements
from nfunroll.terms.costs import iteration_cost, require_room
from nfunroll.terms.objective import Objective
from nfunroll.terms.sidelobes import Wisl

_TOLERANCE = 1e-5
# The iterations at the fixed weights, before requirements take over. Even a good start needs a few.
_SHORTEST_WARM_UP, _LONGEST_WARM_UP = 10, 100
_DEFAULT_NANOSECONDS = 20e9
_SPECTRA_COPIES = 10  # of a waveform, for each antenna whose correlations `can` or `mm` holds
_ONE_THREAD_NANOSECONDS = 5e5  # below this, a second thread costs more than it brings


@dataclass(frozen=True)
class Plan:
    start: Callable[[Objective, Tensor], Run]
    iterations: int
    keeps_best: bool = True
    is_ranked: bool = False  # by its requirements
    realizable: Callable[[Tensor], Tensor] = lambda x: x  # as the hardware can send it


@dataclass(frozen=True)
class Request:
    problem: Problem
    objective: Objective
    rows: int
    iterations: int | None
    tolerance: float | None
    network: Network | None


def make_plan(solver: str, request: Request, options: dict[str, Any]) -> Plan:
    if request.problem.chains and (solver not in ("auto", "lbfgs") or request.network):
        who = "A network" if solver == "auto" else f"solver={solver}"
        raise InputError(f"{who} does not support chains. Use solver=auto, with no checkpoint.")
    return check.call(f"solver={solver}", partial(_PLANNERS[solver], request), options)


def option_names() -> list[str]:
    """List the options of all the solvers."""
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


def _unrolled(
    request: Request, checkpoint: object = None, module: object = None, arguments: object = None
) -> Plan:
    """Plan a network's layers alone. The options name it, and `initialize` has read them."""
    if request.tolerance is not None:
        raise InputError("solver=unrolled runs its layers and has no tolerance. Leave it out.")
    if (network := request.network) is None:  # a user's own module, which has been called
        return Plan(partial(lbfgs, iterations=0, tolerance=None), 0)
    model, layers = MODELS[network.module.model], network.module.layers
    model.require_support(request.problem, request.objective, request.rows)
    layers = layers if request.iterations is None else min(request.iterations, layers)
    return Plan(partial(network.run, layers=layers), layers)


def _descent(first: Descent, then: Descent, request: Request) -> Plan:
    levels = request.objective.levels
    copies = MEMORY + (30 if levels else 14)
    require_room("This solve", request.problem, request.objective, request.rows, copies)
    iterations = _default_iterations(request) if request.iterations is None else request.iterations
    tolerance = _TOLERANCE if request.tolerance is None else request.tolerance

    network = request.network
    shortest = network.module.layers if network else _SHORTEST_WARM_UP
    chosen_layers = shortest if network and network.is_chosen else 0
    warm_up = max(min(iterations // 4, _LONGEST_WARM_UP), shortest)
    extra_iterations = iterations if request.iterations is None else 0  # a user's cap is a cap
    problem, is_ranked = request.problem, bool(request.objective.limits)

    def design(objective: Objective, x: Tensor, leg: Leg, multipliers: Multipliers) -> Run:
        begin, count = first if leg.is_first else then, leg.iterations
        if objective.limits:
            at_fixed_weights = min(warm_up, count) if leg.is_first else 0
            # Under tolerances the limits are tightened, and a miss is the margins' to judge.
            more = extra_iterations if leg.is_last and not problem.tolerances else 0
            return meet_requirements(
                begin, then, objective, x, count, tolerance, at_fixed_weights, more, multipliers
            )
        if objective.levels or not objective.is_smooth:
            return continuation(begin, then, objective, x, count, tolerance, chosen_layers)
        return begin(objective, x, count, tolerance)

    if problem.chains or (problem.tolerances and is_ranked):
        start = partial(
            for_hardware, design, problem, iterations, tolerance > 0, extra_iterations > 0
        )
        return Plan(start, iterations, False, is_ranked, partial(realizable, problem))
    whole = Leg(iterations, is_first=True, is_last=True)
    start = partial(design, leg=whole, multipliers=Multipliers())
    return Plan(start, iterations, True, is_ranked, partial(realizable, problem))


def _auto(
    request: Request, checkpoint: object = None, module: object = None, arguments: object = None
) -> Plan:
    """Plan L-BFGS, after any network. The options name that, and `initialize` has read them."""
    if (network := request.network) is None:
        return _descent(lbfgs, lbfgs, request)
    smooth = request.objective.with_order(2)
    MODELS[network.module.model].require_support(
        request.problem, replace(smooth, levels=None), request.rows
    )
    return _descent(partial(_network_then_lbfgs, network), lbfgs, request)


def _can(request: Request) -> Plan:
    _require_sidelobes_alone("solver=can", request)
    method = partial(can, toeplitz_weights(request.problem))
    return _descent(method, method, request)


def _mm(request: Request) -> Plan:
    _require_sidelobes_alone("solver=mm", request)
    return _descent(mm, mm, request)


def _cg(request: Request) -> Plan:
    request.objective.require("solver=cg", lambda term: term.is_smooth)
    return _descent(cg, cg, request)


def _require_sidelobes_alone(who: str, request: Request) -> None:
    problem, objective = request.problem, request.objective
    if uses_pattern(problem):
        raise InputError(
            f"{who} lowers sidelobes alone, and does not support a pattern "
            f"(match={problem.match}). Set gamma=0, as problem=codes has it, or use solver=cg."
        )
    limits = ["require"] * bool(objective.limits)
    objective.require(who, lambda term: isinstance(term, Wisl) and term.is_smooth, also=limits)
    pairs = 0 if is_uniform(problem) else problem.antennas
    require_room(who, problem, objective, request.rows, _SPECTRA_COPIES * (2 + pairs))


def lbfgs(objective: Objective, x: Tensor, iterations: int, tolerance: float | None) -> Run:
    if iterations == 0:
        return x
    descend = lbfgs_alone if is_alone(x) else lbfgs_batched
    return (yield from descend(objective, x, iterations, tolerance))


def _network_then_lbfgs(
    network: Network,
    objective: Objective,
    x: Tensor,
    iterations: int,
    tolerance: float | None,
) -> Run:
    """Run a network, which is faster while far from a minimum, and go on by L-BFGS."""
    layers = network.module.layers
    stretch = MODELS[network.module.model].stretch if iterations >= 2.5 * layers else 1
    if iterations >= layers or network.is_chosen:
        layers = min(stretch * layers, iterations)
        x = yield from network.run_to_best(objective, x, layers, stretch)
        iterations -= layers
    return (yield from lbfgs(objective, x, iterations, tolerance))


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
    "monotone": partial(_descent, monotone, monotone),
    "unrolled": _unrolled,
    "lbfgs": partial(_descent, lbfgs, lbfgs),
    "can": _can,
    "mm": _mm,
    "cg": _cg,
}
SOLVERS = tuple(_PLANNERS)
