"""Starts that are built from the problem, in the place of random phases."""

import numpy as np
import torch
from torch import Tensor

from nfunroll.backend import Backend
from nfunroll.operators.arrivals import Arrivals
from nfunroll.operators.phases import phase


def steered(backend: Backend, seed: int) -> Tensor:
    """Codes steered to the foci: (B or 1, M, N).

    With constant modulus, the most power reaches the foci when each has the whole array in turn.
    A null needs a taper, though, and there is room for one only if all are lit at once.
    """
    inputs, rng = backend.inputs, np.random.default_rng(seed)
    shape = len(inputs.foci.gains), inputs.asked.samples
    codes = np.exp(2j * np.pi * rng.random(shape)) if inputs.asked.nulls else _in_turn(*shape, rng)
    spectra = torch.fft.fft(torch.as_tensor(codes).to(inputs.like))
    arrivals = Arrivals(inputs.foci.steerings, shape[1], inputs.like)
    return phase(arrivals.back(spectra.expand(len(inputs.foci.steerings), -1, -1)))


def _in_turn(count: int, samples: int, rng: np.random.Generator) -> np.ndarray:
    """A chirp over the band for each, in its share of the time, rising and falling by turns."""
    turn, owner = np.arange(samples) * count / samples, np.arange(count)[:, None]
    offsets, rates = rng.random((count, 1)), (-1) ** owner * samples / (2 * count)
    return np.exp(2j * np.pi * rates * (turn % 1 + offsets - 1) ** 2) * (np.floor(turn) == owner)
