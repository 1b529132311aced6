"""The penalties of a drawn batch: rows of a stored set, fresh data, and made-up terms."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from nfunroll.errors import InputError
from nfunroll.operators.phases import power
from nfunroll.problem import Problem
from nfunroll.problem.penalties import (
    AnyPenalty,
    Penalty,
    batched_tensors,
    draw_of,
    tensors_of,
    with_tensors,
)
from nfunroll.problem.tensors import trial_waveform

PARTS = ("train", "validation", "test")
DrawPenalties = Callable[[int, torch.Generator], Sequence[AnyPenalty] | AnyPenalty]


class Penalties:
    """A family's terms. Data that has a row for each of many problems is a stored set.

    Attributes:
        single: the terms that hold no such set.
    """

    def __init__(self, problem: Problem) -> None:
        self._terms, waveform = problem.penalties, trial_waveform(problem)
        self._sets = [batched_tensors(term, waveform) for term in self._terms]
        self._size = math.prod(problem.batch_shape)
        self.single = [term for term, keys in zip(self._terms, self._sets, strict=True) if not keys]

    @property
    def vary(self) -> bool:
        return any(self._sets) or any(map(draw_of, self._terms))

    def rows(
        self, part: str, shares: Sequence[float], count: int, rng: np.random.Generator
    ) -> Tensor | None:
        """Draw so many rows from one part of the stored sets, with no repeat if it has enough."""
        if not any(self._sets):
            return None
        if self._size == 1:  # a batch of one is a single problem, and no set to split
            return torch.zeros(count, dtype=torch.long)
        edges = np.rint(self._size * np.cumsum([0, *shares]) / sum(shares)).astype(int)
        first, end = edges[PARTS.index(part) :][:2]
        if first == end:
            raise InputError(
                f"the stored set of {self._size} problems leaves none for {part}, at "
                f"split={list(shares)}. Store more of them, or change split."
            )
        return torch.as_tensor(first + rng.choice(end - first, count, replace=count > end - first))

    def drawn(
        self, rows: Tensor | None, count: int, generator: torch.Generator
    ) -> list[AnyPenalty]:
        """Return the terms of a batch: those `rows` of the stored sets, and new random data."""
        terms = []
        for term, keys in zip(self._terms, self._sets, strict=True):
            stored, draw = tensors_of(term), draw_of(term)
            tensors = {key: stored[key][rows] for key in keys if len(stored[key]) > 1}
            terms.append(with_tensors(term, tensors | (draw((count,), generator) if draw else {})))
        return terms


def random_penalty(
    shape: tuple[int, int], weights: Sequence[float], rng: np.random.Generator
) -> Penalty:
    """Make up a penalty of a kind that users write, which is 1 or 2 for random phases."""
    antennas, samples = shape

    def phasors(*size: int) -> Tensor:
        return torch.as_tensor(np.exp(2j * np.pi * rng.random(size)))

    users = int(rng.integers(1, 4))
    channel, symbols = phasors(users, antennas) / antennas**0.5, phasors(users, samples)
    reference = phasors(antennas, samples)
    errors = {
        "link": lambda x: channel.to(x) @ x - symbols.to(x),
        "leak": lambda x: channel.to(x) @ x,
        "likeness": lambda x: x - reference.to(x),
        "steps": lambda x: x.diff(),
    }
    name = str(rng.choice(list(errors)))
    weight = float(np.exp(rng.uniform(*np.log(weights))))
    return Penalty(lambda x: power(errors[name](x)).mean((1, 2)), weight, name)
