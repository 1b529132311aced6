"""The ambiguity surface of the echoes, which the objective weighs and a requirement limits."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.fft import fft, ifft
from torch.nn.functional import pad

from nfunroll._support.chebyshev import from_nodes
from nfunroll._support.cost import Cost
from nfunroll._support.memory import block_bytes
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.ambiguity import Ambiguity
from nfunroll.operators.arrivals import bin_frequencies, half_bin_twist, pulse_bins, pulse_times
from nfunroll.operators.every_delay import EveryDelay
from nfunroll.operators.motion import delay_filters, interpolation_shifts, motion_on_circle
from nfunroll.operators.spectra import PULSE_BINS
from nfunroll.problem import Problem
from nfunroll.problem.echoes import rate_over_carrier
from nfunroll.problem.tensors import like
from nfunroll.problem.zone import signal_count
from nfunroll.terms.signals import Signals

_NANOSECONDS_A_VALUE = 40  # with the work of the norm or the limit on it
_NANOSECONDS_AN_ECHO = 60  # for each of its samples


class Echoes(NamedTuple):
    """The echoes that a surface has.

    Attributes:
        shifts: (Q,), their Doppler shifts in cycles over the waveform.
        delays: (B, C, K or 1), each signal's delays in samples. With None they are 0, which gives
            the textbook's ambiguity function.
        mix: (B, C, F·P, K), from the spots' nodes to their points at each of those delays.
        error: that of the model of their stretch. With None they are not stretched.
        fractions: how many points of each lag count.
    """

    shifts: np.ndarray
    delays: Tensor | None = None
    mix: Tensor | None = None
    error: float | None = None
    fractions: int = 1


class Surface:
    """Each echo's correlation with each signal that the receiver knows, with N for a main lobe.

    The values are (rows, delays, shifts, echoes, references, lags), and lags count from the echo's
    own delay. The echoes are the antennas', the foci's, or those from each point of each spot. Each
    reference is there once for each of the `offsets`, which are fractions of a sample.

    Attributes:
        points: how many echoes each signal has at one delay and one shift.
        cases: the number of delays times that of shifts.
        ramps: (1, Q, 1, T), the Doppler ramps of echoes that have no delay.
    """

    def __init__(self, problem: Problem, signals: Signals, lags: list[int], echoes: Echoes) -> None:
        samples, length, empty = problem.samples, signals.length, like(problem)
        self._signals, self._references = signals, signal_count(problem)
        self._mix = None if echoes.mix is None else echoes.mix.to(empty)[:, :, None]
        self._twist = self._motion = self._to_all_shifts = None
        shifts, finer = echoes.shifts, echoes.fractions
        is_delayed = bool(problem.doppler) and echoes.delays is not None
        if (is_delayed or finer > 1) and problem.is_pulse and length == samples:
            length = pulse_bins(empty, samples, PULSE_BINS)  # room for the tails that it then has
            self._twist = torch.as_tensor(half_bin_twist(samples, length)).to(empty)
        self.offsets = np.arange(finer) / finer
        turns = np.outer(self.offsets, bin_frequencies(length, half_off=length > samples))
        self._fractions = torch.as_tensor(np.exp(-2j * np.pi * turns)).to(empty)
        if echoes.error and len(fewer := interpolation_shifts(shifts, echoes.error)) < len(shifts):
            self._to_all_shifts = torch.as_tensor(from_nodes(fewer, shifts)).to(empty)
            shifts = fewer
        if is_delayed and echoes.delays is not None:
            stretch = rate_over_carrier(problem) if echoes.error else 0
            error = echoes.error or 1
            self._motion = motion_on_circle(shifts, samples, length, stretch, error, empty)
            self.ramps = self._motion.ramps()
            self._late = delay_filters(echoes.delays, samples, length, empty)
        else:
            ramps = np.exp(2j * np.pi / samples * np.outer(shifts, pulse_times(samples, length)))
            self.ramps = torch.as_tensor(ramps).to(empty)[None, :, None]

        delays = 1 if echoes.delays is None else echoes.delays.shape[1]
        self._length, self._shape = length, (delays, len(shifts), signals.count)
        self.cases, copies = delays * len(echoes.shifts), delays * len(shifts)
        self.points = 1 if echoes.mix is None else echoes.mix.shape[2] // self._references
        self.is_sampled = bool(problem.doppler) or length > samples or self.points * finer > 1
        self.operator = _correlator(problem, lags, signals.count, length, copies, finer)
        values = self.cases * self.points * self._references**2 * finer * len(lags)
        moved = is_delayed * copies * signals.count * length
        of_motion = Cost(8 * moved, _NANOSECONDS_AN_ECHO * moved)
        self.cost = self.operator.cost + signals.cost + of_motion
        self.cost_of_values = Cost(8 * values, _NANOSECONDS_A_VALUE * values)

    def __call__(self, x: Tensor) -> WithAdjoint:
        """Return the values, and the map from ∂f/∂conj(values) to the gradient of f."""
        signals, to_waveform = self._signals(x)
        if self._twist is not None:
            signals = pad(signals * self._twist, (0, self._length - x.shape[-1]))
        others = signals.shape[1] - self._references  # the nodes that are no spot's centre
        echoes, to_signals = self._echoes(signals)
        references, from_references = self._at_fractions(signals[:, : self._references])
        at_nodes, spread = self.operator.between(echoes, references)
        values, to_nodes = self._everywhere(at_nodes.unflatten(1, self._shape))

        def back(slopes: Tensor) -> Tensor:
            on_echoes, on_references = spread(to_nodes(slopes).flatten(1, 3) / 2)
            as_references = from_references(on_references)
            as_references = pad(as_references, (0, 0, 0, others)) if others else as_references
            gradient = to_signals(on_echoes) + as_references
            if self._twist is not None:
                gradient = gradient[..., : x.shape[-1]] * self._twist.conj()
            return to_waveform(gradient)

        return WithAdjoint(values, back)

    def _everywhere(self, values: Tensor) -> WithAdjoint:
        """Interpolate from the spots' nodes to their points, and from the few shifts to all."""
        mix, to_all = self._mix, self._to_all_shifts

        def back(slopes: Tensor) -> Tensor:
            slopes = slopes if mix is None else _over_signals(mix.mH, slopes)
            return slopes if to_all is None else _over_shifts(to_all.mT, slopes)

        values = values if to_all is None else _over_shifts(to_all, values)
        return WithAdjoint(values if mix is None else _over_signals(mix, values), back)

    def _at_fractions(self, references: Tensor) -> WithAdjoint:
        """Delay each reference by each of the offsets: (rows, S·offsets, T)."""
        if len(self.offsets) == 1:
            return WithAdjoint(references, lambda gradient: gradient)
        delayed = ifft(fft(references).unsqueeze(2) * self._fractions)

        def back(gradient: Tensor) -> Tensor:
            return ifft((fft(gradient.reshape(delayed.shape)) * self._fractions.conj()).sum(2))

        return WithAdjoint(delayed.flatten(1, 2), back)

    def _echoes(self, signals: Tensor) -> WithAdjoint:
        """Delay the signals, move them, and take the delay out again: (rows, C·Q·K, T)."""
        if (motion := self._motion) is None:
            shifted = signals.unsqueeze(1) * self.ramps
            return WithAdjoint(
                shifted.flatten(1, 2),
                lambda gradient: (gradient.reshape(shifted.shape) * self.ramps.conj()).sum(1),
            )
        late, each = self._late, (-1, len(self._late))
        spectra = fft(signals).unflatten(0, each).unsqueeze(2) * late
        received = fft(motion(spectra, self.ramps))  # (rows / B, B, C, K, Q, T)
        echoes = ifft(received * late.conj().unsqueeze(-2)).transpose(3, 4)

        def back(gradient: Tensor) -> Tensor:
            on_received = fft(gradient.reshape(echoes.shape).transpose(3, 4)) * late.unsqueeze(-2)
            on_spectra = motion.back(ifft(on_received), self.ramps) * late.conj()
            return ifft(on_spectra.sum(2), norm="forward").flatten(0, 1)

        return WithAdjoint(echoes.flatten(0, 1).flatten(1, 3), back)


