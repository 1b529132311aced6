"""The figures of the band-limited signal that runs through a waveform's samples."""

from typing import NamedTuple

import numpy as np
import torch

from nfunroll.operators.envelope import Interpolator
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import level_db, share_beyond
from nfunroll.problem import Problem

_SAMPLES_AT_ONCE = 2**14


class Extremes(NamedTuple):
    """The extremes of the modulus between the samples, in dB."""

    peak_to_average_db: float
    envelope_db: float


def extremes(x: np.ndarray, is_pulse: bool) -> Extremes:
    """Find the highest power over each antenna's own mean, and the largest distance from 1."""
    waveform, ends = torch.as_tensor(x), []
    between = Interpolator(x.shape[1], is_pulse, waveform)
    for rows in waveform.split(max(1, _SAMPLES_AT_ONCE // x.shape[1])):
        powers = power(between(rows))
        lowest = torch.where(between.is_within, powers, torch.inf).amin((1, 2))
        ends.append(torch.stack([lowest, (powers * between.is_within).amax((1, 2))]))
    lowest_db, highest_db = level_db(torch.cat(ends, 1).sqrt().numpy())
    mean_db = level_db(np.sqrt(np.mean(np.abs(x) ** 2, 1)))
    ripple_db = np.abs([lowest_db, highest_db]).max()
    return Extremes(float((highest_db - mean_db).max()), float(ripple_db))


def out_of_band_db(x: np.ndarray, problem: Problem, powers: np.ndarray) -> np.ndarray:
    """Return the share of the power beyond the band, where the antennas have `powers` (D, M)."""
    shares = share_beyond(torch.as_tensor(x), 0.5 / problem.oversampling, problem.is_pulse)
    sent = powers * np.mean(np.abs(x) ** 2, 1)
    return level_db(np.sqrt(sent @ shares.numpy() / sent.sum(1).clip(1e-300)))
