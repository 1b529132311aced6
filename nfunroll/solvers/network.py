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
from nfunroll.solvers.iterates import Iterate, better_of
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

    def __call__(self, start: Iterate, on_evaluation: Callable[[int, Tensor], None]) -> Tensor:
        """Run it from those rows. A user's module gets one batch of the problem in each call."""
        network, size = self.network, math.prod(self.problem.batch_shape)
        size = size if size > 1 and network.layers is None else len(start.x)
        parts = map(Iterate, start.x.split(size), start.value.split(size))
        self._calls = [_Call(self, part, on_evaluation) for part in parts]
        # The user's module may take gradients of its own, which inference mode would forbid.
        mode = torch.no_grad() if network.layers is None else torch.inference_mode()
        with mode, network.in_mode(training=False):
            x = torch.cat([call.run() for call in self._calls])
        network.require_waveforms(x)
        self._require_fitting(x)
        return x

    def history(self) -> tuple[list[Tensor], list[float]]:
        """Return the objective of all the rows, and the seconds, at each evaluation."""
        calls, indices = self._calls, range(self.evaluations)
        values = [torch.cat([_at(call.values, k) for call in calls]) for k in indices]
        return values, [sum(_at(call.times, k) for call in calls) for k in indices]

    def best(self) -> Tensor:
        """Return the best waveforms that it has evaluated, for a run that was interrupted."""
        return torch.cat([call.best.x for call in self._calls])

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
        if levels and has_values(x) and (x - quantize(x, levels)).abs().max() > MODULUS_TOLERANCE:
            raise InputError(
                f"{name} does not support phase_levels: its samples are not on those {levels} "
                "phases. Use solver=auto, which goes on from there."
            )


class _Call(Watcher):
    """One call of the module. Its first evaluation stands for the start, even if it makes none."""

    def __init__(
        self, run: NetworkRun, start: Iterate, on_evaluation: Callable[[int, Tensor], None]
    ) -> None:
        self._run, self._start, self._on_evaluation = run, start, on_evaluation
        self._rescored: Callable[[Iterate], Iterate] = lambda iterate: iterate
        if run.given is not run.problem:
            copies = len(start.x) // math.prod(run.problem.batch_shape)
            self._rescored = TrueObjective(objective_of(run.problem).repeated(copies))
        self.best, self._count = self._rescored(start), 0
        self.values, self.times = [self.best.value], [0.0]

    def run(self) -> Tensor:
        self._started, self._outer = time.perf_counter(), watcher()
        x, size = self._start.x, math.prod(self._run.problem.batch_shape)
        x0 = x.unflatten(0, (-1, size)) if 1 < size < len(x) else x  # several starts of a batch
        with watched_by(self):
            return self._run.network(self._run.given, x0.clone()).detach().reshape(x.shape)

    def depth(self, network: object) -> Depth | None:
        return self._run.depth if network is self._run.network.module else None

    def evaluated(self, problem: object, x: Tensor, value: Tensor) -> None:
        self._outer.evaluated(problem, x, value)
        noted = self.values[-1]
        if self._count and problem is self._run.given and x.shape == self._start.x.shape:
            iterate = Iterate(x.detach(), value.detach())
            if self._run.network.layers is None:  # it may also evaluate what is no waveform
                iterate = iterate._replace(value=noted.where(is_off_circle(x), iterate.value))
            iterate = self._rescored(iterate)
            self.best, noted = better_of(self.best, iterate), iterate.value
        del self.values[self._count :], self.times[self._count :]
        count = math.ceil(len(x) / len(self._start.x))  # it may try several waveforms at once
        self.values += [noted] * count
        self.times += [time.perf_counter() - self._started] * count
        self._count += count
        self._on_evaluation(self._count, self.best.value)


def _at(entries: list[T], index: int) -> T:
    return entries[min(index, len(entries) - 1)]
