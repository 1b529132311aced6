"""What amplifiers that run saturated would make of each requirement, on an array with no errors.

The receiver still expects the waveform that was designed, and takes only the band that it samples.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from nfunroll._support.types import Metrics
from nfunroll.metrics.arrivals import powers_at
from nfunroll.metrics.null_peaks import highest_points
from nfunroll.metrics.stop_bands import stop_band_levels
from nfunroll.metrics.transmission import Transmission
from nfunroll.operators.envelope import FINER, Limiter
from nfunroll.operators.spectra import BINS_FOR_POWER, level_db, share_beyond
from nfunroll.scene.nulls import covering_points
from nfunroll.scene.scene import in_true_power
from nfunroll.scene.steering import DelaySteering, Steering

_NULL_WORK, _FEWEST_POINTS = 5e7, 24  # points times antennas times bins


def saturated_metrics(sent: Transmission) -> Metrics:
    """Return each requirement's figure behind the amplifiers, and the power beyond the band."""
    problem, x = sent.problem, torch.as_tensor(sent.x)
    limiter = Limiter(problem.samples, problem.is_pulse, x)
    whole = limiter(x)
    received = Transmission(sent.evaluator, limiter.sampled(whole).numpy(), sent)
    figures = received.of_echoes(list(problem.require))
    if problem.stop_bands:
        figures |= stop_band_levels(received.x, problem, np.ones((1, len(x))))
    metrics = {key: float(figures[key][0]) for key in problem.require if key in figures}
    if "null_db" in problem.require:
        metrics["null_db"] = _null_db(sent, received, whole.numpy())
    beyond = share_beyond(whole, 0.5 / problem.oversampling / FINER, problem.is_pulse)
    return metrics | {"out_of_band_db": level_db(float(beyond.mean()) ** 0.5)}


def _null_db(sent: Transmission, received: Transmission, whole: np.ndarray) -> float:
    """Return the worst null's depth, with the power beyond the band if a model can steer it.

    Where it is part of the verdict, its highest point is searched for. Elsewhere it only informs,
    and is taken at the design's own peaks and on as much of a mesh as is quick.
    """
    scene, pulse = sent.evaluator.scene, sent.evaluator.pulse(BINS_FOR_POWER)
    if scene is None or not scene.foci or scene.is_measured:
        return float(received.null_depths_db().max())
    powers = partial(_powers_at, whole=whole)
    if "envelope_db" in sent.problem.require:
        others = highest_points(scene, powers, pulse)
    else:
        mesh = np.concatenate([covering_points(scene, null)[0] for null in scene.nulls])
        count = int(max(_NULL_WORK / (whole.size * (pulse or 1)), _FEWEST_POINTS))
        others = np.random.default_rng(0).permutation(mesh)[:count]
    cells = np.vstack([scene.focus_cells, sent.null_peaks, others])
    found = powers(in_true_power(scene, cells, torch.complex64), pulse=pulse)
    at_foci, in_nulls = np.split(found, [len(scene.foci)])
    return level_db(np.sqrt(in_nulls.max() / max(at_foci.min(), 1e-300)))


def _powers_at(steering: Steering, whole: np.ndarray, pulse: int | None) -> np.ndarray:
    """Return the mean power that the amplifiers' output, at its higher rate, brings each point."""
    assert isinstance(steering, DelaySteering)
    band = replace(steering.band, sample_rate_hz=FINER * steering.band.rate_hz)
    faster = replace(steering, band=band, longest_delay=FINER * steering.longest_delay)
    return powers_at(faster, whole, pulse)
