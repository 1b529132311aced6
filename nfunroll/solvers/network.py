"""A network as a solver, or as the first part of one: it is called, and its evaluations noted."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

import torch
from torch import Tensor

from nfunroll._support.tracing import has_values
from nfunroll._support.watching import Depth, Watcher, watched_by, watcher
from nfunroll.errors import InputError
from nfunroll.layers.network import Network
from nfunroll.operators.phases import MODULUS_TOLERANCE, is_off_circle, quantize
from nfunroll.problem import Problem
from nfunroll.solvers.continuation import TrueObjective
from nfunroll.solvers.iterates import Best, Iterate
from nfunroll.terms.prepared import objective_of

T = TypeVar("T")


class NetworkRun:
    """One solve's use of a network, on all its starts.

    Args:
        problem: that of the solve, whose objective the history holds.
        given: the problem that the network is given, which may be the relaxed one.
        depth: how far it runs, if it can be cut short.
        cap: the most evaluations that the user allows.
    """

    output: Tensor | None = None  # its waveforms, once it has run

    def __init__(
        self,
        network: Network,
        problem: Problem,
        given: Problem,
        depth: Depth | None,
        cap: int | None,
    ) -> None:
        self.network, self.problem, self.given, self.depth = network, problem, given, depth
        self._cap, self._calls = cap, list[_Call]()

    def __call__(self, x: Tensor, on_evaluation: Callable[[int, Tensor], None]) -> Tensor:
        """Run it from those rows. A user's module gets one batch of the problem in each call."""
        network, size = self.network, math.prod(self.problem.batch_shape)
        size = size if size > 1 and network.layers is None else len(x)
        self._calls = [_Call(self, starts, on_evaluation) for starts in x.split(size)]
        # The user's module may take gradients of its own, which inference mode would forbid.
        mode = torch.no_grad() if network.layers is None else torch.inference_mode()
        with mode, network.in_mode(training=False):
            x = torch.cat([call.run() for call in self._calls])
        network.require_waveforms(x)
        self._require_fitting(x)
        self.output = x
        return x

    def history(self) -> tuple[list[Tensor], list[float]]:
        """Return the objective of all the rows, and the seconds, at each evaluation."""
        calls, indices = self._calls, range(self.evaluations)
        if len(calls) == 1:
            return [*calls[0].values], [*calls[0].times]
        values = [torch.cat([_at(call.values, k) for call in calls]) for k in indices]
        return values, [sum(_at(call.times, k) for call in calls) for k in indices]

    def value_at(self, x: Tensor) -> Tensor | None:
        """Return the objective of x if it is the output of our layers, which have found that."""
        knows_its_value = self.network.layers and self.given is self.problem
        output = self._calls[0].output if knows_its_value else None
        return output.value if output and has_values(x) and torch.equal(output.x, x) else None

    def best(self) -> Tensor:
        """Return the best waveforms of our layers, or else the starts, for an interrupted run."""
        pairs = ((call.best.iterate, call.starts) for call in self._calls)
        return torch.cat([starts if best is None else best.x for best, starts in pairs])

    @property
    def evaluations(self) -> int:
        return max((len(call.values) for call in self._calls), default=0)

    def _require_fitting(self, x: Tensor) -> None:
        name, levels = self.network.label, self.given.phase_levels
        if self._cap is not None and self.evaluations > self._cap:
            raise InputError(
                f"{name} takes {self.evaluations} evaluations and cannot be cut short, but "
                f"iterations is {self._cap}. Raise that, or leave it out."
            )
        arcs = objective_of(self.given).repeated(len(x) // math.prod(self.given.batch_shape)).arcs
        if arcs and has_values(x) and (x - arcs.project(x)).abs().max() > MODULUS_TOLERANCE:
            raise InputError(
                f"{name} does not support similar_to: its samples lie further from the reference "
                "than similarity allows. End it in cypmli_step, which projects them."
            )
        if levels and has_values(x) and (x - quantize(x, levels)).abs().max() > MODULUS_TOLERANCE:
            raise InputError(
                f"{name} does not support phase_levels: its samples are not on those {levels} "
                "phases. Use solver=auto, which goes on from there."
            )


class _Call(Watcher):
    """One call of the module, with the objective and the seconds at each of its evaluations."""

    output: Iterate | None = None

    def __init__(
        self, run: NetworkRun, starts: Tensor, on_evaluation: Callable[[int, Tensor], None]
    ) -> None:
        self._run, self._on_evaluation = run, on_evaluation
        self.starts, self.best = starts, Best()
        self.values, self.times, self._count = list[Tensor](), list[float](), 0
        self._size, self._outer = math.prod(run.problem.batch_shape), watcher()
        objective = objective_of(run.problem).repeated(len(starts) // self._size)
        self._rescored = None if run.given is run.problem else TrueObjective(objective)
        if run.network.layers is None:  # its first evaluation, if it makes one, stands for this
            self.values, self.times = [self._true(starts, objective.value(starts)).value], [0.0]
            on_evaluation(1, self.values[0])

    def run(self) -> Tensor:
        x, self._started = self.starts, time.perf_counter()
        x0 = x.unflatten(0, (-1, self._size)) if 1 < self._size < len(x) else x
        with watched_by(self):
            return self._run.network(self._run.given, x0.clone()).detach().reshape(x.shape)

    def depth(self, network: object) -> Depth | None:
        return self._run.depth if network is self._run.network.module else None

    def returned(self, x: Tensor, value: Tensor) -> None:
        self.output = Iterate(x, value)

    def evaluated(self, problem: object, x: Tensor, value: Tensor) -> None:
        self._outer.evaluated(problem, x, value)
        is_of_the_rows = problem is self._run.given and x.shape == self.starts.shape
        if self._run.network.layers is not None:
            if not is_of_the_rows:  # such as a hook's, which is none of its layers
                return
            self.best.offer(iterate := self._true(x, value))
            noted = iterate.value
        elif self._count and is_of_the_rows:  # a user's module may evaluate what is no waveform
            true_value = self._true(x.detach(), value.detach()).value
            noted = self.values[-1].where(is_off_circle(x), true_value)
        else:
            noted = self.values[-1]
        count = math.ceil(len(x) / len(self.starts))  # it may try several waveforms at once
        self.values[self._count :] = [noted] * count
        self.times[self._count :] = [time.perf_counter() - self._started] * count
        self._count += count
        self._on_evaluation(self._count, noted)

    def _true(self, x: Tensor, value: Tensor) -> Iterate:
        """Score x by the solve's problem, where `value` is that of the relaxed one."""
        return Iterate(x, value) if self._rescored is None else self._rescored(Iterate(x, value))


def _at(entries: list[T], index: int) -> T:
    return entries[min(index, len(entries) - 1)]
