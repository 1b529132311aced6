"""Facts that follow from a problem's keys, and that several of its terms and checks ask for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nfunroll.problem.penalties import Penalty

if TYPE_CHECKING:
    from nfunroll.problem import Problem

_ON_THE_EDGE = 1e-9  # a line that lies on the band's edge is inside it


def beyond_band(problem: Problem, finer: int = 1) -> list[tuple[float, float]]:
    """Return what lies outside the bandwidth, in cycles a sample at `finer` times the rate."""
    edge = 0.5 / problem.oversampling / finer + _ON_THE_EDGE
    return [(-0.5, -edge), (edge, 0.5)] if edge < 0.5 else []


def quiet_bands(problem: Problem) -> list[tuple[float, float]]:
    """Return all that is to be kept quiet: the stop bands, and what lies beyond the band."""
    return [*problem.stop_bands, *beyond_band(problem)]


def uses_pattern(problem: Problem) -> bool:
    return not isinstance(problem.gamma, float) or problem.gamma != 0


def uses_sidelobes(problem: Problem) -> bool:
    return problem.has_radar and (not isinstance(problem.gamma, float) or problem.gamma != 1)


def radar_sidelobe_keys(problem: Problem) -> list[str]:
    """List the settings that make a problem's sidelobes other than the paper's."""
    settings = {
        "correlation=periodic": not problem.is_pulse,
        "doppler (max_speed_mps)": problem.doppler > 0,
        "sidelobes_of=foci": problem.sidelobes_of == "foci",
    }
    return [name for name, is_set in settings.items() if is_set]


def has_code(problem: Problem) -> bool:
    """Tell whether any of its terms is a user's function, which may hold tensors of its own."""
    return any(isinstance(penalty, Penalty) for penalty in problem.penalties)


def knows_its_places(problem: Problem) -> bool:
    """Tell whether a term holds steering to the foci or the nulls, which no target can move."""
    return "foci" in (problem.match, problem.sidelobes_of) or bool(problem.nulls)


def depends_on_range(problem: Problem) -> bool:
    """Tell whether the sidelobes are those of a repeating code at a range that nothing fixes."""
    return not problem.is_pulse and problem.sidelobes_of == "antennas"
