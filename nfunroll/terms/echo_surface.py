"""The sidelobes that a requirement limits: those of the echoes as the receiver gets them."""

import numpy as np
import torch
from torch import Tensor
from torch.fft import fft, ifft
from torch.nn.functional import pad

from nfunroll._support.cost import Cost
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.arrivals import bin_frequencies, half_bin_twist, pulse_bins
from nfunroll.operators.motion import delay_filters, motion_on_circle, moved
from nfunroll.operators.spectra import PULSE_BINS
from nfunroll.operators.subspace import padded
from nfunroll.problem.echoes import Sampling, rate_over_carrier, slabs_of, zone_delays
from nfunroll.problem.spots import stacked
from nfunroll.problem.tensors import foci_of, like
from nfunroll.problem.zone import signal_count
from nfunroll.terms.surface import NANOSECONDS_A_VALUE, Signals, correlator

_FRACTIONS = 3, 8  # of a lag, that are descended on and that are checked, where they count
_NANOSECONDS_AN_ECHO = 60  # for each of its samples


class EchoSurface:
    """Each echo's correlation with each signal that the receiver knows, with N for a main lobe.

    An echo has its Doppler shift, its stretch and its own delay, and lags count from that delay.
    The values are (rows, delays, shifts, echoes, references, lags). The echoes are the antennas',
    the foci's, or those from each point of each spot. Where the samples come faster than the band,
    each reference is there several times, at fractions of a sample, and `offsets` has those.

    Args:
        lags: those to correlate at, with their signs.
        for_checks: whether to take the spots on their finer mesh, and more fractions.

    Attributes:
        points: how many echoes each signal has at one delay and one shift.
        cases: the number of delays times that of shifts.
    """

    def __init__(
        self, signals: Signals, sampling: Sampling, lags: list[int], for_checks: bool = False
    ) -> None:
        problem, shifts = sampling.problem, sampling.shifts
        samples, length, empty = problem.samples, signals.length, like(problem)
        self._signals, self._references = signals, signal_count(problem)
        delays, mix = _delays_and_mix(signals, sampling, for_checks)
        self._mix = None if mix is None else mix.to(empty)[:, :, None]
        self._twist = self._motion = None
        finer = 1 if problem.oversampling == 1 else _FRACTIONS[for_checks]
        self.offsets = np.arange(finer) / finer
        if (problem.doppler or finer > 1) and problem.is_pulse and length == samples:
            length = pulse_bins(empty, samples, PULSE_BINS)  # room for the tails that it then has
            self._twist = torch.as_tensor(half_bin_twist(samples, length)).to(empty)
        turns = np.outer(self.offsets, bin_frequencies(length, half_off=length > samples))
        self._fractions = torch.as_tensor(np.exp(-2j * np.pi * turns)).to(empty)
        if problem.doppler:
            stretch = rate_over_carrier(problem), sampling.stretch_error
            self._motion = motion_on_circle(shifts, samples, length, *stretch, empty)
            self._ramps = self._motion.ramps()
            self._late = delay_filters(delays, samples, length, empty)  # (B, C, K or 1, T)
        self._length, self._shape = length, (delays.shape[1], len(shifts), signals.count)
        self.cases = delays.shape[1] * len(shifts)
        self.points = 1 if mix is None else mix.shape[2] // self._references
        self._operator = correlator(problem, lags, signals.count, length, self.cases, finer)
        values = self.cases * self.points * self._references**2 * finer * len(lags)
        echoes = bool(problem.doppler) * self.cases * signals.count * length
        nanoseconds = NANOSECONDS_A_VALUE * values + _NANOSECONDS_AN_ECHO * echoes
        self.cost = self._operator.cost + signals.cost + Cost(8 * (values + echoes), nanoseconds)
        self.is_sampled = bool(problem.doppler) or length > samples or self.points * finer > 1

    def __call__(self, x: Tensor) -> WithAdjoint:
        """Return the values, and the map from ∂f/∂conj(values) to the gradient of f."""
        signals, to_waveform = self._signals(x)
        if self._twist is not None:
            signals = pad(signals * self._twist, (0, self._length - x.shape[-1]))
        echoes, to_signals = self._echoes(signals)
        references, from_references = self._at_fractions(signals[:, : self._references])
        values, spread = self._operator.between(echoes, references)

        def back(slopes: Tensor) -> Tensor:
            at_nodes = slopes if self._mix is None else _mixed(self._mix.mH, slopes)
            on_echoes, on_references = spread(at_nodes.flatten(1, 3) / 2)
            others = signals.shape[1] - self._references
            as_references = pad(from_references(on_references), (0, 0, 0, others))
            gradient = to_signals(on_echoes) + as_references
            if self._twist is not None:
                gradient = gradient[..., : x.shape[-1]] * self._twist.conj()
            return to_waveform(gradient)

        values = values.unflatten(1, self._shape)
        return WithAdjoint(values if self._mix is None else _mixed(self._mix, values), back)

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
            return WithAdjoint(signals, lambda gradient: gradient)
        late, each = self._late, (-1, len(self._late))
        spectra = fft(signals).unflatten(0, each).unsqueeze(2) * late
        received = fft(moved(motion.parts(spectra), self._ramps))  # (rows / B, B, C, K, Q, T)
        echoes = ifft(received * late.conj().unsqueeze(-2)).transpose(3, 4)

        def back(gradient: Tensor) -> Tensor:
            on_received = fft(gradient.reshape(echoes.shape).transpose(3, 4)) * late.unsqueeze(-2)
            on_spectra = motion.back(ifft(on_received), self._ramps) * late.conj()
            return ifft(on_spectra.sum(2), norm="forward").flatten(0, 1)

        return WithAdjoint(echoes.flatten(0, 1).flatten(1, 3), back)


