"""The quick refusal of a problem that is too large, with the key that is at fault.

That key is found by asking what the work would take if each extent in turn were an ordinary one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nfunroll._support import limits
from nfunroll._support.cost import grid_cost
from nfunroll._support.memory import CPU, require_memory
from nfunroll._support.tracing import is_traced
from nfunroll.problem.effort import Traits, set_up_costs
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
_UNSTORED_STEERING = 2  # times the time, where wideband steering is too large to store
_ENTRY_BYTES = 16  # of complex128


def require_feasible_scene(scene: Scene, settings: Mapping[str, Any], is_known: bool) -> None:
    """Refuse a scene before anything is derived from it.

    A problem that `is_known`, such as a stored result's, only has to fit in memory.
    """
    if is_traced():
        return
    sized = size_of_scene(scene, settings)
    if not is_known:
        limits.require_at_most("target.foci has", len(scene.foci), limits.MOST_FOCI, " foci")
        ratio, fix = scene.band.rate_hz / scene.band.bandwidth_hz, "Give both in hertz."
        what = "band.sample_rate_hz over band.bandwidth_hz is"
        limits.require_at_most(what, ratio, limits.MOST_OVERSAMPLING, fix=fix)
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
    if problem.has_radar and not has_scene:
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
            fix="Lower it, check array.spacing_m, or use a sector for so wide a region.",
        )


def _require_feasible(sized: Sized, traits: Traits, is_known: bool) -> None:
    size = Size(*(min(_LARGEST, float(extent)) for extent in sized.size))

    def memory(of: Size) -> float:
        return sum(cost.entries for cost in set_up_costs(of, traits).values())

    def set_up_seconds(of: Size) -> float:
        return sum(cost.nanoseconds for cost in set_up_costs(of, traits).values()) / 1e9

    def iteration_seconds(of: Size) -> float:
        cost = grid_cost(of.cells, of.antennas, of.samples, traits.is_wideband)
        slower = _UNSTORED_STEERING if traits.is_wideband else 1
        return traits.fits_grid * slower * cost.nanoseconds / 1e9

    fix = partial(_keys_to_lower, size, sized.causes)
    step, largest = max(set_up_costs(size, traits).items(), key=lambda item: item[1].entries)
    require_memory(step, _ENTRY_BYTES * largest.entries, CPU, None, partial(fix, memory))
    for what, seconds, most in (
        ("Setting this problem up and evaluating it", set_up_seconds, limits.MOST_SET_UP_SECONDS),
        ("Each iteration", iteration_seconds, limits.MOST_ITERATION_SECONDS),
    ):
        if not is_known and (needed := seconds(size)) > most:
            limits.require_at_most(f"{what} would take about", needed, most, " s", fix(seconds))


def _keys_to_lower(size: Size, causes: dict[str, str], cost: Callable[[Size], float]) -> str:
    def with_ordinary(extent: str) -> Size:
        return size._replace(**{extent: min(getattr(size, extent), getattr(Size(), extent))})

    left = {extent: cost(with_ordinary(extent)) for extent in causes}
    first, *others = sorted(left, key=left.__getitem__)[:_MOST_CAUSES]
    named = [first, *(other for other in others if _A_CAUSE * left[other] < cost(size))]
    return f"Lower {', or '.join(causes[extent] for extent in named)}."
