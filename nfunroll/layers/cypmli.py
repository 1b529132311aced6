"""The CyPMLI update, and the paper's algorithm as a differentiable layer."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from nfunroll._support import checks as check
from nfunroll._support.tracing import own_precision
from nfunroll._support.types import Values
from nfunroll.errors import InputError
from nfunroll.operators.phases import phase
from nfunroll.problem import Problem, flatten
from nfunroll.terms.costs import require_room
from nfunroll.terms.objective import Objective
from nfunroll.terms.paper_matrix import LOADINGS, PaperMatrix

EXACT = "The paper's algorithm (solver=exact)"
_LANCZOS_VECTORS = 200
_LARGEST_RHO = 1e25  # 2ρMN must stay within single precision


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
        if own is other:
            return update(own, matrix.apply(own), loading + rho), matrix.value
        return update(own, matrix.apply(own) - rho.view(-1, 1, 1) * other, loading), matrix.value


def require_matrix(
    who: str, problem: Problem, objective: Objective, rows: int, loading: str
) -> None:
    """Refuse a term that has no part in the paper's R, or more rows than fit in memory."""
    objective.require(who, lambda term: term.has_matrix, also=["require"] * bool(objective.limits))
    copies = 4.0 * problem.antennas + 20  # of the waveform: Ĝ's blocks, and a few vectors
    if loading == "eig":
        dense_parts = sum(term.eigen_memory for term in objective.terms)
        copies += max(_LANCZOS_VECTORS, dense_parts / (problem.antennas * problem.samples))
    require_room("CyPMLI", problem, objective, rows, copies)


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
            rho = check.number("rho", check.number("rho", rho, 0), 0, _LARGEST_RHO)
        elif check.non_negative("rho", rho).numel() != 1:
            raise InputError(f"rho must be one number, not of shape {tuple(rho.shape)}.")
        self.rho = rho

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}, schedule={self.schedule}, loading={self.loading}"

    def forward(self, problem: Problem, x0: Values) -> Tensor:
        if self.loading == "eig" and torch.compiler.is_dynamo_compiling():
            torch._dynamo.graph_break("loading=eig runs until λ converges. Use loading=bound.")
            return torch.compiler.disable(self._iterate)(problem, x0)
        return self._iterate(problem, x0)

    def _iterate(self, problem: Problem, x0: Values) -> Tensor:
        with own_precision(problem.device):
            batch = flatten(problem, x0, "x0")
            require_matrix(EXACT, problem, batch.objective, len(batch.x), self.loading)
            step, first, x = step_of(self, batch.x), batch.x, batch.x
            for _ in range(self.iterations):
                first, x, _ = both_copies(step, self.schedule, batch.objective, first, x)
            return batch.restored(x)


def step_of(layer: CyPMLI, x: Tensor) -> Step:
    rho = layer.rho if isinstance(layer.rho, Tensor) else x.real.new_full((1,), layer.rho)
    rho = rho.to(x.real).reshape(1)
    if layer.rho_unit == "loading":
        return Step(layer.loading, 0 * rho, rho)
    return Step(layer.loading, rho)


def both_copies(
    step: Step, schedule: str, objective: Objective, first: Tensor, second: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Each copy after one iteration, and the objective of the second before it."""
    first, value = step(objective, first, second)
    return first, step(objective, second, first)[0] if schedule == "alternating" else first, value
