"""The ambiguity surface that a problem weighs, which its term and its requirement share."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.ambiguity import Ambiguity, Correlations
from nfunroll.operators.arrivals import Arrivals, pulse_times
from nfunroll.operators.nodes import doppler_mean_nodes, doppler_peak_nodes
from nfunroll.operators.phases import power
from nfunroll.terms.inputs import Inputs

_PULSE_BINS = 4  # for each sample


class Surface:
    """A(l, ν) of the antennas or of the foci, on the weighted lags, with N for a main lobe.

    Attributes:
        levels: ω² of each (signal, signal, lag), and 0 for a main lobe.
        shares: each Doppler shift's part in the mean, as (Q, 1, 1, 1).
    """

    def __init__(self, inputs: Inputs, for_peak: bool) -> None:
        asked, samples = inputs.asked, inputs.asked.samples
        self._samples, self._arrivals = samples, None
        times, wraps = np.arange(samples), not inputs.is_pulse
        if asked.sidelobes_of == "foci":
            bins = _PULSE_BINS if inputs.is_pulse else None
            self._arrivals = Arrivals(inputs.foci.steerings, samples, inputs.like, bins)
            if self._arrivals.is_long:
                times, wraps = pulse_times(samples, self._arrivals.bins), True
        shifts, shares = doppler_mean_nodes(asked.doppler)
        if for_peak:
            shifts = doppler_peak_nodes(asked.doppler)
            shares = np.full(len(shifts), 1 / len(shifts))
        self.shares = inputs.real(shares)[:, None, None, None]
        ramps = np.exp(2j * np.pi / samples * np.outer(shifts, times))
        self.ramps = torch.as_tensor(ramps).to(inputs.like)[None, :, None]
        lags, squares = inputs.signed_lags()
        self.lags = lags
        own = torch.eye(inputs.signals, dtype=torch.bool, device=asked.device)[..., None]
        self.levels = squares * ~(own & (torch.tensor(lags) == 0).to(asked.device))
        self.count = (self.levels > 0).sum().clamp_min(1)
        entries = inputs.block_bytes // asked.dtype.itemsize
        self.operator = Ambiguity(
            lags, inputs.signals, len(times), wraps, len(shifts), entries, asked.device
        )
        self.is_sampled = len(shifts) > 3 or len(times) > samples
        self.nanoseconds = self.operator.nanoseconds
        if self._arrivals is not None:
            self.nanoseconds += (2 + 0.15 * self._arrivals.beams) * asked.antennas * samples

    @property
    def is_of_antennas(self) -> bool:
        return self._arrivals is None

    def __call__(self, x: Tensor) -> Correlations:
        """A, and the map from ∂f/∂conj(A) to the pull of f."""
        signals, to_waveform = (x, None) if self._arrivals is None else self._at_foci(x)
        values, back = self.operator(signals, self.ramps)
        if to_waveform is None:
            return Correlations(values, lambda slopes: back(slopes / 2))
        return Correlations(values, lambda slopes: to_waveform(back(slopes / 2)))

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
