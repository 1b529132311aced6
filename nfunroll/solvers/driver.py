"""`solve`: from a problem and a solver's name to a result."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.hardware import limited_threads
from nfunroll._support.tracing import full_precision, has_values, on_the_host
from nfunroll._support.types import Values
from nfunroll.errors import DesignWarning, InputError, showing_users_frames, warn
from nfunroll.layers.checkpoint import class_name
from nfunroll.layers.network import Network
from nfunroll.metrics import measure
from nfunroll.metrics.advice import UnmetWarning
from nfunroll.operators.phases import MODULUS_TOLERANCE, is_off_circle, on_circle
from nfunroll.problem import Problem
from nfunroll.problem.checks import checked_waveforms
from nfunroll.problem.hardware import drawn_errors
from nfunroll.solvers.initialization import Initialization, initialize
from nfunroll.solvers.plans import SOLVERS, Request, make_plan, threads_for
from nfunroll.solvers.record import Record
from nfunroll.solvers.result import Result, advice_for, solved_problem
from nfunroll.starts.built import RANDOM, X0, Start
from nfunroll.starts.like import steered_like
from nfunroll.terms.costs import require_room
from nfunroll.terms.objective import Objective
from nfunroll.terms.prepared import flatten, objective_of

_DRAWING_COPIES = 14  # of a start: the fewest that any solver holds


@showing_users_frames
@torch.no_grad()
@on_the_host()
def solve(
    problem: Problem,
    solver: str = "auto",
    *,
    x0: Values | None = None,
    like: Result | None = None,
    iterations: int | None = None,
    tolerance: float | None = None,
    starts: int = 1,
    seed: int = 0,
    progress: bool = False,
    constructions: bool = True,
    **options: Any,
) -> Result:
    """Design a waveform, or one for each problem of a batch.

    `exact` returns its last iterate, and every other solver its best. Ctrl-C returns the best
    waveform so far, with the status `interrupted`.

    Args:
        problem: one problem, or a batch.
        solver: `auto`, `lbfgs`, `monotone`, `unrolled` or `exact`; or one of the baselines `can`,
            `mm` and `cg`.
        x0: the initial waveform, (M, N) or (B, M, N). By default the solver chooses one.
        like: an earlier result to start from, after steering its codes to the new foci.
        iterations: the most gradient evaluations. The default depends on the solver and the size.
        tolerance: stop once 20 iterations change the objective by at most this fraction. The
            default is 1e-5, except that `exact` has none. With 0 the solver never stops early.
        starts: the number of initial waveforms to run as one batch. `x0` is the first.
        seed: the seed of the random initial waveforms.
        progress: show a progress bar.
        constructions: allow initial waveforms that are built from chirps and textbook codes. With
            False they are all random phases.
        options: for `exact`: `rho`, `gamma`, `schedule`, `loading` and `rho_unit`, as in `CyPMLI`.
            For `unrolled` and `auto`: the `checkpoint` of the network to run, which is a shipped
            name, a path, or any module from (problem, x0) to waveforms. For a checkpoint of your
            own module, `module` is its class or the class's dotted name, and `arguments` override
            the arguments of its constructor.

    Returns:
        A `Result`, with the waveform, its history and its metrics. A missed requirement raises a
            `DesignWarning`, and no error.

    Raises:
        InputError: before any iteration, if the solver does not support one of the problem's keys,
            or the work would not fit in memory.

    Examples:
        >>> from nfunroll import load_problem
        >>> solve(load_problem("focus"), iterations=20).waveform.shape
        torch.Size([16, 64])
    """
    how = SolveOptions(solver, iterations, tolerance, starts, seed, constructions, options)
    result = run_solve(problem, initialize_solve(problem, how, x0, like), how, progress)
    if problem.require and has_values(result.waveform) and (advice := advice_for(result)):
        warn(advice, UnmetWarning)
    return result


@dataclass
class SolveOptions:
    """The arguments of `solve` that say how it is to run, checked."""

    solver: str
    iterations: int | None = None
    tolerance: float | None = None
    starts: int = 1
    seed: int = 0
    constructions: bool = True
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.solver = check.choice("solver", self.solver, SOLVERS)
        self.starts = check.whole("starts", self.starts)
        self.seed = check.whole("seed", self.seed, 0)
        self.iterations = check.optional(check.whole, "iterations", self.iterations, 0)
        self.tolerance = check.optional(check.number, "tolerance", self.tolerance, 0)
        self.constructions = check.flag("constructions", self.constructions)

    def settings(self, iterations: int, network: Network | None) -> dict[str, Any]:
        """Return them as a result keeps them, with the cap and the network that they came to."""
        settings: dict[str, Any] = vars(self) | {"iterations": iterations}
        settings |= {name: _plain(value) for name, value in settings.pop("options").items()}
        if self.solver == "unrolled" and network and self.options.get("module") is None:
            settings["checkpoint"] = network.name
        return settings


@torch.no_grad()
def initialize_solve(
    problem: Problem, solve_options: SolveOptions, x0: Values | None, like: Result | None
) -> Initialization:
    """Choose the starts of a solve, and its network."""
    if not isinstance(problem, Problem):
        raise InputError("solve needs a Problem. To make one of a scene, use Problem.from_scene.")
    with full_precision(problem.device):
        if problem.tolerances:
            drawn_errors(problem, 1)  # which refuses, before the work, what cannot be evaluated
        if solve_options.starts > 1:  # before they are drawn
            rows = solve_options.starts * math.prod(problem.batch_shape)
            require_room("This solve", problem, objective_of(problem), rows, _DRAWING_COPIES)
        given = _given_start(problem, x0, like)
        counts = solve_options.starts, solve_options.seed, solve_options.constructions
        return initialize(problem, solve_options.solver, given, solve_options.options, *counts)


@torch.no_grad()
def run_solve(
    problem: Problem, initial: Initialization, solve_options: SolveOptions, progress: bool = False
) -> Result:
    """Run a solve from its initialization to its result."""
    first = initial.starts[0]
    with full_precision(problem.device):
        x0 = first.x if first.name == X0 else first.x.squeeze(0)
        objective, x, leading = flatten(problem, x0, "x0")
        if len(leading) > 1:
            raise InputError(
                f"x0 must have shape (M, N) or (B, M, N), not {(*leading, *x.shape[1:])}."
            )
        x = torch.cat([_allowed(s._replace(x=s.x.expand_as(x)), objective) for s in initial.starts])
        cap, tolerance = solve_options.iterations, solve_options.tolerance
        request = Request(problem, objective, len(x), cap, tolerance, initial)
        plan = make_plan(solve_options.solver, request, solve_options.options)
        with limited_threads(threads_for(request)):
            record = Record(problem, plan, progress)
            last = record.run(objective.repeated(len(initial.starts)), x)
        layers = 0 if plan.network is None else plan.network.evaluations
        settings = solve_options.settings(max(plan.budget.iterations, layers), initial.network)
        result = record.result(last, [start.name for start in initial.starts], leading, settings)
    if initial.network is not None and layers:
        result.network, result.network_layers = initial.network.name, layers
    if plan.is_ranked and plan.network is not None and plan.network.output is not None:
        _keep_what_the_network_met(result, plan.realizable(plan.network.output))
    return result


def _keep_what_the_network_met(result: Result, outputs: Tensor) -> None:
    """Go back to a network's waveform that meets the requirements, where the descent's does not.

    The descent ranks by its own estimates, with margins, so it can pass over such a waveform.
    """
    if not has_values(outputs) or "interrupted" in result.status:
        return
    problem, shape = solved_problem(result), result.waveform.shape
    waveforms = result.waveform.reshape(-1, *shape[-2:]).clone()
    size = math.prod(problem.batch_shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DesignWarning)  # the result's own metrics give them
        for row, of_each_start in enumerate(outputs.unflatten(0, (-1, len(waveforms))).unbind(1)):
            candidates = (waveforms[row], *of_each_start)
            meeting = (x for x in candidates if measure(x, problem, row % size)["requirements_met"])
            waveforms[row] = next(meeting, waveforms[row])
    result.waveform = waveforms.reshape(shape)
    result.objective = problem.objective(result.waveform)


def _allowed(start: Start, objective: Objective) -> Tensor:
    """Return a start's rows, which under `similar_to` are brought onto their arcs."""
    if (arcs := objective.arcs) is None:
        return start.x
    x = arcs.spread(start.x) if start.name == RANDOM else arcs.project(start.x)
    if start.name == X0 and has_values(x) and (x - start.x).abs().max() > MODULUS_TOLERANCE:
        warn("x0 is further from similar_to than similarity allows, so it is projected.")
    return x


