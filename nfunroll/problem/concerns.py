"""Warnings about a problem that is legal, but unlikely to give what was meant."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nfunroll.errors import warn
from nfunroll.problem.notch import notch_concerns
from nfunroll.problem.traits import uses_pattern
from nfunroll.problem.zone import doppler_concerns, main_lobe_concerns, zone_concerns
from nfunroll.scene.advice import concerns, eclipse_concerns, stretch_concerns, unit_concerns
from nfunroll.scene.scene import Scene

if TYPE_CHECKING:
    from nfunroll.problem import Problem


def warn_of_concerns(problem: Problem, scene: Scene | None) -> None:
    found = [*zone_concerns(problem), *notch_concerns(problem), *main_lobe_concerns(problem)]
    found += doppler_concerns(problem)
    if scene is not None:
        speed_mps = problem.doppler * scene.band.speed_per_cycle_mps
        found += [*unit_concerns(scene.band), *stretch_concerns(scene.band, speed_mps)]
        if uses_pattern(problem):
            found += concerns(scene, problem.match, problem.sidelobes_of)
        # The paper's problem only shapes a pattern. These keys say that echoes will be received.
        is_received = problem.sidelobes_of == "foci" or problem.require or problem.doppler
        if problem.is_pulse and is_received:
            found += eclipse_concerns(scene)
    for concern in found:
        warn(concern)
