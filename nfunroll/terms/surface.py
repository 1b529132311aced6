"""The ambiguity surface that a problem's objective weighs, and the signals that it is of."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll._support.cost import Cost, beams_cost
from nfunroll._support.memory import block_bytes
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.ambiguity import Ambiguity
from nfunroll.operators.arrivals import pulse_times
from nfunroll.operators.nodes import doppler_mean_nodes, doppler_peak_nodes
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import PULSE_BINS
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real, foci_of, like
from nfunroll.problem.zone import signal_count, signed_lags
from nfunroll.terms.boxes import Boxes
from nfunroll.terms.cache import arrivals_of

NANOSECONDS_A_VALUE = 40  # in a box, with the work of the norm or the limit on it


class Signals:
    """The sequences whose sidelobes count: the antennas', or what arrives at the foci.

    What arrives is scaled to the energy N at each focus. Where the foci are spots it is taken at
    their nodes, of which the centres come first.

    Attributes:
        count, length: how many there are, and how long. A wideband pulse lies on a long circle.
        boxes: the way from the nodes to the spots' points, if there are spots.
    """

    def __init__(self, problem: Problem) -> None:
        self.count, self.length, self.cost = problem.antennas, problem.samples, Cost()
        self._samples, self._arrivals = problem.samples, None
        self.boxes: Boxes | None = None
        if problem.sidelobes_of == "foci":
            bins = PULSE_BINS if problem.is_pulse else None
            self._arrivals = arrivals = arrivals_of(problem, bins, "nodes")
            self.count, self.length = arrivals.points, arrivals.bins
            self.cost = beams_cost(arrivals.beams, problem.antennas, problem.samples)
            if spots := foci_of(problem).spots:
                self.boxes = Boxes(problem, spots)

    @property
    def are_of_antennas(self) -> bool:
        return self._arrivals is None

    def __call__(self, x: Tensor) -> WithAdjoint:
        """Return the signals (B, count, length), and the map from their gradient to that on x."""
        arrivals, boxes = self._arrivals, self.boxes
        if arrivals is None:
            return WithAdjoint(x, lambda gradient: gradient)
        raw = torch.fft.ifft(arrivals.spectra(x))
        energies = power(raw if boxes is None else raw[:, : boxes.foci]).sum(-1, keepdim=True)
        factor = (self._samples / energies.clamp_min(1e-20)).sqrt()
        factor = factor if boxes is None else boxes.spread_over_nodes(factor)
        signals = raw * factor

        def back(gradient: Tensor) -> Tensor:
            along = (signals.conj() * gradient).real.sum(-1, keepdim=True) / self._samples
            if boxes is not None:  # only a centre's energy scales its box
                along = pad(boxes.summed_by_focus(along), (0, 0, 0, along.shape[1] - boxes.foci))
            on_raw = (gradient - signals * along) * factor
            return arrivals.back(torch.fft.fft(on_raw, norm="forward"))

        return WithAdjoint(signals, back)


class Surface:
    """A(l, ν) of the antennas or of the foci, on the weighted lags, with N for a main lobe.

    This is the textbook's ambiguity function, of an echo that is neither delayed nor stretched.
    Where the foci are spots, the first signal is what arrives at each point of each box.

    Attributes:
        levels: ω² of each (signal, signal, lag), and 0 for a main lobe.
        shares: each Doppler shift's part in the mean, and each point's, as (Q, 1, 1, 1).
    """

    def __init__(self, problem: Problem, for_peak: bool) -> None:
        self._signals = signals = Signals(problem)
        samples, boxes = problem.samples, signals.boxes
        shifts, shares = doppler_mean_nodes(problem.doppler)
        if for_peak:
            shifts = doppler_peak_nodes(problem.doppler)
            shares = np.full(len(shifts), 1 / len(shifts))
        points = 1 if boxes is None else boxes.points
        self.shares = as_real(problem, shares / points)[:, None, None, None]
        times = pulse_times(samples, signals.length)
        ramps = np.exp(2j * np.pi / samples * np.outer(shifts, times))
        self.ramps = torch.as_tensor(ramps).to(like(problem))[None, :, None]
        lags, squares = signed_lags(problem)
        self.levels = without_main_lobes(problem, squares, np.array(lags) == 0)
        self.count = (self.levels > 0).sum().clamp_min(1)
        self.levels = self.levels.repeat_interleave(points, 0) if points > 1 else self.levels
        self.operator = correlator(problem, lags, signals.count, signals.length, len(shifts))
        self.cost = self.operator.cost + signals.cost
        if boxes is not None:
            self.cost += Cost(nanoseconds=NANOSECONDS_A_VALUE * len(shifts) * self.levels.numel())

    @property
    def is_of_antennas(self) -> bool:
        return self._signals.are_of_antennas

    def __call__(self, x: Tensor) -> WithAdjoint:
        """Return A, and the map from ∂f/∂conj(A) to the gradient of f."""
        signals, to_waveform = self._signals(x)
        values, back = self.operator(signals, self.ramps)
        if (boxes := self._signals.boxes) is None:
            return WithAdjoint(values, lambda slopes: to_waveform(back(slopes / 2)))
        in_boxes = _along_signals(boxes.to_points, values)
        return WithAdjoint(
            in_boxes, lambda slopes: to_waveform(back(_along_signals(boxes.to_nodes, slopes) / 2))
        )


def without_main_lobes(problem: Problem, weights: Tensor, is_main_lobe: np.ndarray) -> Tensor:
    """Spread the lags' `weights` over each pair of signals, with 0 on a signal's own main lobe."""
    is_auto = torch.eye(signal_count(problem), dtype=torch.bool, device=problem.device)[..., None]
    return weights * ~(is_auto & torch.as_tensor(is_main_lobe).to(problem.device))


def correlator(
    problem: Problem, lags: list[int], signals: int, length: int, copies: int, finer: int = 1
) -> Ambiguity:
    """Return the operator for so many `copies` of each signal, and `finer` of each reference."""
    wraps = not problem.is_pulse or length > problem.samples
    entries = block_bytes(problem.device, problem.memory_gb) // problem.dtype.itemsize
    references = finer * signal_count(problem)
    return Ambiguity(lags, signals, length, wraps, copies, entries, problem.device, references)


def _along_signals(mixed: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """Apply a map of (rows, signals, L) to (rows, Q, signals, references, lags)."""
    by_signal = values.transpose(1, 2)
    return mixed(by_signal.flatten(2)).unflatten(2, by_signal.shape[2:]).transpose(1, 2)