class SurfaceOverDelays:
    """The `Surface` of repeating codes at the antennas, for many delays, from running sums."""

    offsets, points, is_sampled = np.zeros(1), 1, True

    def __init__(self, problem: Problem, lags: list[int], echoes: Echoes) -> None:
        assert echoes.delays is not None and echoes.error
        samples, delays, empty = problem.samples, echoes.delays.flatten().tolist(), like(problem)
        stretch = rate_over_carrier(problem), echoes.error
        motion = motion_on_circle(echoes.shifts, samples, samples, *stretch, empty)
        self._operator = EveryDelay(motion, lags, delays[-1], delays[1], empty)
        self.cases = self._operator.delays * len(echoes.shifts)
        values = self.cases * problem.antennas**2 * len(lags)
        self.cost = self.cost_of_values = Cost(8 * values, _NANOSECONDS_A_VALUE * values)
        copies = 2 * len(echoes.shifts)
        self.cost += _correlator(problem, lags, problem.antennas, samples, copies, 1).cost

    def __call__(self, x: Tensor) -> WithAdjoint:
        values, back = self._operator(x)
        return WithAdjoint(values, lambda slopes: back(slopes / 2))


def without_main_lobes(problem: Problem, weights: Tensor, is_main_lobe: np.ndarray) -> Tensor:
    """Spread the lags' `weights` over each pair of signals, with 0 on a signal's own main lobe."""
    is_auto = torch.eye(signal_count(problem), dtype=torch.bool, device=problem.device)[..., None]
    return weights * ~(is_auto & torch.as_tensor(is_main_lobe).to(problem.device))


def _correlator(
    problem: Problem, lags: list[int], signals: int, length: int, copies: int, finer: int
) -> Ambiguity:
    """Return the operator for so many `copies` of each signal, and `finer` of each reference."""
    wraps = not problem.is_pulse or length > problem.samples
    entries = block_bytes(problem.device, problem.memory_gb) // problem.dtype.itemsize
    references = finer * signal_count(problem)
    return Ambiguity(lags, signals, length, wraps, copies, entries, problem.device, references)


def _over_signals(mix: Tensor, values: Tensor) -> Tensor:
    """Apply (B, C, 1, P, K) to the signals' axis of (rows, C, Q, K, references, lags)."""
    mixed = mix @ values.flatten(4).unflatten(0, (-1, len(mix)))
    return mixed.flatten(0, 1).unflatten(-1, values.shape[4:])


def _over_shifts(matrix: Tensor, values: Tensor) -> Tensor:
    return (matrix @ values.flatten(3)).unflatten(-1, values.shape[3:])