def _mixed(mix: Tensor, values: Tensor) -> Tensor:
    """Apply (B, C, 1, P, K) to the signals' axis of (rows, C, Q, K, references, lags)."""
    mixed = mix @ values.flatten(4).unflatten(0, (-1, len(mix)))
    return mixed.flatten(0, 1).unflatten(-1, values.shape[4:])


def _delays_and_mix(
    signals: Signals, sampling: Sampling, for_checks: bool
) -> tuple[np.ndarray, Tensor | None]:
    """Return each signal's delays (B, C, K or 1), and any spots' mix at each, (B, C, F·P, K)."""
    problem = sampling.problem
    foci = None if signals.are_of_antennas else foci_of(problem)
    if foci is None or not foci.delays:
        delays = sampling.delays(*zone_delays(problem))[None, :, None]
        if foci is None or foci.spots is None:
            return delays, None
        mix = (foci.spots.checks if for_checks else foci.spots.points).flatten(1, 2)
        return delays, mix[:, None]
    if foci.spots is None:
        return np.array(foci.delays)[:, None], None
    meshes = [[box[for_checks] for box in boxes] for boxes in foci.spots.meshes]
    count = max(
        sampling.count_within(float(ranges[-1] - ranges[0]))
        for boxes in meshes
        for ranges, _ in boxes
    )
    all_delays, mixes = [], []
    for boxes, owners in zip(meshes, foci.spots.owners, strict=True):
        each = [sampling.delays(float(ranges[0]), float(ranges[-1]), count) for ranges, _ in boxes]
        slabs = [
            stacked(slabs_of(mix, np.asarray(ranges), delays, problem.is_pulse))
            for (ranges, mix), delays in zip(boxes, each, strict=True)
        ]
        all_delays.append(torch.as_tensor(np.array(each)).T @ owners.double().cpu().T)
        mixes.append(stacked(slabs).transpose(0, 1))
    return padded(all_delays).numpy(), stacked(mixes).flatten(2, 3)
