"""What every solver returns."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from torch import Tensor

from nfunroll.metrics import as_array, measure
from nfunroll.metrics.advice import what_to_do
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.problem import Problem, repeated, snapshot
from nfunroll.problem.hardware import chains_of
from nfunroll.problem.traits import has_code


@dataclass(eq=False)
class Result:
    """A designed waveform. For a batch, every field but `times` has an entry for each problem.

    Attributes:
        waveform: (M, N), or (B, M, N).
        objective: its objective: (), or (B,).
        history: the objective at the start and after each iteration: (T + 1,), or (B, T + 1).
        times: seconds on the host's clock at each entry of `history`.
        iterations: the gradient evaluations spent before stopping.
        status: why it stopped: `converged`, `iteration limit` or `interrupted`.
        settings: the arguments of `solve`.
        start: the kind of initial waveform that gave the best result, such as `random phases` or
            `Frank`.
        rounds: under `require`, the `iteration` at which each round ended, and under each
            requirement's key its level there, by the solver's own estimate.
        network: the checkpoint that ran first, if any did.
        network_layers: how many of the iterations were that network's layers.
    """

    problem: Problem
    waveform: Tensor = field(repr=False)
    objective: Tensor
    history: Tensor = field(repr=False)
    times: Tensor = field(repr=False)
    iterations: int | list[int]
    status: str | list[str]
    settings: dict[str, Any]
    start: str | list[str] | None = None
    rounds: dict[str, Tensor] = field(default_factory=dict, repr=False)
    network: str | None = None
    network_layers: int | None = None

    def __post_init__(self) -> None:
        # Metrics are computed on demand, by when an optimiser may have moved the problem's tensors.
        self._as_solved = snapshot(self.problem)

    @property
    def seconds(self) -> float:
        return float(self.times[-1])

    @property
    def weights(self) -> Tensor | None:
        """Each antenna's phase shifter, as (M,) or (B, M). It is None without `chains`."""
        return self._settings()[0][..., 0] if self.problem.chains else None

    @property
    def codes(self) -> Tensor | None:
        """The code that each chain sends, as (G, N) or (B, G, N). It is None without `chains`."""
        return self._settings()[1] if self.problem.chains else None

    def _settings(self) -> list[Tensor]:
        x = self.waveform.reshape(-1, *self.waveform.shape[-2:])
        both = chains_of(self.problem, x).settings(x)
        return [part.reshape(*self.waveform.shape[:-2], *part.shape[1:]) for part in both]

    @cached_property
    def metrics(self) -> Any:
        """The waveform's figures from `measure`: a dict, or a list of them for a batch."""
        if self.waveform.ndim == 2:
            return measure(self.waveform, self._as_solved)
        problem = self._as_solved
        if has_code(problem) and not problem.batch_shape:  # which may hold data for each waveform
            problem = repeated(problem, len(self.waveform))
        size = math.prod(problem.batch_shape)
        return [measure(x, problem, row % size) for row, x in enumerate(self.waveform)]


def solved_problem(result: Result) -> Problem:
    """Return the result's problem as it was when it was solved."""
    return result._as_solved


def advice_for(result: Result) -> str:
    """Return the advice for the first waveform that misses a requirement, or "" if none does."""
    each = result.metrics if result.waveform.ndim == 3 else [result.metrics]
    was_cut_short = "converged" not in result.status
    waveforms = result.waveform.reshape(-1, *result.waveform.shape[-2:])
    problem, solver = solved_problem(result), result.settings["solver"]
    for row, (metrics, x) in enumerate(zip(each, waveforms, strict=True)):
        if not metrics.get("requirements_met", True):
            evaluator = Evaluator.of(problem, row % max(problem.batch_shape, default=1))
            return what_to_do(metrics, as_array(x), evaluator, solver, was_cut_short)
    return ""
