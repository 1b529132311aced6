"""Penalties of the kinds that users write, for a network that must serve ones it has not seen."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.phases import power
from nfunroll.problem.parts import Penalty


def random_penalty(
    shape: tuple[int, int], weights: Sequence[float], rng: np.random.Generator
) -> Penalty:
    """Draw a penalty that is 1 or 2 for random phases, with a log-uniform weight."""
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
