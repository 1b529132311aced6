"""Starts that are built from the problem, in the place of random phases."""

from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll._support.tracing import has_values, is_traced
from nfunroll.operators.phases import phase, phasor, quantize
from nfunroll.problem import Problem
from nfunroll.problem.tensors import like
from nfunroll.problem.traits import uses_pattern
from nfunroll.problem.zone import signed_lags
from nfunroll.starts import textbook, zone_chirps
from nfunroll.starts.beams import aimed, steered, suits_chirps
from nfunroll.starts.random import JITTER_SHARE, random_phases, random_starts
from nfunroll.starts.smooth import smooth_start

RANDOM, X0, _STEERED, _SMOOTH = "random phases", "x0", "steered codes", "smooth phases"
_RIVALS_OF_ONE_CODE = 4  # constructions that run beside the random start; one for a set of codes


class Start(NamedTuple):
    name: str
    x: Tensor  # (B or 1, M, N)


def built_start(problem: Problem, seed: int) -> Start | None:
    """Return the start that follows from the problem with no evaluation, if there is one."""
    if problem.oversampling > 1:
        return Start(_SMOOTH, smooth_start(problem, [seed, 0]))
    if uses_pattern(problem) and problem.match == "foci":
        return Start(_STEERED, steered(problem, [seed, 0], in_turn=True))
    if not (has_values(like(problem)) and has_values(problem.target)) or is_traced():
        return None
    if not uses_pattern(problem):
        return _chirps_for_zone(problem, seed)
    return Start("steered chirps", aimed(problem, seed)) if suits_chirps(problem) else None


def filled_up(problem: Problem, first: Start | None, count: int, seed: int) -> list[Start]:
    """Return `first` or else any reference, and random phases for the rest of `count` starts."""
    if first is None and problem.similar_to is not None:
        first = Start("the reference", random_starts(problem, 1, seed))
    given = [] if first is None else [first]
    if len(given) == count:
        return given
    drawn = random_phases(problem, count, seed)
    return given + [Start(RANDOM, x[None]) for x in drawn[len(given) :]]


def descent_starts(problem: Problem, count: int, seed: int) -> list[Start]:
    """Return `count` starts for a long run, and for a set of codes a few textbook rivals too."""
    if problem.oversampling > 1:
        return [Start(_SMOOTH, smooth_start(problem, [seed, k])) for k in range(count)]
    if not uses_pattern(problem):
        starts = filled_up(problem, None, count, seed)
        return starts + (_from_textbooks(problem, starts[0].x, seed) if problem.has_radar else [])
    if problem.match == "foci":
        in_turn = not problem.nulls  # a null needs a taper, and so all the foci lit at once
        return [Start(_STEERED, steered(problem, [seed, k], in_turn)) for k in range(count)]
    return filled_up(problem, built_start(problem, seed), count, seed)


def _chirps_for_zone(problem: Problem, seed: int) -> Start | None:
    """Return chirps whose ridges miss the zone, if the problem is one of codes alone.

    Where they repeat at rest they are exact. Elsewhere a little jitter breaks their symmetry.
    """
    if problem.sidelobes_of == "foci" or problem.nulls or problem.penalties or problem.stop_bands:
        return None
    codes = zone_chirps.apart_from_zone(problem.antennas, problem.samples, signed_lags(problem)[0])
    if codes is None:
        return None
    jitter = JITTER_SHARE if problem.is_pulse or problem.doppler else 0
    random = random_phases(problem, 1, seed)
    x = torch.as_tensor(codes).to(random) * phasor(jitter * random.angle())
    return Start("chirps that miss the zone", x)


def _from_textbooks(problem: Problem, random: Tensor, seed: int) -> list[Start]:
    """Return the best few textbook codes that fit the problem and beat random phases."""
    if not has_values(random):
        return []
    levels = problem.phase_levels
    found = [
        Start(name, phase(torch.as_tensor(codes + 0j).to(random)[None]))
        for name, codes in textbook.candidates(*random.shape[1:])
    ]
    found += filter(None, [_chirps_for_zone(problem, seed)])
    if levels is not None:
        found = [s for s in found if torch.allclose(quantize(s.x, levels), s.x, atol=1e-4)]
    values = [_value(problem, start.x) for start in found]
    ranked = sorted(range(len(found)), key=values.__getitem__)
    count = _RIVALS_OF_ONE_CODE if random.shape[1] == 1 else 1
    to_beat = _value(problem, random)
    return [found[k] for k in ranked[:count] if values[k] < to_beat]


def _value(problem: Problem, x: Tensor) -> float:
    return float(problem.objective(x).mean())
