"""The ambiguity surface that a problem weighs, which its term and its requirement share."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll._support.memory import block_bytes
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.ambiguity import Ambiguity
from nfunroll.operators.arrivals import PULSE_BINS, pulse_times
from nfunroll.operators.nodes import doppler_mean_nodes, doppler_peak_nodes
from nfunroll.operators.phases import power
from nfunroll.problem import Problem, arrivals_of
from nfunroll.problem.tensors import as_real, foci_of, like
from nfunroll.problem.zone import signal_count, signed_lags
from nfunroll.terms.boxes import Boxes

_NANOSECONDS_A_VALUE = 40  # in a box, with the work of the norm or the limit on it


class Surface:
    """A(l, ν) of the antennas or of the foci, on the weighted lags, with N for a main lobe.

    Where the foci are spots, the first signal is what arrives at each point of each box.

    Attributes:
        levels: ω² of each (signal, signal, lag), and 0 for a main lobe.
        shares: each Doppler shift's part in the mean, and each point's, as (Q, 1, 1, 1).
        repeats: about how many of its values a sidelobe has near its highest.
    """

    def __init__(self, problem: Problem, for_peak: bool, for_checks: bool = False) -> None:
        samples = problem.samples
        self._samples, self._arrivals = samples, None
        self._boxes: Boxes | None = None
        times, wraps = np.arange(samples), not problem.is_pulse
        if problem.sidelobes_of == "foci":
            bins = PULSE_BINS if problem.is_pulse else None
            self._arrivals = arrivals_of(problem, bins, "nodes")
            if spots := foci_of(problem).spots:
                self._boxes = Boxes(problem, spots, for_checks)
            if self._arrivals.is_long:
                times, wraps = pulse_times(samples, self._arrivals.bins), True
        shifts, shares = doppler_mean_nodes(problem.doppler)
        if for_peak:
            shifts = doppler_peak_nodes(problem.doppler)
            shares = np.full(len(shifts), 1 / len(shifts))
        points = 1 if self._boxes is None else self._boxes.points
        self.repeats = len(shifts) * points**0.5
        self.shares = as_real(problem, shares / points)[:, None, None, None]
        ramps = np.exp(2j * np.pi / samples * np.outer(shifts, times))
        self.ramps = torch.as_tensor(ramps).to(like(problem))[None, :, None]
        lags, squares = signed_lags(problem)
        self.lags = lags
        own = torch.eye(signal_count(problem), dtype=torch.bool, device=problem.device)[..., None]
        self.levels = squares * ~(own & (torch.tensor(lags) == 0).to(problem.device))
        self.count = (self.levels > 0).sum().clamp_min(1)
        self.levels = self.levels.repeat_interleave(points, 0) if points > 1 else self.levels
        signals = signal_count(problem) if self._arrivals is None else self._arrivals.points
        entries = block_bytes(problem.device, problem.memory_gb) // problem.dtype.itemsize
        self.operator = Ambiguity(
            lags, signals, len(times), wraps, len(shifts), entries, problem.device, len(own)
        )
        self.is_sampled = len(shifts) > 3 or len(times) > samples or points > 1
        self.nanoseconds = self.operator.nanoseconds
        if self._arrivals is not None:
            self.nanoseconds += (2 + 0.15 * self._arrivals.beams) * problem.antennas * samples
        if self._boxes is not None:
            self.nanoseconds += _NANOSECONDS_A_VALUE * len(shifts) * self.levels.numel()

    @property
    def is_of_antennas(self) -> bool:
        return self._arrivals is None

    def __call__(self, x: Tensor) -> WithAdjoint:
        """A, and the map from ∂f/∂conj(A) to the pull of f."""
        signals, to_waveform = (x, None) if self._arrivals is None else self._at_foci(x)
        values, back = self.operator(signals, self.ramps)
        if to_waveform is None:
            return WithAdjoint(values, lambda slopes: back(slopes / 2))
        if (boxes := self._boxes) is None:
            return WithAdjoint(values, lambda slopes: to_waveform(back(slopes / 2)))
        in_boxes = _along_signals(boxes.to_points, values)
        return WithAdjoint(
            in_boxes, lambda slopes: to_waveform(back(_along_signals(boxes.to_nodes, slopes) / 2))
        )

    def _at_foci(self, x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """What arrives, scaled so that it has the energy N at each focus."""
        arrivals, boxes = self._arrivals, self._boxes
        assert arrivals is not None
        raw = torch.fft.ifft(arrivals.spectra(x))
        energies = power(raw if boxes is None else raw[:, : boxes.foci]).sum(-1, keepdim=True)
        factor = (self._samples / energies.clamp_min(1e-20)).sqrt()
        factor = factor if boxes is None else boxes.of_own_focus(factor)
        signals = raw * factor

        def back(pull: Tensor) -> Tensor:
            along = (signals.conj() * pull).real.sum(-1, keepdim=True) / self._samples
            if boxes is not None:  # only a centre's energy scales its box
                along = pad(boxes.summed_by_focus(along), (0, 0, 0, along.shape[1] - boxes.foci))
            return arrivals.back(torch.fft.fft((pull - signals * along) * factor, norm="forward"))

        return signals, back


def _along_signals(mixed: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """A map of (rows, signals, L), on (rows, Q, signals, references, lags)."""
    by_signal = values.transpose(1, 2)
    return mixed(by_signal.flatten(2)).unflatten(2, by_signal.shape[2:]).transpose(1, 2)