def _given_start(problem: Problem, x0: Values | None, like: Result | None) -> Start | None:
    if like is None:
        return None if x0 is None else Start(X0, _unimodular(problem, x0))
    if x0 is not None:
        raise InputError("x0 and like each give the start. Keep one.")
    if not isinstance(like, Result):
        raise InputError(f"like must be a Result, as load_result gives, not {like!r:.60}.")
    return steered_like(problem, like.problem, like.waveform)


def _unimodular(problem: Problem, x0: Values) -> Tensor:
    x = checked_waveforms("x0", check.tensor("x0", x0), problem)
    if has_values(x) and is_off_circle(x).any():
        warn("x0 is not of unit modulus. Only its phases are used.")
    return on_circle(x, 4 * torch.finfo(x.dtype).eps)


def _plain(option: object) -> object:
    """Return an option in a form that JSON can hold."""
    if isinstance(option, Tensor | np.ndarray | np.generic):
        return option.item() if math.prod(option.shape) == 1 else option.tolist()
    if isinstance(option, type):
        return class_name(option)
    if isinstance(option, Mapping):
        return {str(key): _plain(value) for key, value in option.items()}
    if isinstance(option, list | tuple):
        return [_plain(item) for item in option]
    return option if isinstance(option, str | int | float | None) else str(option)
