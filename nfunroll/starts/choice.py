"""Starts that are built from the problem, in the place of random phases."""

from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll._support.tracing import has_values, is_traced
from nfunroll.operators.phases import phase, phasor, quantize
from nfunroll.problem import Problem, flatten
from nfunroll.problem.traits import uses_pattern
from nfunroll.problem.zone import signed_lags
from nfunroll.starts import textbook, zone_chirps
from nfunroll.starts.beams import aimed, steered, suits_chirps
from nfunroll.starts.random import random_phases

RANDOM = "random phases"
_JITTER_SHARE = 0.01  # of random phases
_RIVALS_OF_ONE_CODE = 4  # constructions that run beside the random start; one for a set of codes


class Start(NamedTuple):
    name: str
    x: Tensor  # (B or 1, M, N)


def random_starts(problem: Problem, count: int, seed: int) -> list[Start]:
    return [Start(RANDOM, x[None]) for x in random_phases(problem, count, seed)]


def built_start(problem: Problem, seed: int) -> Start:
    """One that follows from the problem, with no evaluation; or else random phases."""
    random = random_starts(problem, 1, seed)[0]
    if uses_pattern(problem) and problem.match == "foci":
        return Start("steered codes", steered(problem, [seed, 0], in_turn=True))
    if not (has_values(random.x) and has_values(problem.target)) or is_traced():
        return random
    if uses_pattern(problem):
        return Start("steered chirps", aimed(problem, seed)) if suits_chirps(problem) else random
    return _chirps_for_zone(problem, random.x) or random


def constructed_starts(problem: Problem, count: int, seed: int, is_auto: bool) -> list[Start]:
    """`count` starts, and for a set of codes a few more from the textbooks.

    Only `auto` gets them, but for `match=foci`, where random phases leave no signal to shape.
    """
    if uses_pattern(problem) and problem.match == "foci":
        return [Start("steered codes", steered(problem, [seed, k])) for k in range(count)]
    starts = random_starts(problem, count, seed)
    if not (is_auto and has_values(starts[0].x)):
        return starts
    if uses_pattern(problem):
        return [built_start(problem, seed), *starts[1:]]
    return starts + _from_textbooks(problem, starts[0].x)


def _chirps_for_zone(problem: Problem, random: Tensor) -> Start | None:
    """Where they repeat at rest they are exact. Elsewhere a little jitter breaks their symmetry."""
    if problem.sidelobes_of == "foci" or problem.nulls or problem.penalties or problem.stop_bands:
        return None
    codes = zone_chirps.apart_from_zone(problem.antennas, problem.samples, signed_lags(problem)[0])
    if codes is None:
        return None
    jitter = _JITTER_SHARE if problem.is_pulse or problem.doppler else 0
    x = torch.as_tensor(codes).to(random) * phasor(jitter * random.angle())
    return Start("chirps that miss the zone", x)


def _from_textbooks(problem: Problem, random: Tensor) -> list[Start]:
    """The best few that fit the size and the alphabet, if they are better than random phases."""
    levels = problem.phase_levels
    found = [
        Start(name, phase(torch.as_tensor(codes + 0j).to(random)[None]))
        for name, codes in textbook.candidates(*random.shape[1:])
    ]
    found += filter(None, [_chirps_for_zone(problem, random)])
    if levels is not None:
        found = [s for s in found if torch.allclose(quantize(s.x, levels), s.x, atol=1e-4)]
    values = [_value(problem, start.x) for start in found]
    ranked = sorted(range(len(found)), key=values.__getitem__)
    count, to_beat = _RIVALS_OF_ONE_CODE if random.shape[1] == 1 else 1, _value(problem, random)
    return [found[k] for k in ranked[:count] if values[k] < to_beat]


def _value(problem: Problem, x: Tensor) -> float:
    objective, rows, _ = flatten(problem, x)
    return float(objective.value(rows).mean())
