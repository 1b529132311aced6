"""What amplifiers that run saturated would make of each requirement, on an array with no errors.

The receiver still expects the waveform that was designed, and takes only the band that it samples.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from nfunroll.metrics.arrivals import powers_at
from nfunroll.metrics.null_peaks import highest_points
from nfunroll.metrics.transmission import Transmission
from nfunroll.operators.envelope import FINER, Limiter
from nfunroll.operators.spectra import BINS_FOR_POWER, level_db, share_beyond
from nfunroll.problem.requirements import runs_saturated
from nfunroll.scene.nulls import covering_points
from nfunroll.scene.scene import in_true_power
from nfunroll.scene.steering import DelaySteering, Steering

_NULL_WORK, _FEWEST_POINTS = 5e7, 24  # points times antennas times bins


class Saturated:
    """A transmission behind hard limiters.

    Attributes:
        output: theirs, at `FINER` times the sample rate.
        received: that output, within the band that the receiver samples.
    """

    def __init__(self, sent: Transmission) -> None:
        x = torch.as_tensor(sent.x)
        limiter = Limiter(sent.problem.samples, sent.problem.is_pulse, x)
        self._sent, self._whole = sent, limiter(x)
        self.output = self._whole.numpy()
        self.received = Transmission(sent.evaluator, limiter.sampled(self._whole).numpy(), sent)

    def out_of_band_db(self) -> float:
        problem = self._sent.problem
        beyond = share_beyond(self._whole, 0.5 / problem.oversampling / FINER, problem.is_pulse)
        return level_db(float(beyond.mean()) ** 0.5)

    def null_db(self) -> float:
        """Return the worst null's depth, with the power beyond the band if a model can steer it.

        Where it is part of the verdict, its highest point is searched for. Elsewhere it only
        informs, and is taken at the design's own peaks and on as much of a mesh as is quick.
        """
        sent, whole = self._sent, self.output
        scene, pulse = sent.evaluator.scene, sent.evaluator.pulse(BINS_FOR_POWER)
        if scene is None or not scene.foci or scene.is_measured:
            return float(self.received.null_db()[0])
        powers = partial(_powers_at, whole=whole)
        if runs_saturated(sent.problem):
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
