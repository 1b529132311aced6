"""The parts of a problem that are more than a tensor: foci, spots and other places."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from torch import Tensor

from nfunroll.scene.steering import Steering


class Places(list[Steering]):
    """Steering (P, M) or (N, P, M) to some points: one for all problems, or one for each."""

    def __init__(self, steerings: Iterable[Steering], strict: "StrictCover | None" = None) -> None:
        super().__init__(steerings)
        self.strict = strict


class StrictCover(NamedTuple):
    """The denser points on which `require.null_db` is held, and what they are set against."""

    steering: Steering  # to more points, among which the highest power lies
    rise_db: float  # to within this
    grid: Steering | None  # where there is no focus to set that against


class Spots(NamedTuple):
    """The boxes around the foci. What arrives at their points is a mix of what a few nodes get.

    Each tensor has a row for each problem, or one for all.
    """

    nodes: Places  # steering to K of them, of which the first F are the foci
    cells: np.ndarray  # (K, 3): where those of the first problem are
    owners: Tensor  # (B, K, F): 1 where the node is in that focus's box
    points: Tensor  # (B, F, P, K): the mix for each point that a design descends on
    checks: Tensor  # the same for more points, on which it is checked
    aims: Places  # beams as wide as the boxes, for a start
    # For each problem and each box, the mesh of `points` and that of `checks`. A mesh is the delay
    # of each of its ranges in samples, and the mix (directions, ranges, K).
    meshes: Sequence[Sequence[Sequence[tuple[np.ndarray, Tensor]]]] = ()


@dataclass(frozen=True)
class Foci:
    """The points to focus on.

    Attributes:
        gains: what each should get of its share.
        parts: how many share the power.
        strengths: what turns each one's gain into a power that compares with a null's: the
            squared norm that measured steering had there, or the loss of spreading.
        spots: their boxes, if any has an extent.
        delays: for each problem, the delay of each one's echo in samples, if a scene gave ranges.
    """

    steerings: Places
    gains: list[float]
    parts: int
    strengths: list[float] | float = 1.0
    spots: Spots | None = None
    delays: Sequence[Sequence[float]] | Tensor = ()
