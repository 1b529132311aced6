"""`solve`: the one loop that runs any solver, keeps its best, and reports."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.hardware import limited_threads
from nfunroll._support.progress import Progress
from nfunroll._support.tracing import has_values, on_the_host, own_precision
from nfunroll._support.types import Values
from nfunroll._support.watching import watcher
from nfunroll.errors import InputError, warn
from nfunroll.layers.checkpoint import class_name
from nfunroll.layers.unrolled import is_only_its_layers
from nfunroll.metrics.verdicts import UnmetWarning
from nfunroll.operators.phases import MODULUS_TOLERANCE, phase
from nfunroll.problem import Problem, flatten, objective_of
from nfunroll.problem.checks import checked_waveforms
from nfunroll.problem.hardware import drawn_errors
from nfunroll.solvers.called import Call, call_module
from nfunroll.solvers.iterates import CHECK_EVERY, Best, Iterate, finish, follow
from nfunroll.solvers.network import Network
from nfunroll.solvers.opening import opening
from nfunroll.solvers.plans import SOLVERS, Plan, Request, make_plan, threads_for
from nfunroll.solvers.result import Result, advice_for
from nfunroll.starts.built import X0, Start
from nfunroll.starts.like import steered_like
from nfunroll.terms.costs import require_room
from nfunroll.terms.objective import Objective

_DRAWING_COPIES = 14  # of a start: the fewest that any solver holds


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
    so far, with the status `interrupted`.

    Args:
        solver: `auto`, `lbfgs`, `monotone`, `unrolled` or `exact`; or one of the classic
            methods, `can`, `mm` and `cg`.
        x0: the start, (M, N) or (B, M, N). By default it is drawn from `seed`.
        like: in its place, start from what that result brought to its foci, steered to these.
        iterations: a cap on gradient evaluations. The default depends on the solver and size.
        tolerance: stop a problem once 20 iterations change its objective by no more than
            this share. The default is 1e-5, but none for `exact`; 0 never stops.
        starts: run so many starts as one batch and keep the best. `x0` is the first.
        progress: show a bar, or off a terminal a line now and then.
        constructions: let `auto` and `general` start from chirps, and `auto` try the textbook's
            codes too. With False every start is random phases.
        options: for `exact`, `rho`, `schedule`, `loading` and `rho_unit`, as in `CyPMLI`. For
            `unrolled` and `auto`, the `checkpoint` of the network that runs first: a shipped name,
            a path, or any module from (problem, x0) to waveforms. By default it is the one that
            suits the problem. For the checkpoint of a module of your own, `module` is its class or
            that class's dotted name, and `arguments` change those that it is built with.
    """
    if not isinstance(problem, Problem):
        raise InputError("solve needs a Problem. To make one of a scene, use Problem.from_scene.")
    solver = check.choice("solver", solver, SOLVERS)
    starts, seed = check.whole("starts", starts), check.whole("seed", seed, 0)
    iterations = None if iterations is None else check.whole("iterations", iterations, 0)
    tolerance = None if tolerance is None else check.number("tolerance", tolerance, 0)
    constructions = check.flag("constructions", constructions)
    with own_precision(problem.device):
        if problem.tolerances:
            drawn_errors(problem, 1)  # which refuses, before the work, what cannot be judged
        if starts > 1:  # before they are drawn
            rows = starts * math.prod(problem.batch_shape)
            require_room("This solve", problem, objective_of(problem), rows, _DRAWING_COPIES)
        given = _given_start(problem, x0, like)
        opened = opening(problem, solver, given, options, starts, seed, constructions)
        chosen = opened.starts
        first = chosen[0].x if x0 is not None else chosen[0].x.squeeze(0)
        objective, x, leading = flatten(problem, first, "x0")
        if len(leading) > 1:
            raise InputError(
                f"x0 must have shape (M, N) or (B, M, N), not {(*leading, *x.shape[1:])}."
            )
        _require_finite(objective, x)
        x = torch.cat([x, *(start.x.expand_as(x) for start in chosen[1:])])
        network, call = None, Call(x, [], [], 0.0)
        if is_only_its_layers(opened.network):
            network = Network(opened.network, opened.is_chosen)
        elif opened.network is not None:
            call = call_module(opened.network, problem, x, iterations, solver == "auto")
        spent = len(call.values)
        left = None if iterations is None else iterations - spent
        request = Request(problem, objective, len(x), left, tolerance, network)
        plan = make_plan(solver, request, options)
        with limited_threads(threads_for(request)):
            record = _Record(problem, plan, progress, call)
            last = record.run(objective.repeated(len(chosen)), call.x)
    settings = {"solver": solver, "iterations": spent + plan.iterations, "tolerance": tolerance}
    settings |= {"starts": starts, "seed": seed, "constructions": constructions}
    settings |= {k: _plain(v) for k, v in options.items()}
    if solver == "unrolled" and options.get("module") is None:
        settings["checkpoint"] = opened.name
    result = record.result(last, [start.name for start in chosen], leading, settings)
    if layers_run := (spent if network is None else network.layers_run):
        result.network, result.network_layers = opened.name, layers_run
    if objective.limits and has_values(x) and (advice := advice_for(result)):
        warn(advice, UnmetWarning)
    return result


