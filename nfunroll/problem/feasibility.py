"""The quick refusal of a problem that is too large, with the key that is at fault.

That key is found by asking what the work would take if each extent in turn were an ordinary one.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from nfunroll._support import limits
from nfunroll._support.memory import CPU, require_memory
from nfunroll._support.tracing import is_traced
from nfunroll.problem.effort import Traits, steps_of
from nfunroll.problem.size import Size, Sized, size_of_scene, size_of_tensors
from nfunroll.problem.zone import is_uniform
from nfunroll.scene.geometry import DefaultGrid
from nfunroll.scene.measured import require_within_data
from nfunroll.scene.nulls import limits_of
from nfunroll.scene.regions import beams_across, mesh
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import EXTENTS

if TYPE_CHECKING:
    from nfunroll.problem import Problem

_LARGEST = 1e30  # of an extent, so that no product of them overflows
_MOST_CAUSES = 3
_A_CAUSE = 1.5  # an extent is one if it multiplies the cost by so much
_TIMES = {
    "nanoseconds": ("Setting this problem up and judging it", limits.MOST_SET_UP_SECONDS),
    "iteration_nanoseconds": ("Each iteration", limits.MOST_ITERATION_SECONDS),
}


def require_feasible_scene(scene: Scene, settings: Mapping[str, Any], is_known: bool) -> None:
    """Refuse a scene before anything is derived from it.

    A problem that `is_known`, such as a stored result's, only has to fit in memory.
    """
    if is_traced():
        return
    sized = size_of_scene(scene, settings)
    if not is_known:
        limits.require_at_most("target.foci has", len(scene.foci), limits.MOST_FOCI, " foci")
        _require_coverable_spots(scene)
        _require_known_places(scene, settings)
    has_one_weight = isinstance(scene.lags, str)
    settings = {**settings, "doppler": sized.size.doppler}
    _require_feasible(sized, Traits.of(settings, scene.wideband, has_one_weight), is_known)


def require_feasible_problem(problem: Problem, is_known: bool, has_scene: bool) -> None:
    """Refuse a problem whose keys are checked, before its objective is prepared."""
    if is_traced():
        return
    if not is_known:
        for key in ("phase_levels", "shifter_levels"):
            limits.require_at_most(f"{key} is", getattr(problem, key) or 0, limits.MOST_LEVELS)
    if not has_scene:
        foci = len(problem.foci.gains) if problem.foci else 0
        sized = size_of_tensors(problem.steering.shape, problem.lag_weights, foci, vars(problem))
        _require_feasible(sized, Traits.of(vars(problem), False, is_uniform(problem)), is_known)


def _require_known_places(scene: Scene, settings: Mapping[str, Any]) -> None:
    """Refuse what lies beyond measured steering, or beyond the angles of an element's pattern."""
    if scene.is_measured:
        require_within_data(scene)
    elif scene.array.element is not None:
        boxes = [(f"the focus at {focus.angle_deg:g}°", focus.limits) for focus in scene.foci]
        boxes += [(f"the null {null.describe()}", limits_of(null, scene)) for null in scene.nulls]
        for name, box in boxes:
            scene.antennas.require_known(mesh(list(np.linspace(box[:, 0], box[:, 1], 5).T)), name)
        if str(settings.get("match")).lower() != "foci" and not isinstance(scene.grid, DefaultGrid):
            scene.antennas.require_known(scene.grid.cells, "the grid")


def _require_coverable_spots(scene: Scene) -> None:
    """Refuse a spot that spans more beams than its points could cover."""
    for focus in scene.foci if scene.has_spots else ():
        beams = beams_across(scene, focus.limits)
        widest = int(beams.argmax())
        limits.require_at_most(
            f"{EXTENTS[widest]}={focus.extent[widest]:g} makes the spot at {focus.angle_deg:g}°, "
            f"{focus.range_m:g} m span",
            beams[widest],
            limits.MOST_BEAMS_IN_A_SPOT,
            unit=" beams",
            fix="Lower it, check array.spacing_m, or light so wide a region as a sector.",
        )


def _require_feasible(sized: Sized, traits: Traits, is_known: bool) -> None:
    size = Size(*(min(_LARGEST, float(extent)) for extent in sized.size))

    def total(of: Size, cost: str) -> float:
        return sum(getattr(step, cost) for step in steps_of(of, traits))

    def with_ordinary(extent: str) -> Size:
        return size._replace(**{extent: min(getattr(size, extent), getattr(Size(), extent))})

    def fix(cost: str) -> str:
        left = {extent: total(with_ordinary(extent), cost) for extent in sized.causes}
        first, *others = sorted(left, key=left.__getitem__)[:_MOST_CAUSES]
        named = [first, *(other for other in others if _A_CAUSE * left[other] < total(size, cost))]
        return f"Lower {', or '.join(sized.causes[extent] for extent in named)}."

    largest = max(steps_of(size, traits), key=lambda step: step.memory)
    require_memory(largest.name, largest.memory, CPU, None, lambda: fix("memory"))
    for cost, (what, most) in () if is_known else _TIMES.items():
        if (seconds := total(size, cost) / 1e9) > most:
            limits.require_at_most(f"{what} would take about", seconds, most, " s", fix(cost))
