"""The CyPMLI iteration: one step of it as a function, and the paper's algorithm as a layer.

The paper is A. Eamaz, F. Yeganegi, K. V. Mishra and M. Soltanalian, "Near-Field Low-WISL Unimodular
Waveform Design for Terahertz Automotive Radar". Its objective is quartic in the waveform x, and so
is written as xᴴ·R(x)·x. The cyclic power-method-like iteration keeps two copies of x. It forms R
from one, which leaves a quadratic in the other, and takes a power step on that:

    x_j ← phase(λ·x_j − R(x_i)·x_j + ρ·x_i),    R = γ·Ĝ + (1 − γ)·𝒥

Ĝ is the beampattern's matrix and 𝒥 the sidelobes', and γ trades one for the other. ρ pulls the
copies together. The loading λ is the largest eigenvalue of R bordered with ρ, and phase(z) = z/|z|
keeps the modulus at 1. `terms/paper_matrix.py` says how other terms enter R and λ, `rho_gamma.py`
unrolls the iteration with a learned ρ and γ in each layer, and docs/paper.md says where it needs
care.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from nfunroll._support import checks as check
from nfunroll._support.tracing import full_precision
from nfunroll._support.types import Values
from nfunroll._support.watching import watcher
from nfunroll.errors import InputError
from nfunroll.layers.model import Copies
from nfunroll.layers.parameters import (
    PAPER_RHO,
    RHO_UNITS,
    checked_gamma,
    checked_rho,
    for_each_row,
    require_both_terms,
    rho_for,
)
from nfunroll.operators.lanczos import WarmStart
from nfunroll.operators.phases import phase
from nfunroll.problem import Problem
from nfunroll.problem.traits import uses_pattern
from nfunroll.terms.costs import require_room
from nfunroll.terms.objective import Objective
from nfunroll.terms.paper_matrix import LOADINGS, PaperMatrix, product_at, rms_loading
from nfunroll.terms.prepared import FlatBatch, flatten

_LANCZOS_VECTORS = 200


def update(x: Tensor, gradient: Tensor, loading: Tensor) -> Tensor:
    """Take the power-method-like step phase(loading·x − gradient), in which every variant ends."""
    return phase(loading.view(-1, 1, 1) * x - gradient)


class Parts(NamedTuple):
    value: Tensor  # the objective at x_i
    product: Tensor  # R(x_i)·x_j, with each term's offset
    loading: Tensor  # λ


@dataclass(frozen=True)
class Step:
    """The printed update, x_j ← P(λ·x_j − R(x_i)·x_j + ρ'·x_i), where P projects.

    λ is taken from the matrix bordered with `rho`, and ρ' = rho + share·(λ + rho). None stands for
    a `rho` or a `share` of 0, and for the problem's own γ. `factor` multiplies the added terms.
    """

    loading: str
    rho: Tensor | None
    share: Tensor | None = None
    gamma: Tensor | None = None
    warm: WarmStart | None = None  # which the steps of one run share
    factor: Tensor | None = None

    def parts(self, objective: Objective, current: Tensor, other: Tensor) -> Parts:
        """Return what the step from x_j (`current`) and x_i (`other`) is made of."""
        weights = objective.paper_weights(self.gamma, self.factor)
        if self.loading == "rms" and current is other:
            value, product = product_at(objective, current, weights)
            return Parts(value, product, rms_loading(product))
        matrix = PaperMatrix(objective, other, weights)
        product = matrix.apply(current)
        if self.loading == "rms":
            return Parts(matrix.value, product, rms_loading(product))
        return Parts(matrix.value, product, matrix.loading(self.loading, self.rho, self.warm))

    def coupling(self, loading: Tensor) -> Tensor:
        """Return ρ' for that λ."""
        rho = loading.new_zeros(1) if self.rho is None else self.rho
        return rho if self.share is None else rho + self.share * (loading + rho)

    def __call__(
        self, objective: Objective, current: Tensor, other: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the new x_j, and the objective at x_i."""
        value, product, loading = self.parts(objective, current, other)
        rho = self.coupling(loading)
        if current is other:
            loading = loading + rho
        else:
            product = product - rho.view(-1, 1, 1) * other
        return objective.project(loading.view(-1, 1, 1) * current - product), value


def require_support(
    who: str, problem: Problem, objective: Objective, rows: int, loading: str, rounds: bool = True
) -> None:
    """Refuse what the iteration cannot take, or more rows than fit in memory.

    If it `rounds`, it takes an alphabet where there is no radar. A radar's λ is so large that no
    sample would ever leave its level.
    """
    allows = ["similar_to", *["phase_levels"] * (rounds and not problem.has_radar)]
    objective.require(who, lambda term: term.is_smooth, allows)
    has_blocks = loading != "rms" and uses_pattern(problem)
    copies = 4.0 * problem.antennas * has_blocks + 20  # of the waveform: Ĝ, and a few vectors
    if loading == "eig":
        dense_parts = sum(term.eigen_entries for term in objective.terms)
        copies += max(_LANCZOS_VECTORS, dense_parts / (problem.antennas * problem.samples))
    require_room(who, problem, objective, rows, copies)


def cypmli_step(
    problem: Problem,
    x: Values,
    rho: float | Values = PAPER_RHO,
    gamma: float | Values | None = None,
    rho_unit: str = "paper",
    loading: str = "eig",
) -> Tensor:
    """Take one CyPMLI iteration with equal copies: x ← phase((λ + ρ)·x − R(x)·x).

    R(x) = γ·Ĝ(x) + (1 − γ)·𝒥(x) is the paper's matrix, to which a `Link` or a `Quadratic` adds its
    own. Any other smooth term enters through its gradient. ρ and γ are each one number, or a
    tensor (B,) with one for each problem. Gradients reach both, x, and every tensor of the problem.

    Args:
        problem: one problem, or a batch.
        x: the waveforms, (M, N) or (B, M, N).
        rho: the coupling ρ. With equal copies it only shortens the step, or lengthens it if it is
            negative. The default is the paper's 2, or 0 for a problem with no radar.
        gamma: the trade-off γ at which R is formed. By default it is the problem's own.
        rho_unit: `paper`, or `loading` to give ρ as a multiple of λ, anywhere above −1.
        loading: which λ is meant. `eig` is R's largest eigenvalue, as in the paper. `bound` is a
            cheaper upper bound on it. `rms` is 3 times the rms of R(x)·x, and the cheapest.

    Returns:
        The next waveforms, of modulus 1, in the problem's precision and on its device.

    Raises:
        InputError: if ρ or γ is out of range, or x holds NaN on a CPU; and for the peak norm,
            chains, `require`, or a radar with an alphabet.

    Examples:
        >>> from nfunroll import load_problem
        >>> problem = load_problem("focus")
        >>> x = torch.exp(2j * torch.pi * torch.rand(3, 16, 64))
        >>> cypmli_step(problem, x, torch.tensor([-0.7, 0, 1]), 0.8, "loading", "bound").shape
        torch.Size([3, 16, 64])
    """
    rho_unit = check.choice("rho_unit", rho_unit, RHO_UNITS)
    loading = check.choice("loading", loading, LOADINGS)
    if loading == "eig" and torch.compiler.is_dynamo_compiling():
        return outside_the_graph(cypmli_step, problem, x, rho, gamma, rho_unit, loading)
    rho, gamma = checked_rho(rho, rho_unit), checked_gamma(gamma)
    batch = _supported("cypmli_step", problem, x, loading)
    require_both_terms(problem, gamma)
    _require_finite(batch.x)
    with full_precision(problem.device):
        step = _step(batch, rho_for(problem, rho), gamma, rho_unit, loading)
        moved, value = step(batch.objective, batch.x, batch.x)
        watcher().evaluated(problem, batch.x, value)
        return batch.restored(moved)


def cypmli_parts(
    problem: Problem, x: Values, gamma: float | Values | None = None, loading: str = "eig"
) -> tuple[Tensor, Tensor]:
    """Return the two parts of a CyPMLI step, from which you can write a variant of it.

    With ρ = r·λ, the step is phase((1 + r)·λ·x − product). A call counts as one evaluation.

    Args:
        problem, x, gamma, loading: as in `cypmli_step`.

    Returns:
        The product R(x)·x with every added term's part, (B, M, N), and the loading λ, (B,). For one
        waveform (M, N) of one problem, they are (M, N) and ().

    Examples:
        >>> from nfunroll import load_problem
        >>> problem, x = load_problem("focus"), torch.exp(2j * torch.pi * torch.rand(3, 16, 64))
        >>> product, loading = cypmli_parts(problem, x, loading="rms")
        >>> moved = (1.5 * loading[:, None, None] * x - product).sgn()
        >>> torch.allclose(moved, cypmli_step(problem, x, 0.5, None, "loading", "rms"), atol=1e-4)
        True
    """
    loading = check.choice("loading", loading, LOADINGS)
    if loading == "eig" and torch.compiler.is_dynamo_compiling():
        return outside_the_graph(cypmli_parts, problem, x, gamma, loading)
    batch, gamma = _supported("cypmli_parts", problem, x, loading), checked_gamma(gamma)
    require_both_terms(problem, gamma)
    _require_finite(batch.x)
    with full_precision(problem.device):
        parts = _step(batch, 0.0, gamma, "paper", loading).parts(batch.objective, batch.x, batch.x)
        watcher().evaluated(problem, batch.x, parts.value)
        return batch.restored(parts.product), batch.restored(parts.loading)


class CyPMLI(nn.Module):
    """The paper's algorithm: `iterations` times x_j ← phase(λ·x_j − R(x_i)·x_j + ρ·x_i).

    `layer(problem, x0)` maps starts (…, M, N) to the last iterate, in the problem's precision
    and on its device. Gradients reach x0, ρ, γ and every tensor of the problem, through λ too.

    Args:
        iterations: how many steps it takes.
        rho: the coupling between the two copies: one number, one for each iteration, or
            (iterations, B) for each problem too. Pass an `nn.Parameter` to learn it. The default is
            the paper's 2, or 0 for a problem with no radar.
        schedule: `simultaneous`, where one copy is enough, or `alternating`, which returns
            the copy that is updated second.
        loading: which λ is meant: `eig`, `bound` or `rms`, as in `cypmli_step`.
        rho_unit: `paper`, or `loading` to give ρ as a multiple of λ, anywhere above −1. Since the
            border of the matrix would then depend on its own eigenvalue, λ is taken without it.
        gamma: the trade-off at which R is formed, in the same shapes as `rho`. By default it is
            the problem's own.
    """

    def __init__(
        self,
        iterations: int = 20,
        rho: float | Values = PAPER_RHO,
        schedule: str = "simultaneous",
        loading: str = "eig",
        rho_unit: str = "paper",
        gamma: float | Values | None = None,
    ) -> None:
        super().__init__()
        self.iterations = check.whole("iterations", iterations, 0)
        self.schedule = check.choice("schedule", schedule, ("simultaneous", "alternating"))
        self.loading = check.choice("loading", loading, LOADINGS)
        self.rho_unit = check.choice("rho_unit", rho_unit, RHO_UNITS)
        self.rho, self.gamma = checked_rho(rho, self.rho_unit), checked_gamma(gamma)
        _require_one_for_each("rho", self.rho, self.iterations)
        _require_one_for_each("gamma", self.gamma, self.iterations)
        self._copies = Copies(), Copies()

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}, schedule={self.schedule}, loading={self.loading}"

    def forward(self, problem: Problem, x0: Values) -> Tensor:
        if self.loading == "eig" and torch.compiler.is_dynamo_compiling():
            return outside_the_graph(self._iterate, problem, x0)
        return self._iterate(problem, x0)

    def _iterate(self, problem: Problem, x0: Values) -> Tensor:
        batch = _supported("CyPMLI", problem, x0, self.loading)
        require_both_terms(problem, self.gamma)
        with full_precision(problem.device):
            first = x = batch.x
            for step in steps_of(self, problem, batch):
                first, moved, value = both_copies(step, self.schedule, batch.objective, first, x)
                watcher().evaluated(problem, x, value)
                x = moved
            return batch.restored(x)


def steps_of(layer: CyPMLI, problem: Problem, batch: FlatBatch) -> Iterator[Step]:
    """Yield the step of each of the layer's iterations, for the rows of `batch`."""
    given = zip(layer._copies, (rho_for(problem, layer.rho), layer.gamma), strict=True)
    rhos, gammas = (kept.of(v, batch.x.real) if isinstance(v, Tensor) else v for kept, v in given)
    varies = _is_by_iteration(rhos) or _is_by_iteration(gammas)
    warm = WarmStart() if layer.loading == "eig" else None
    for index in range(layer.iterations):
        if index == 0 or varies:
            rho, gamma = _at(rhos, index), _at(gammas, index)
            step = _step(batch, rho, gamma, layer.rho_unit, layer.loading, warm)
        yield step


def _require_one_for_each(name: str, values: Any, iterations: int) -> None:
    if _is_by_iteration(values) and (values.ndim > 2 or len(values) not in (1, iterations)):
        raise InputError(
            f"{name} must be one number, or one for each of the {iterations} iterations, not of "
            f"shape {tuple(values.shape)}."
        )


def _is_by_iteration(values: float | Tensor | None) -> bool:
    return isinstance(values, Tensor) and values.numel() > 1


def _at(values: Any, iteration: int) -> Any:
    return values[iteration if len(values) > 1 else 0] if _is_by_iteration(values) else values


def _step(
    batch: FlatBatch,
    rho: float | Tensor,
    gamma: float | Tensor | None,
    unit: str,
    loading: str,
    warm: WarmStart | None = None,
) -> Step:
    rhos = for_each_row("rho", rho, batch)
    gammas = None if gamma is None else for_each_row("gamma", gamma, batch)
    if unit == "loading":
        return Step(loading, None, rhos, gammas, warm)
    return Step(loading, None if isinstance(rho, float) and rho == 0 else rhos, None, gammas, warm)


def _supported(who: str, problem: Problem, x: Values, loading: str) -> FlatBatch:
    """Return the waveforms as rows, once the iteration is known to support the problem."""
    name = "x0" if who == "CyPMLI" else "x"
    if not isinstance(problem, Problem):
        raise InputError(f"{who} needs a Problem, and then {name}. It was given {problem!r:.60}.")
    with full_precision(problem.device):
        batch = flatten(problem, x, name)
    require_support(who, problem, batch.objective, len(batch.x), loading)
    return batch


def _require_finite(x: Tensor) -> None:
    if not watcher().allows_nan:
        check.finite_on_cpu("x", x)


def outside_the_graph(function: Callable[..., Any], *arguments: object) -> Any:
    torch._dynamo.graph_break("loading=eig runs until λ converges. Use loading=bound or rms.")
    return torch.compiler.disable(function)(*arguments)


def both_copies(
    step: Step, schedule: str, objective: Objective, first: Tensor, second: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Return each copy after one iteration, and the objective of the second before it."""
    first, value = step(objective, first, second)
    return first, step(objective, second, first)[0] if schedule == "alternating" else first, value
