"""Many solves as one batch, each with the start, the γ, the ρ and the target that it has alone."""

import warnings
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.types import Values
from nfunroll.errors import DesignWarning, InputError, warn
from nfunroll.problem import Problem, batch_of, scene_of, varied
from nfunroll.problem.traits import knows_its_places, uses_pattern, uses_sidelobes
from nfunroll.scene.scene import Scene
from nfunroll.solvers.driver import SolveOptions, initialize_solve, run_solve
from nfunroll.solvers.exact import PartedWarning, warn_of_gaps
from nfunroll.solvers.initialization import Initialization
from nfunroll.solvers.result import Result
from nfunroll.starts.built import Start

NEED_ONE_SCENE = ("require", "tolerances", "chains")  # keys under which targets may not differ
_SAME_OBJECTIVE = 1e-4  # of a member's own, for its row of the batch to count as that problem


@dataclass(eq=False)
class Member:
    """One initialised solve, without its problem, which may be too large to keep for each.

    Attributes:
        kind: what must be equal within a batch, beside the settings that no batch can hold.
        first_value: its own problem's objective at its first start.
        warned: what its initialization has warned of.
    """

    solve_options: SolveOptions
    initial: Initialization
    gamma: float
    scene: Scene | None
    kind: Hashable
    first_value: Tensor
    warned: list[warnings.WarningMessage]

    @classmethod
    def of(
        cls, problem: Problem, solve_options: SolveOptions, x0: Values | None, like: Result | None
    ) -> "Member":
        with _gathering() as warned:
            initial = initialize_solve(problem, solve_options, x0, like)
        starts = [Start(name, x.reshape(1, *x.shape[-2:])) for name, x in initial.starts]
        foci = problem.foci.gains if problem.foci and knows_its_places(problem) else ()
        terms = uses_pattern(problem), uses_sidelobes(problem), problem.target.shape, tuple(foci)
        network_name = initial.network and initial.network.name
        kind = terms, tuple(start.name for start in starts), network_name
        gamma, value = float(problem.gamma), problem.objective(starts[0].x)
        initial = initial._replace(starts=starts)
        return cls(solve_options, initial, gamma, scene_of(problem), kind, value, warned)

    @property
    def may_join(self) -> bool:
        """Whether its result is known not to depend on its batch, as a user's module's may."""
        return self.initial.network is None or self.initial.network.layers is not None


@dataclass(eq=False)
class BatchRow:
    """One member's part of a batch's result."""

    member: Member
    whole: Result
    row: int
    warned: list[warnings.WarningMessage]

    @property
    def size(self) -> int:
        return len(self.whole.waveform)

    @property
    def status(self) -> str:
        return self.whole.status[self.row]

    def result(self, problem: Problem) -> Result:
        """Return the member's own result, with its share of the time, and give its warnings."""
        whole, row = self.whole, self.row
        for warning in (said.message for said in (*self.member.warned, *self.warned)):
            if isinstance(warning, PartedWarning):
                warn_of_gaps(warning.gaps[row :: self.size])
            else:
                warn(str(warning))
        assert isinstance(whole.iterations, list) and whole.start is not None
        history, spent = whole.history[row].cpu(), whole.iterations[row]
        changes = history[:-1].diff().nonzero()  # after its stop, it only waits for the others
        kept = [*range(max(spent, int(changes.max()) + 2 if len(changes) else 0)), -1]
        return replace(
            whole,
            problem=problem,
            waveform=whole.waveform[row].clone(),
            objective=whole.objective[row],
            history=history[kept],
            times=whole.times[kept] / self.size,
            iterations=spent,
            status=self.status,
            settings=self.member.solve_options.settings(
                whole.settings["iterations"], self.member.initial.network
            ),
            start=whole.start[row],
            rounds={
                k: level if k == "iteration" else level[row] for k, level in whole.rounds.items()
            },
        )


def solve_together(
    base: Problem, members: Sequence[Member], targets_differ: bool
) -> list[BatchRow]:
    """Solve members of one kind as a batch. `base` is the problem of any of them.

    Raises:
        InputError: if a batch cannot hold their differences, or does not fit in memory.
    """
    problem = _batch(base, members, targets_differ)
    each = zip(*(member.initial.starts for member in members), strict=True)
    starts = [Start(alike[0].name, torch.cat([start.x for start in alike])) for alike in each]
    single_values = torch.cat([member.first_value for member in members])
    batch_values = problem.objective(starts[0].x)
    if not torch.allclose(batch_values, single_values, rtol=_SAME_OBJECTIVE, atol=0):
        raise InputError("these problems differ in more than a batch can hold.")
    initial, solve_options = members[0].initial._replace(starts=starts), members[0].solve_options
    if "rho" in solve_options.options:
        rhos = [check.number("rho", member.solve_options.options["rho"]) for member in members]
        for_each_row = torch.tensor([rhos * len(starts)], dtype=torch.float64)
        options = solve_options.options | {"rho": for_each_row}
        solve_options = replace(solve_options, options=options)
    with _gathering() as warned:
        whole = run_solve(problem, initial, solve_options)
    warned = [] if "interrupted" in whole.status else warned  # which is no finished one's concern
    return [BatchRow(member, whole, row, warned) for row, member in enumerate(members)]


def _gathering() -> AbstractContextManager[list[warnings.WarningMessage]]:
    return warnings.catch_warnings(record=True, action="always", category=DesignWarning)


def _batch(base: Problem, members: Sequence[Member], targets_differ: bool) -> Problem:
    problem = base
    if targets_differ:
        scenes = [member.scene for member in members if member.scene is not None]
        if any(getattr(base, key) for key in NEED_ONE_SCENE) or len(scenes) < len(members):
            raise InputError("a batch is evaluated on one scene, so its targets must be equal.")
        problem = batch_of(base, scenes)
    gammas = [member.gamma for member in members]
    if set(gammas) == {base.gamma}:  # which leaves out a term whose weight is 0
        return problem
    return varied(problem, gamma=torch.tensor(gammas, dtype=torch.float64))
