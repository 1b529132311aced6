"""A user's own module as a solver, or as the opening of one: it is called, and watched."""

import math
import time
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor, nn

from nfunroll._support.tracing import has_values, on_the_users_device
from nfunroll._support.watching import Watcher, watched_by
from nfunroll.errors import InputError
from nfunroll.layers.custom_modules import in_mode, require_signature, require_waveforms
from nfunroll.operators.phases import MODULUS_TOLERANCE, quantize
from nfunroll.problem import Problem, varied
from nfunroll.terms.prepared import flatten

T = TypeVar("T")


class Call(NamedTuple):
    """A module's output, with the objective and the seconds at each of its evaluations."""

    x: Tensor
    values: list[Tensor]
    times: list[float]
    seconds: float


def call_module(
    module: nn.Module, problem: Problem, x: Tensor, cap: int | None, opens_a_descent: bool
) -> Call:
    """Call a module in evaluation mode on the rows x, one batch of the problem at a time.

    Where it `opens_a_descent`, it gets the smooth problem with which every descent opens.
    """
    name = type(module).__name__
    if problem.chains:
        raise InputError(f"{name} does not support chains. Use solver=auto, with no checkpoint.")
    require_signature(module)
    scene_arguments = problem
    if opens_a_descent and (problem.phase_levels or problem.sidelobe_norm == "peak"):
        scene_arguments = varied(problem, phase_levels=None, sidelobe_norm="integrated")
    size = math.prod(problem.batch_shape)
    calls = [
        _call(module, problem, scene_arguments, rows)
        for rows in x.split(size if size > 1 else len(x))
    ]
    count = max(len(call.values) for call in calls)
    if cap is not None and count > cap:
        raise InputError(
            f"{name} takes {count} evaluations and cannot be cut short, but iterations is {cap}. "
            "Raise that, or leave it out."
        )
    x = torch.cat([call.x for call in calls])
    _require_alphabet(name, x, scene_arguments.phase_levels)
    values = [torch.cat([_at(call.values, k) for call in calls]) for k in range(count)]
    times = [sum(_at(call.times, k) for call in calls) for k in range(count)]
    return Call(x, values, times, sum(call.seconds for call in calls))


def _call(module: nn.Module, problem: Problem, scene_arguments: Problem, starts: Tensor) -> Call:
    tally = _Tally(problem, starts)
    with in_mode(module, training=False), watched_by(tally), on_the_users_device():
        x = module(scene_arguments, starts.clone())
    seconds = time.perf_counter() - tally.started
    x = require_waveforms(module, x, starts).detach()
    return Call(x, tally.values or [tally.first], tally.times or [0.0], seconds)


class _Tally(Watcher):
    """Counts a module's evaluations, and notes the objective at those that are true waveforms."""

    def __init__(self, problem: Problem, starts: Tensor) -> None:
        self._problem, self._shape = problem, starts.shape
        self.first = flatten(problem, starts).objective.value(starts)
        self.values: list[Tensor] = []
        self.times: list[float] = []
        self.started = time.perf_counter()

    def evaluated(self, problem: object, x: Tensor, value: Tensor) -> None:
        noted = self.values[-1] if self.values else self.first
        if self.values and problem is self._problem and x.shape == self._shape:
            is_on_the_circle = (x.detach().abs() - 1).abs().amax((1, 2)) <= MODULUS_TOLERANCE
            noted = value.detach().where(is_on_the_circle, noted)
        count = math.ceil(len(x) / self._shape[0])  # it may try several waveforms at once
        self.values += [noted] * count
        self.times += [time.perf_counter() - self.started] * count


def _at(entries: list[T], index: int) -> T:
    return entries[min(index, len(entries) - 1)]


def _require_alphabet(name: str, x: Tensor, levels: int | None) -> None:
    if levels and has_values(x) and (x - quantize(x, levels)).abs().max() > MODULUS_TOLERANCE:
        raise InputError(
            f"{name} does not support phase_levels: its samples are not on those {levels} phases. "
            "Use solver=auto, which goes on from there."
        )
