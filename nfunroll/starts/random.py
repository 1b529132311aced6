"""Random phases."""

import numpy as np
import torch
from torch import Tensor

from nfunroll.problem import Problem
from nfunroll.terms.prepared import objective_of

JITTER_SHARE = 0.01  # of random phases, which is enough to break a start's symmetry


def random_phases(problem: Problem, count: int, seed: int | np.random.Generator) -> Tensor:
    """Draw random phases (count, M, N), the same on every device and however many are drawn."""
    turns = np.random.default_rng(seed).random((count, problem.antennas, problem.samples))
    return torch.as_tensor(np.exp(2j * np.pi * turns)).to(problem.device, problem.dtype)


def random_starts(problem: Problem, count: int, seed: int | np.random.Generator) -> Tensor:
    """Draw `random_phases` or, under `similar_to`, the reference with a little jitter.

    A descent from anywhere else leaves many samples caught at the wrong end of their arcs.
    """
    x = random_phases(problem, count, seed)
    arcs = None if problem.similar_to is None else objective_of(problem).arcs
    return x if arcs is None else arcs.spread(x, JITTER_SHARE)