def _require_finite(objective: Objective, x: Tensor) -> None:
    if has_values(x) and not objective.value(x).isfinite().all():
        for term in objective.terms:
            term.check(x)
        pairs = zip(objective.terms, objective.weights, strict=True)
        names = [
            term.name for term, weight in pairs if not (weight * term.value(x)).isfinite().all()
        ]
        raise InputError(
            f"the objective overflows {x.dtype}, in the term of {' and '.join(names)}. "
            "Scale that term's target, gain or weight down, or use precision complex128."
        )


class _Record:
    """Runs a plan and remembers it, reading from the device only for the progress bar.

    The history begins with the evaluations of `call`, if a user's module has run before the plan.
    """

    def __init__(self, problem: Problem, plan: Plan, progress: bool, call: Call) -> None:
        self._problem, self._plan, self._best = problem, plan, Best()
        self._progress = Progress("solving", len(call.values) + plan.iterations, progress)
        self._values, self._times, self._watcher = [*call.values], [*call.times], watcher()
        self._rounds: list[tuple[int, Tensor]] = []  # the iteration, and the levels there
        self._done: Tensor | None = None
        self._idle: Tensor | int = 0
        self._interrupted = False
        self._start = time.perf_counter() - call.seconds

    def run(self, objective: Objective, x: Tensor) -> Iterate:
        try:
            with torch.inference_mode():
                x = finish(follow(self._plan.start(objective, x), self._note))
        except KeyboardInterrupt:
            self._interrupted = True
            warn("Interrupted: this is the best waveform so far.")
            x = x if self._best.iterate is None else self._best.iterate.x
        finally:
            self._progress.close()
        x = self._plan.realised(x)
        rank = objective.rank(x, objective.shortfalls(x)) if self._plan.is_ranked else None
        last = Iterate(x, objective.value(x), rank=rank)
        last = self._best.offer(last) if self._plan.keeps_best else last
        self._values = [*self._values[: len(self._times)], last.value]
        if x.is_cuda and has_values(x):  # or the clock would show only how fast work was queued
            torch.cuda.synchronize(x.device)
        self._times.append(time.perf_counter() - self._start)
        return last

    def _note(self, iterate: Iterate) -> Iterate:
        self._watcher.evaluated(self._problem, iterate.x, iterate.value)
        best = self._best.offer(iterate)
        reached = iterate.reached
        if reached is not None and not (self._rounds and self._rounds[-1][1] is reached):
            self._rounds.append((len(self._values), reached))
        self._values.append(iterate.value)
        self._times.append(time.perf_counter() - self._start)
        if iterate.done is not None and self._done is not None:
            self._idle = self._idle + self._done.long()
        self._done = iterate.done
        if self._progress.shown and len(self._times) % CHECK_EVERY == 0:
            self._progress.update(len(self._times), f"objective {best.value.min():.5g}")
        return iterate

    def result(
        self,
        last: Iterate,
        starts: list[str],
        leading: tuple[int, ...],
        settings: dict[str, Any],
    ) -> Result:
        """The best start of each problem."""
        count = math.prod(leading)
        winners = last.score.nan_to_num(math.inf).reshape(len(starts), count).argmin(0)
        rows = winners * count + torch.arange(count, device=winners.device)
        names = [starts[winner] for winner in _read(winners)]
        spent = torch.full_like(last.value, len(self._times) - 1, dtype=torch.long) - self._idle
        done = torch.zeros_like(spent) if self._done is None else self._done
        unfinished = "interrupted" if self._interrupted else "iteration limit"
        status = ["converged" if flag else unfinished for flag in _read(done[rows])]
        return Result(
            problem=self._problem,
            waveform=last.x[rows].reshape(*leading, *last.x.shape[1:]),
            objective=last.value[rows].reshape(leading),
            history=torch.stack(self._values, -1)[rows].reshape(*leading, -1),
            times=torch.tensor(self._times, dtype=torch.float64),
            iterations=_read(spent[rows]) if leading else _read(spent[rows])[0],
            status=status if leading else status[0],
            settings=settings,
            start=names if leading else names[0],
            rounds=self._levels(rows, leading),
        )

    def _levels(self, rows: Tensor, leading: tuple[int, ...]) -> dict[str, Tensor]:
        if not self._rounds:
            return {}
        iterations, reached = zip(*self._rounds, strict=True)
        pairs = zip(
            objective_of(self._problem).limits,
            torch.stack(reached, -1)[rows].unbind(1),
            strict=True,
        )
        levels = {limit.key: own.reshape(*leading, -1) for limit, own in pairs}
        return {"iteration": torch.tensor(iterations), **levels}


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
    error = (x.abs() - 1).abs()
    if has_values(error) and error.max() > MODULUS_TOLERANCE:
        warn("x0 is not of unit modulus. Only its phases are used.")
    return torch.where(error > 4 * torch.finfo(error.dtype).eps, phase(x), x)


def _read(integers: Tensor) -> list[int]:
    return integers.tolist() if has_values(integers) else [0] * len(integers)


def _plain(option: object) -> object:
    """An option as JSON can hold it."""
    if isinstance(option, Tensor | np.ndarray | np.generic):
        return option.item() if math.prod(option.shape) == 1 else option.tolist()
    if isinstance(option, type):
        return class_name(option)
    if isinstance(option, Mapping):
        return {str(key): _plain(value) for key, value in option.items()}
    if isinstance(option, list | tuple):
        return [_plain(item) for item in option]
    return option if isinstance(option, str | int | float | None) else str(option)
