"""Where the evaluator looks: at the foci, over their spots and over the nulls.

The evaluator sees the waveform and what the user asked for. It uses nothing that a solver prepared.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll.metrics.regions import Mesh
from nfunroll.problem import Problem, member_scene
from nfunroll.problem.echoes import covered_delays
from nfunroll.problem.from_scene import brightest_among, foci_in, steered_as
from nfunroll.problem.parts import Foci
from nfunroll.scene.nulls import covering_points
from nfunroll.scene.regions import mesh, spot_axes, spot_delays
from nfunroll.scene.scene import Scene, loss_of_spreading, physical
from nfunroll.scene.steering import Steering
from nfunroll.terms.cache import cache_of

# Points for each radian that the phases turn across a spot, and the most. The larger mesh is taken.
_IN_A_SPOT = (12, 300), (6, 6000)


class Spot(NamedTuple):
    """A focus as the evaluator sees it. One that has no extent is a single node.

    Attributes:
        mix: (directions, ranges, K), from its nodes to a mesh over it. The first node is its
            centre.
        delays: of its echoes, in samples: those of the mesh's ranges, or the first and the last.
    """

    mix: Tensor
    delays: np.ndarray


@dataclass(frozen=True)
class Evaluator:
    """The places at which one problem of a batch is evaluated. Without a scene, its tensors are."""

    problem: Problem
    index: int
    scene: Scene | None

    @classmethod
    def of(cls, problem: Problem, index: int = 0) -> "Evaluator":
        """Return the evaluator for the user's steering model. A problem caches its latest."""
        cache = cache_of(problem)
        if "evaluator" not in cache or cache["evaluator"].index != index:
            scene = member_scene(problem, index)
            cache["evaluator"] = cls(problem, index, scene and steered_as(scene, problem.require))
        return cache["evaluator"]

    @cached_property
    def exact_paths(self) -> "Evaluator | None":
        """The evaluator with spherical paths at every frequency, if this one approximates them."""
        if self.scene is None or (scene := physical(self.scene)) is self.scene:
            return None
        return Evaluator(self.problem, self.index, scene)

    @cached_property
    def foci(self) -> Foci | None:
        return self.problem.foci if self.scene is None else foci_in(self.scene)

    @cached_property
    def spots(self) -> tuple[Steering, list[Spot]]:
        """The steering to the nodes of all the foci, one focus after another, and their spots."""
        scene, foci = self.scene, self.foci
        assert foci is not None
        if scene is None or not scene.has_spots:
            point = torch.ones(1, 1, 1, dtype=torch.complex128)
            anywhere = [np.array(covered_delays(self.problem))] * len(foci.gains)
            delays = np.array(self.for_row(foci.delays))[:, None] if len(foci.delays) else anywhere
            return self.for_row(foci.steerings), [Spot(point, delay) for delay in delays]
        nodes, spots = [], []
        for focus in scene.foci:
            meshes = (spot_axes(scene, focus.limits, *size) for size in _IN_A_SPOT)
            axes = max(meshes, key=lambda each: sum(map(len, each)))
            spot_nodes, mix = Mesh.over(scene, np.vstack([focus.cell, mesh(axes)]))
            assert mix is not None  # since spots need a model of the steering
            by_range = mix[1:].unflatten(0, (-1, len(axes[2])))
            nodes.append(spot_nodes)
            spots.append(Spot(by_range, spot_delays(scene, focus.limits, axes[2])))
        return scene.steering_to(np.concatenate(nodes)), spots

    @cached_property
    def nulls(self) -> list[tuple[Steering, Tensor | None]]:
        """The steering to each null's nodes, and the mix from those to a mesh over it."""
        if (scene := self.scene) is None:
            return [(self.for_row(self.problem.nulls), None)] if self.problem.nulls else []
        each = []
        for cells in (covering_points(scene, null)[0] for null in scene.nulls):
            nodes, mix = Mesh.over(scene, cells)
            loss = torch.as_tensor(loss_of_spreading(scene, cells[:, 2]))[:, None]
            each.append((scene.steering_to(nodes), None if mix is None else mix * loss))
        return each

    def pulse(self, fineness: int) -> int | None:
        """Return a pulse's bins for each sample, or None for a code that repeats."""
        return fineness if self.problem.is_pulse else None

    def grid(self) -> Steering:
        return brightest_among(self.scene) if self.scene else self.problem.steering

    def for_row(self, each: Any) -> Any:
        """Pick this problem's from what a batch has for each, or once for all."""
        return each[self.index % len(each)]


def place_of(cell: np.ndarray, prefix: str = "") -> dict[str, float]:
    names = (prefix + name for name in ("angle_deg", "elevation_deg", "range_m"))
    return dict(zip(names, cell.tolist(), strict=True))
