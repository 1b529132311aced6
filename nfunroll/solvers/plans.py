"""From a solver's name and options to a run, with all that can be refused checked first."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from torch import Tensor

from nfunroll import _checks as check
from nfunroll.errors import InputError
from nfunroll.operators.correlation import costs
from nfunroll.operators.objective import Objective
from nfunroll.problem import Problem
from nfunroll.solvers.continuation import Descent, continuation
from nfunroll.solvers.cypmli import CyPMLI, warn_if_parted
from nfunroll.solvers.iterates import Run
from nfunroll.solvers.lbfgs import MEMORY, lbfgs
from nfunroll.solvers.monotone import monotone
from nfunroll.solvers.unrolled import UnrolledCyPMLI, shipped

_TOLERANCE = 1e-5
_DEFAULT_NANOSECONDS = 20e9
_ONE_THREAD_NANOSECONDS = 5e5  # below this, a second thread costs more than it brings


@dataclass(frozen=True)
class Plan:
    start: Callable[[Objective, Tensor], Run]
    iterations: int
    keeps_best: bool = True


@dataclass(frozen=True)
class Request:
    problem: Problem
    rows: int
    iterations: int | None
    tolerance: float | None


def make_plan(solver: str, request: Request, options: dict[str, Any]) -> Plan:
    planner = _PLANNERS[check.choice("solver", solver, _PLANNERS)]
    return check.call(f"solver={solver}", partial(planner, request), options)


def _exact(
    request: Request,
    rho: float = 2.0,
    schedule: str = "simultaneous",
    loading: str = "eig",
    rho_unit: str = "paper",
) -> Plan:
    iterations = 300 if request.iterations is None else request.iterations
    layer = CyPMLI(iterations, rho, schedule, loading, rho_unit)
    layer._check(request.problem, request.rows)
    start = partial(layer._run, tolerance=request.tolerance, on_end=warn_if_parted)
    return Plan(start, iterations, keeps_best=False)


def _unrolled(request: Request, checkpoint: Any = "momentum") -> Plan:
    if request.tolerance is not None:
        raise InputError("solver=unrolled runs its layers and has no tolerance. Leave it out.")
    known = isinstance(checkpoint, UnrolledCyPMLI)
    network = checkpoint if known else UnrolledCyPMLI.load(checkpoint)
    network._check(request.problem, request.rows)
    layers = network.layers if request.iterations is None else request.iterations
    layers = min(layers, network.layers)
    return Plan(partial(network._run, layers=layers), layers)


def _descent(first: Descent, then: Descent, request: Request) -> Plan:
    problem = request.problem
    state = (MEMORY + (30 if problem.phase_levels else 14)) * problem.antennas * problem.samples
    problem._require_memory("This solve", request.rows, state)
    iterations = _default_iterations(problem) if request.iterations is None else request.iterations
    tolerance = _TOLERANCE if request.tolerance is None else request.tolerance

    def start(objective: Objective, x: Tensor) -> Run:
        if problem.phase_levels or objective.is_peak:
            levels = problem.phase_levels
            return continuation(first, then, levels, objective, x, iterations, tolerance)
        return first(objective, x, iterations, tolerance)

    return Plan(start, iterations)


def _network_then_lbfgs(
    objective: Objective, x: Tensor, iterations: int, tolerance: float | None
) -> Run:
    """The network covers the first, far-from-quadratic stretch faster than L-BFGS does."""
    network = shipped("momentum")
    # Given the time, the same schedule at half the pace ends a little lower on average.
    stretch = 2 if iterations >= 2.5 * network.layers else 1
    if iterations >= network.layers:
        x = yield from network._run_to_best(objective, x, stretch)
        iterations -= stretch * network.layers
    return (yield from lbfgs(objective, x, iterations, tolerance))


def threads_for(request: Request) -> int | None:
    """One for a small problem, else the caller's. It depends on the size alone, so runs repeat."""
    return 1 if request.rows * _nanoseconds(request.problem) < _ONE_THREAD_NANOSECONDS else None


def _nanoseconds(problem: Problem) -> float:
    """Roughly what an iteration's arithmetic takes on two cores."""
    antennas, lags = problem.antennas, problem._lags
    peak, levels = problem.sidelobe_norm == "peak", problem.phase_levels
    per_sample = 60.0
    if problem._uses_beam:
        per_sample += problem.cells * (1.0 if len(problem.steering.shape) == 3 else 0.2)
    if problem._uses_sidelobes and (peak or not problem._uniform):
        per_sample += antennas * min(costs(lags, antennas, problem.samples))
        per_sample += antennas * len(lags) * (20 * bool(levels) + 2) * peak
    return per_sample * antennas * problem.samples


def _default_iterations(problem: Problem) -> int:
    """A cap that keeps the default run short. It depends on the size alone, so runs repeat."""
    peak, levels = problem.sidelobe_norm == "peak", problem.phase_levels
    affordable = int(_DEFAULT_NANOSECONDS / _nanoseconds(problem))
    if levels:
        return min(max(affordable // 2, 400), 3000)
    return min(max(affordable, 200), 6000 if peak else 20_000)


_PLANNERS: dict[str, Callable[..., Plan]] = {
    "auto": partial(_descent, _network_then_lbfgs, lbfgs),
    "exact": _exact,
    "monotone": partial(_descent, monotone, monotone),
    "unrolled": _unrolled,
    "lbfgs": partial(_descent, lbfgs, lbfgs),
}
