"""A waveform as its chains' codes and its shifters' phases, and how far it is from being one."""

import numpy as np
import torch

from nfunroll._support.types import Metrics
from nfunroll.problem import Problem
from nfunroll.problem.hardware import chains_of

LARGEST_ERROR_DEG = 0.1  # within which chains can send a waveform


def hardware_settings(x: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights (M,) and the codes (G, N) that come nearest to x."""
    waveform = torch.as_tensor(x)[None]
    weights, codes = chains_of(problem, waveform).settings(waveform)
    return weights[0, :, 0].numpy(), codes[0].numpy()


def chain_metrics(x: np.ndarray, problem: Problem) -> Metrics:
    if problem.chains is None:
        return {}
    weights, codes = hardware_settings(x, problem)
    errors = np.angle(x * (weights[:, None] * codes[problem.chains]).conj(), deg=True)
    return {
        "chains": len(codes),
        "shifter_levels": problem.shifter_levels,
        "chain_error_deg": float(np.abs(errors).max()),
    }


def codes_of(x: np.ndarray, problem: Problem) -> np.ndarray:
    """Return x with its shifters' phases taken out, which is what `phase_levels` constrains."""
    return x if problem.chains is None else x * hardware_settings(x, problem)[0][:, None].conj()
