"""The ambiguity surface that a problem weighs, which its term and its requirement share."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.memory import block_bytes
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.ambiguity import Ambiguity
from nfunroll.operators.arrivals import PULSE_BINS, pulse_times
from nfunroll.operators.nodes import doppler_mean_nodes, doppler_peak_nodes
from nfunroll.operators.phases import power
from nfunroll.problem import Problem, arrivals_of
from nfunroll.problem.tensors import as_real, like
from nfunroll.problem.zone import signal_count, signed_lags


class Surface:
    """A(l, ν) of the antennas or of the foci, on the weighted lags, with N for a main lobe.

    Attributes:
        levels: ω² of each (signal, signal, lag), and 0 for a main lobe.
        shares: each Doppler shift's part in the mean, as (Q, 1, 1, 1).
    """

    def __init__(self, problem: Problem, for_peak: bool) -> None:
        samples = problem.samples
        self._samples, self._arrivals = samples, None
        times, wraps = np.arange(samples), not problem.is_pulse
        if problem.sidelobes_of == "foci":
            bins = PULSE_BINS if problem.is_pulse else None
            self._arrivals = arrivals_of(problem, bins)
            if self._arrivals.is_long:
                times, wraps = pulse_times(samples, self._arrivals.bins), True
        shifts, shares = doppler_mean_nodes(problem.doppler)
        if for_peak:
            shifts = doppler_peak_nodes(problem.doppler)
            shares = np.full(len(shifts), 1 / len(shifts))
        self.shares = as_real(problem, shares)[:, None, None, None]
        ramps = np.exp(2j * np.pi / samples * np.outer(shifts, times))
        self.ramps = torch.as_tensor(ramps).to(like(problem))[None, :, None]
        lags, squares = signed_lags(problem)
        self.lags = lags
        own = torch.eye(signal_count(problem), dtype=torch.bool, device=problem.device)[..., None]
        self.levels = squares * ~(own & (torch.tensor(lags) == 0).to(problem.device))
        self.count = (self.levels > 0).sum().clamp_min(1)
        entries = block_bytes(problem.device, problem.memory_gb) // problem.dtype.itemsize
        self.operator = Ambiguity(
            lags, signal_count(problem), len(times), wraps, len(shifts), entries, problem.device
        )
        self.is_sampled = len(shifts) > 3 or len(times) > samples
        self.nanoseconds = self.operator.nanoseconds
        if self._arrivals is not None:
            self.nanoseconds += (2 + 0.15 * self._arrivals.beams) * problem.antennas * samples

    @property
    def is_of_antennas(self) -> bool:
        return self._arrivals is None

    def __call__(self, x: Tensor) -> WithAdjoint:
        """A, and the map from ∂f/∂conj(A) to the pull of f."""
        signals, to_waveform = (x, None) if self._arrivals is None else self._at_foci(x)
        values, back = self.operator(signals, self.ramps)
        if to_waveform is None:
            return WithAdjoint(values, lambda slopes: back(slopes / 2))
        return WithAdjoint(values, lambda slopes: to_waveform(back(slopes / 2)))

    def _at_foci(self, x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """What arrives, scaled to the energy N."""
        arrivals = self._arrivals
        assert arrivals is not None
        raw = torch.fft.ifft(arrivals.spectra(x))
        factor = (self._samples / power(raw).sum(-1, keepdim=True).clamp_min(1e-20)).sqrt()
        signals = raw * factor

        def back(pull: Tensor) -> Tensor:
            along = (signals.conj() * pull).real.sum(-1, keepdim=True) / self._samples
            return arrivals.back(torch.fft.fft((pull - signals * along) * factor, norm="forward"))

        return signals, back
