"""What is prepared from a frozen `Problem`, and the way from a user's waveforms to its rows."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nfunroll._support.tracing import full_precision, has_values, is_traced
from nfunroll._support.types import Values
from nfunroll._support.watching import watcher
from nfunroll.errors import InputError
from nfunroll.problem import Problem, moved_beside, prepared_of, with_prepared
from nfunroll.problem.checks import checked_waveforms
from nfunroll.problem.tensors import is_learned
from nfunroll.terms.cache import cached
from nfunroll.terms.choice import build_objective
from nfunroll.terms.objective import Objective


class Prepared:
    """One problem's objective and cache.

    Attributes:
        base: a problem with another target, foci or penalties, whose operators are reused.
        is_checked: whether the terms have been tried on a waveform.
    """

    def __init__(self, base: Problem | None) -> None:
        self.base, self.is_checked = base, False
        self.objective: Objective | None = None
        self.cache: dict[Hashable, Any] = {}

    def keep_objective(self, problem: Problem) -> None:
        """Build the objective once, unless it is being traced or a gradient flows through it."""
        if not (is_traced() or is_learned(problem)):
            with torch.inference_mode(False):  # or it could not be used in training later
                self.objective = objective_of(problem)

    @staticmethod
    def value(problem: Problem, x: Values) -> Tensor:
        with full_precision(problem.device):
            batch = flatten(problem, x)
            value = batch.objective.value(batch.x)
            watcher().evaluated(problem, batch.x, value)
            return batch.restored(value)

    @staticmethod
    def value_and_gradient(problem: Problem, x: Values) -> tuple[Tensor, Tensor]:
        with full_precision(problem.device):
            batch = flatten(problem, x)
            value, gradient = batch.objective.evaluate(batch.x)
            watcher().evaluated(problem, batch.x, value)
            return batch.restored(value), batch.restored(4 * gradient)


class FlatBatch(NamedTuple):
    objective: Objective  # for just these rows
    x: Tensor  # (rows, M, N)
    leading: tuple[int, ...]  # the shape that the rows had

    def restored(self, rows: Tensor) -> Tensor:
        return rows.reshape(self.leading + tuple(rows.shape[1:]))


def objective_of(problem: Problem) -> Objective:
    """Return the problem's objective, which takes one waveform for each problem of its batch."""
    prepared = prepared_of(problem)
    if prepared.objective is not None:
        return prepared.objective
    base = None if is_learned(problem) else prepared.base
    with full_precision(problem.device):
        return build_objective(problem, None if base is None else objective_of(base))


def flatten(problem: Problem, x: Values, name: str = "x") -> FlatBatch:
    """Lay waveforms (…, M, N) out as rows, with the objective that goes with those."""
    x, batch = checked_waveforms(name, x, problem), problem.batch_shape
    if batch not in ((), (1,)) and x.shape[-3:-2] not in ((), (1,), batch):
        raise InputError(
            f"{name} has shape {tuple(x.shape)}, but the problem is a batch of {batch[0]}. Give "
            "one waveform, or one for each problem."
        )
    is_shared = x.shape[-3:-2] in ((), (1,))  # by all the problems of a batch
    leading = (*x.shape[:-3], *batch) if batch and is_shared else tuple(x.shape[:-2])
    rows = x.expand(*leading, -1, -1).reshape(-1, *x.shape[-2:])
    objective = objective_of(problem).repeated(len(rows) // math.prod(batch))
    if not objective.terms:
        raise InputError(
            "this problem's only terms were code, which no result stores. Add them with replace."
        )
    if not is_traced() and not prepared_of(problem).is_checked and has_values(rows):
        for term in objective.terms:
            term.check(rows)
        prepared_of(problem).is_checked = True
    return FlatBatch(objective, rows, leading)


def relaxed(problem: Problem) -> Problem:
    """Return the problem with free phases and the integrated norm, on the same operators."""
    if problem.phase_levels is None and problem.sidelobe_norm == "integrated":
        return problem
    prepared = Prepared(None)
    prepared.objective = replace(objective_of(problem).with_order(2), levels=None)
    return with_prepared(problem, prepared, phase_levels=None, sidelobe_norm="integrated")


def moved_with_base(problem: Problem, device: torch.device) -> Problem:
    """Return `problem.to(device)`. One that reuses another's operators moves only what varies."""
    if (base := prepared_of(problem).base) is None:
        return problem.to(device)
    return moved_beside(problem, cached(base, device, lambda: base.to(device)))
