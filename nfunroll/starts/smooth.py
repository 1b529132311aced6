"""Starts whose phase moves smoothly, for a signal that is sampled faster than its band.

Where a phase jumps, the signal between the samples passes near 0, and no descent can lift it
again: it would have to choose which way round the phase should go.
"""

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.phases import phasor
from nfunroll.problem import Problem
from nfunroll.problem.tensors import foci_of, like
from nfunroll.problem.traits import uses_pattern
from nfunroll.starts.beams import sent_to_foci, shared_out

_SWEPT = 0.8  # of the band, that a chirp covers
_JUMP_RADIANS = 0.3  # in one antenna's step from sample to sample, beside the array's own
_EASED_OVER = 4  # times 1/bandwidth
_JITTER_RADIANS = 0.05
_RANDOM_SPREAD = 0.17  # of the band: the rms of a random signal's frequency


def smooth_start(problem: Problem, seed: list[int]) -> Tensor:
    """Return chirps that take the foci in turn, or else random frequencies: (B or 1, M, N)."""
    rng, shape = np.random.default_rng(seed), (problem.antennas, problem.samples)
    if problem.foci is None or not uses_pattern(problem):
        frequencies = _smoothed(torch.as_tensor(rng.standard_normal(shape)), problem).numpy()
        frequencies *= _RANDOM_SPREAD / problem.oversampling / max(frequencies.std(), 1e-30)
        first = np.exp(2j * np.pi * rng.random((problem.antennas, 1)))
        return torch.as_tensor(first * _of_frequencies(frequencies)).to(like(problem))[None]
    count = len(foci_of(problem).gains)
    if problem.chains and max(problem.chains) + 1 >= count:
        times = np.arange(problem.samples) / problem.samples + rng.random() / 8
        chirps = _of_frequencies(_sweeps(times % 1 + np.arange(count)[:, None], problem))
        return shared_out(problem, problem.chains, chirps)
    turns = count * np.arange(problem.samples) / problem.samples
    codes = _of_frequencies(_sweeps(turns, problem)) * (turns // 1 == np.arange(count)[:, None])
    x = eased(sent_to_foci(problem, torch.as_tensor(codes).to(like(problem))), problem)
    jitter = _smoothed(torch.as_tensor(rng.standard_normal(shape)), problem)
    return x * phasor(_JITTER_RADIANS * jitter / jitter.std().nan_to_num(1)).to(x)


def eased(x: Tensor, problem: Problem) -> Tensor:
    """Spread each jump in an antenna's phase over a few samples, and leave the rest as it is."""
    steps = x * x.roll(1, -1).conj()
    together = steps.sum(-2, keepdim=True)
    together = together + together.roll(1, -1) + together.roll(-1, -1)  # which bridges a turn
    relative = (steps * together.conj()).angle()
    jumps = torch.where(relative.abs() > _JUMP_RADIANS, relative, 0)
    jumps[..., 0] *= not problem.is_pulse
    change = (_smoothed(jumps, problem) - jumps).cumsum(-1)
    return x * phasor(change - change.median(-1, keepdim=True).values)


def _sweeps(turns: np.ndarray, problem: Problem) -> np.ndarray:
    """Return frequencies that rise through the band in one turn, and fall in the next."""
    return (0.5 - np.abs(turns % 2 - 1)) * _SWEPT / problem.oversampling


def _of_frequencies(cycles: np.ndarray) -> np.ndarray:
    """Return the signals that have those frequencies, moved a little so that their ends meet."""
    total = cycles.sum(-1, keepdims=True)
    return np.exp(2j * np.pi * (cycles - (total - total.round()) / cycles.shape[-1]).cumsum(-1))


def _smoothed(values: Tensor, problem: Problem) -> Tensor:
    """Convolve round the circle with Hann's window, which keeps their sum."""
    offsets = np.abs(np.fft.fftfreq(problem.samples, 1 / problem.samples))
    window = np.cos(np.pi * np.minimum(offsets / (_EASED_OVER * problem.oversampling), 0.5)) ** 2
    response = torch.as_tensor(np.fft.fft(window / window.sum()).real).to(values)
    return torch.fft.ifft(torch.fft.fft(values) * response).real
