"""The paper's algorithm as a solver: the layer's iterations, one at a time."""

from collections.abc import Callable

from torch import Tensor

from nfunroll._support.tracing import has_values
from nfunroll.errors import DesignWarning, warn
from nfunroll.layers.cypmli import CyPMLI, both_copies, steps_of
from nfunroll.operators.phases import power
from nfunroll.problem import Problem
from nfunroll.solvers.iterates import Iterate, Run, Stall, all_done
from nfunroll.terms.objective import Objective
from nfunroll.terms.prepared import FlatBatch

_PARTED = 0.3  # the rms distance between the copies; unrelated waveforms are √2 apart


def run_exact(
    layer: CyPMLI,
    problem: Problem,
    objective: Objective,
    x: Tensor,
    tolerance: float | None = None,
    on_end: Callable[[Tensor, Tensor], None] | None = None,
) -> Run:
    """Yield the iterates of the paper's algorithm. `on_end` gets both copies if they alternate."""
    first, stall = x, Stall(tolerance, objective.floor)
    for count, step in enumerate(steps_of(layer, problem, FlatBatch(objective, x, (len(x),))), 1):
        moved_first, moved, value = both_copies(step, layer.schedule, objective, first, x)
        yield Iterate(x, value, stall.update(value))
        x = stall.hold(moved, x)
        first = x if moved_first is moved else stall.hold(moved_first, first)
        if all_done(stall.done, count):
            break
    if on_end and layer.schedule == "alternating":
        on_end(first, x)
    return x


def rms_distance(first: Tensor, second: Tensor) -> float:
    """Return the largest rms distance between the two copies of any row of a batch."""
    return float(_gaps(first, second).max())


def _gaps(first: Tensor, second: Tensor) -> Tensor:
    """Return the rms distance between the two copies in each row."""
    return power(first - second).mean((1, 2)).sqrt()


class PartedWarning(DesignWarning):
    """The two copies of an alternating run have parted. `gaps` has their distance in each row."""

    def __init__(self, gaps: list[float]) -> None:
        super().__init__(gaps)
        self.gaps = gaps

    def __str__(self) -> str:
        return (
            f"The two copies have parted: they are {max(self.gaps):.2f} apart (rms), so the result "
            "means little. Use schedule=simultaneous, or rho=1 with rho_unit=loading."
        )


def warn_if_parted(first: Tensor, second: Tensor) -> None:
    if has_values(first):
        warn_of_gaps(_gaps(first, second).tolist())


def warn_of_gaps(gaps: list[float]) -> None:
    if max(gaps) > _PARTED:
        warn(PartedWarning(gaps))
