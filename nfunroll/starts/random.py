"""Random phases."""

import numpy as np
import torch
from torch import Tensor

from nfunroll.problem import Problem


def random_phases(problem: Problem, count: int, seed: int | np.random.Generator) -> Tensor:
    """Draw random phases (count, M, N), the same on every device and however many are drawn."""
    turns = np.random.default_rng(seed).random((count, problem.antennas, problem.samples))
    return torch.as_tensor(np.exp(2j * np.pi * turns)).to(problem.device, problem.dtype)
