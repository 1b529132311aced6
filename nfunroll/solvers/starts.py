"""Starts that are built from the problem, in the place of random phases."""

from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll._tracing import has_values
from nfunroll.backend import Backend
from nfunroll.operators.phases import phase, quantize
from nfunroll.solvers import textbook
from nfunroll.solvers.beam_starts import aimed, steered, suits_chirps

RANDOM = "random phases"
_RIVALS_OF_ONE_CODE = 4  # constructions that run beside the random start; one for a set of codes


class Start(NamedTuple):
    name: str
    x: Tensor  # (B or 1, M, N)


def random_starts(backend: Backend, count: int, seed: int) -> list[Start]:
    return [Start(RANDOM, x[None]) for x in backend.random_phases(count, seed)]


def constructed_starts(backend: Backend, count: int, seed: int, is_auto: bool) -> list[Start]:
    """`count` starts, and for a set of codes a few more from the textbooks.

    Only `auto` gets them, but for `match=foci`, where random phases leave no signal to shape.
    """
    inputs, starts = backend.inputs, random_starts(backend, count, seed)
    asked = inputs.asked
    if inputs.uses_pattern and asked.match == "foci":
        return [Start("steered codes", steered(inputs, [seed, k])) for k in range(count)]
    if not (is_auto and has_values(starts[0].x) and has_values(asked.target)):
        return starts
    if not inputs.uses_pattern:
        return starts + _from_textbooks(backend, starts[0].x)
    if not suits_chirps(inputs):
        return starts
    return [Start("steered chirps", aimed(inputs, seed)), *starts[1:]]


def _from_textbooks(backend: Backend, random: Tensor) -> list[Start]:
    """The best few that fit the size and the alphabet, if they are better than random phases."""
    asked, found = backend.inputs.asked, []
    for name, codes in textbook.candidates(asked.antennas, asked.samples):
        x = torch.as_tensor(codes + 0j).to(backend.inputs.like)[None]
        if asked.phase_levels is None or torch.allclose(
            quantize(x, asked.phase_levels), x, atol=1e-4
        ):
            found.append(Start(name, phase(x)))
    values = [_value(backend, start.x) for start in found]
    ranked = sorted(range(len(found)), key=values.__getitem__)
    count, to_beat = _RIVALS_OF_ONE_CODE if asked.antennas == 1 else 1, _value(backend, random)
    return [found[k] for k in ranked[:count] if values[k] < to_beat]


def _value(backend: Backend, x: Tensor) -> float:
    objective, rows, _ = backend.flatten(x)
    return float(objective.value(rows).mean())
