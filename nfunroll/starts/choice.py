"""Starts that are built from the problem, in the place of random phases."""

from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll._support.tracing import has_values, is_traced
from nfunroll.backend import Backend
from nfunroll.operators.phases import phase, phasor, quantize
from nfunroll.starts import textbook, zone_chirps
from nfunroll.starts.beams import aimed, steered, suits_chirps
from nfunroll.terms.inputs import Inputs

RANDOM = "random phases"
_JITTER_SHARE = 0.01  # of random phases
_RIVALS_OF_ONE_CODE = 4  # constructions that run beside the random start; one for a set of codes


class Start(NamedTuple):
    name: str
    x: Tensor  # (B or 1, M, N)


def random_starts(backend: Backend, count: int, seed: int) -> list[Start]:
    return [Start(RANDOM, x[None]) for x in backend.random_phases(count, seed)]


def built_start(backend: Backend, seed: int) -> Start:
    """One that follows from the problem, with no evaluation; or else random phases."""
    inputs, random = backend.inputs, random_starts(backend, 1, seed)[0]
    if inputs.uses_pattern and inputs.asked.match == "foci":
        return Start("steered codes", steered(inputs, [seed, 0], in_turn=True))
    if not (has_values(random.x) and has_values(inputs.asked.target)) or is_traced():
        return random
    if inputs.uses_pattern:
        return Start("steered chirps", aimed(inputs, seed)) if suits_chirps(inputs) else random
    return _chirps_for_zone(inputs, random.x) or random


def constructed_starts(backend: Backend, count: int, seed: int, is_auto: bool) -> list[Start]:
    """`count` starts, and for a set of codes a few more from the textbooks.

    Only `auto` gets them, but for `match=foci`, where random phases leave no signal to shape.
    """
    inputs = backend.inputs
    if inputs.uses_pattern and inputs.asked.match == "foci":
        return [Start("steered codes", steered(inputs, [seed, k])) for k in range(count)]
    starts = random_starts(backend, count, seed)
    if not (is_auto and has_values(starts[0].x)):
        return starts
    if inputs.uses_pattern:
        return [built_start(backend, seed), *starts[1:]]
    return starts + _from_textbooks(backend, starts[0].x)


def _chirps_for_zone(inputs: Inputs, random: Tensor) -> Start | None:
    """Where they repeat at rest they are exact. Elsewhere a little jitter breaks their symmetry."""
    asked = inputs.asked
    if asked.sidelobes_of == "foci" or asked.nulls or asked.penalties or asked.stop_bands:
        return None
    codes = zone_chirps.apart_from_zone(asked.antennas, asked.samples, inputs.signed_lags()[0])
    if codes is None:
        return None
    jitter = _JITTER_SHARE if inputs.is_pulse or asked.doppler else 0
    x = torch.as_tensor(codes).to(random) * phasor(jitter * random.angle())
    return Start("chirps that miss the zone", x)


def _from_textbooks(backend: Backend, random: Tensor) -> list[Start]:
    """The best few that fit the size and the alphabet, if they are better than random phases."""
    inputs, levels = backend.inputs, backend.inputs.asked.phase_levels
    found = [
        Start(name, phase(torch.as_tensor(codes + 0j).to(random)[None]))
        for name, codes in textbook.candidates(*random.shape[1:])
    ]
    found += filter(None, [_chirps_for_zone(inputs, random)])
    if levels is not None:
        found = [s for s in found if torch.allclose(quantize(s.x, levels), s.x, atol=1e-4)]
    values = [_value(backend, start.x) for start in found]
    ranked = sorted(range(len(found)), key=values.__getitem__)
    count, to_beat = _RIVALS_OF_ONE_CODE if random.shape[1] == 1 else 1, _value(backend, random)
    return [found[k] for k in ranked[:count] if values[k] < to_beat]


def _value(backend: Backend, x: Tensor) -> float:
    objective, rows, _ = backend.flatten(x)
    return float(objective.value(rows).mean())
