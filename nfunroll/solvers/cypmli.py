"""The CyPMLI update, and the paper's algorithm as a differentiable layer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from nfunroll import _checks as check
from nfunroll.errors import InputError, warn
from nfunroll.operators.objective import Objective
from nfunroll.operators.paper_matrix import LOADINGS, PaperMatrix
from nfunroll.operators.phases import phase, power
from nfunroll.problem import Problem
from nfunroll.solvers.iterates import Iterate, Run, Stall, all_done, finish

_PARTED = 0.3  # the rms distance between the copies; unrelated waveforms are √2 apart


def update(x: Tensor, pull: Tensor, loading: Tensor) -> Tensor:
    """The power-method-like update, phase(loading·x − pull). Every CyPMLI variant ends in it."""
    return phase(loading.view(-1, 1, 1) * x - pull)


@dataclass(frozen=True)
class Step:
    """The printed update, x_j ← phase(λ·x_j − R(x_i)·x_j + ρ'·x_i).

    λ is taken from the matrix bordered with `rho`, and ρ' = rho + share·(λ + rho).
    """

    loading: str
    rho: Tensor
    share: Tensor | None = None
    gamma: Tensor | None = None

    def __call__(self, objective: Objective, own: Tensor, other: Tensor) -> tuple[Tensor, Tensor]:
        """The new x_j from x_j (`own`) and x_i (`other`), and the objective at x_i."""
        matrix = PaperMatrix(objective, other, self.gamma)
        loading = matrix.loading(self.loading, self.rho)
        rho = self.rho if self.share is None else self.rho + self.share * (loading + self.rho)
        return update(own, matrix @ own - rho.view(-1, 1, 1) * other, loading), matrix.value


def refuse_extensions(problem: Problem, who: str, allowed: tuple[str, ...] = ()) -> None:
    """Name whatever the problem asks for that `who` cannot do."""
    asked = {
        "phase_levels": problem.phase_levels is not None,
        "sidelobe_norm=peak": problem.sidelobe_norm == "peak",
        "stop_bands": bool(problem.stop_bands),
    }
    if names := [name for name, used in asked.items() if used and name not in allowed]:
        raise InputError(f"{who} does not support {' or '.join(names)}. Use solver=auto.")


def require_matrix_memory(problem: Problem, rows: int, loading: str) -> None:
    size = problem.antennas * problem.samples
    state = 4 * size * problem.antennas + (220 if loading == "eig" else 20) * size
    problem._require_memory("CyPMLI", rows, state)


class CyPMLI(nn.Module):
    """The paper's algorithm: `iterations` times x_j ← phase(λ·x_j − R(x_i)·x_j + ρ·x_i).

    `layer(problem, x0)` maps starts (…, M, N) to the last iterate, in the problem's precision
    and on its device. Gradients reach x0, ρ and every tensor of the problem, through λ too.

    Args:
        rho: the coupling between the two copies. Pass an `nn.Parameter` to learn it.
        schedule: `simultaneous`, where one copy is enough, or `alternating`, which returns
            the copy that is updated second.
        loading: `eig` for λ itself, or `bound` for a cheaper upper bound on it.
        rho_unit: `paper`, or `loading` to give ρ as a multiple of λ. Since the border of the
            matrix would then depend on its own eigenvalue, λ is taken without it.
    """

    def __init__(
        self,
        iterations: int = 20,
        rho: float | Tensor = 2.0,
        schedule: str = "simultaneous",
        loading: str = "eig",
        rho_unit: str = "paper",
    ) -> None:
        super().__init__()
        self.iterations = check.whole("iterations", iterations, 0)
        self.schedule = check.choice("schedule", schedule, ("simultaneous", "alternating"))
        self.loading = check.choice("loading", loading, LOADINGS)
        self.rho_unit = check.choice("rho_unit", rho_unit, ("paper", "loading"))
        if not isinstance(rho, Tensor):
            rho = check.number("rho", rho, 0)
        elif check.non_negative("rho", rho).numel() != 1:
            raise InputError(f"rho must be one number, not of shape {tuple(rho.shape)}.")
        self.rho = rho

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}, schedule={self.schedule}, loading={self.loading}"

    def forward(self, problem: Problem, x0: Any) -> Tensor:
        objective, x, leading = problem._flatten(x0, "x0")
        self._check(problem, len(x))
        return finish(self._run(objective, x)).reshape(*leading, *x.shape[-2:])

    def _check(self, problem: Problem, rows: int) -> None:
        refuse_extensions(problem, "The paper's algorithm (solver=exact)")
        require_matrix_memory(problem, rows, self.loading)

    def _run(
        self,
        objective: Objective,
        x: Tensor,
        tolerance: float | None = None,
        on_end: Callable[[Tensor, Tensor], None] | None = None,
    ) -> Run:
        rho = self.rho if isinstance(self.rho, Tensor) else x.real.new_full((1,), self.rho)
        rho = rho.to(x.real).reshape(1)
        relative = self.rho_unit == "loading"
        step = Step(self.loading, 0 * rho, rho) if relative else Step(self.loading, rho)
        first, stall = x, Stall(tolerance, objective.floor)
        for count in range(1, self.iterations + 1):
            moved, value = step(objective, first, x)
            yield Iterate(x, value, stall.update(value))
            first = stall.hold(moved, first)
            if self.schedule == "alternating":
                x = stall.hold(step(objective, x, first)[0], x)
            else:
                x = first
            if all_done(stall.done, count):
                break
        if on_end and self.schedule == "alternating":
            on_end(first, x)
        return x


def rms_distance(first: Tensor, second: Tensor) -> float:
    """The largest in a batch."""
    return float(power(first - second).mean((1, 2)).max().sqrt())


def warn_if_parted(first: Tensor, second: Tensor) -> None:
    if check.has_values(first) and (gap := rms_distance(first, second)) > _PARTED:
        warn(
            f"The two copies have parted: they are {gap:.2f} apart (rms), so the result means "
            "little. Use schedule=simultaneous, or rho=1 with rho_unit=loading."
        )
