"""From the nodes of a problem's spots to the points of their boxes, and back."""

from torch import Tensor

from nfunroll.problem import Problem
from nfunroll.problem.parts import Spots
from nfunroll.problem.tensors import as_real, like


class Boxes:
    """Rows hold the problems of a batch some times over.

    Attributes:
        foci, points: how many boxes there are, and how many points in each.
    """

    def __init__(self, problem: Problem, spots: Spots, for_checks: bool = False) -> None:
        mix = spots.checks if for_checks else spots.points
        self.foci, self.points = mix.shape[1:3]
        self._mix = mix.flatten(1, 2).to(like(problem))
        self._owners = as_real(problem, spots.owners)

    def mix(self, rows: int) -> Tensor:
        """Return the mix from the nodes to the points for each row, as (rows, F·P, K)."""
        return self._mix.repeat(rows // len(self._mix), 1, 1)

    def spread_over_nodes(self, values: Tensor) -> Tensor:
        """Give each of the K points its own focus's real values: (rows, F, L) to (rows, K, L)."""
        return _for_each_problem(self._owners, values)

    def summed_by_focus(self, values: Tensor) -> Tensor:
        """Apply the adjoint of `spread_over_nodes`."""
        return _for_each_problem(self._owners.mT, values)


def _for_each_problem(matrices: Tensor, values: Tensor) -> Tensor:
    return (matrices @ values.unflatten(0, (-1, len(matrices)))).flatten(0, 1)
