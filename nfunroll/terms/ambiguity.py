"""Sidelobes as a receiver sees them: of a code that repeats, under Doppler, or at the foci."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.ambiguity import Ambiguity, Correlations
from nfunroll.operators.ambiguity_moves import power_sum_changes
from nfunroll.operators.arrivals import Arrivals, pulse_times
from nfunroll.operators.nodes import doppler_mean_nodes, doppler_peak_nodes
from nfunroll.operators.phases import power
from nfunroll.terms.inputs import Inputs
from nfunroll.terms.limits import Limit, Ratios
from nfunroll.terms.term import Evaluation, SidelobeTerm

# W counts double at the foci, where 6 dB cost no gain that can be seen.
_AT_FOCI = 2
_PULSE_BINS = 4  # for each sample
_LIMIT_WEIGHT = 6  # that a requirement starts with, on W/W₀
_AXES = (1, 2, 3, 4)  # shift, signal, signal and lag
_MARGIN_DB, _SAMPLED_MARGIN_DB = 0.02, 0.2  # the latter where a level lies between nodes or bins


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


class AmbiguitySidelobes(SidelobeTerm):
    """W as a mean over Doppler, or the number of sidelobes times their squared ℓp mean."""

    def __init__(self, inputs: Inputs) -> None:
        asked = inputs.asked
        is_peak = asked.sidelobe_norm == "peak"
        self.name = " or ".join(inputs.beyond_the_papers_sidelobes())
        self._surface = Surface(inputs, is_peak)
        self.order, self.is_smooth = (math.inf if is_peak else 2), not is_peak
        self.scale = inputs.sidelobe_scale() * (1 if self._surface.is_of_antennas else _AT_FOCI)
        squares = inputs.real(asked.lag_weights).detach().square()
        self.coverage = squares.mean() / squares.max().clamp_min(1e-30)
        if inputs.uniform:  # Welch's bound, which holds at every Doppler shift
            self.floor = squares[0] * asked.samples**2 * inputs.signals * (inputs.signals - 1)
        self.memory = self._surface.operator.memory * (1 + 4 * bool(asked.phase_levels))
        self.nanoseconds = self._surface.nanoseconds * (1 + 2 * bool(asked.phase_levels))

    def value(self, x: Tensor) -> Tensor:
        return self._norm(self._surface(x).values)[0]

    def evaluate(self, x: Tensor) -> Evaluation:
        values, back = self._surface(x)
        value, slopes = self._norm(values)
        return Evaluation(value, back(values * slopes))

    def with_order(self, order: float) -> Self:
        return self.replaced(order=order, is_smooth=order < math.inf)

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        surface, order = self._surface, self.order
        if not surface.is_of_antennas:  # one sample is a small part of what arrives
            return super().move_costs(x, deltas, here)
        # The value is count·(Σ share·(ω²·|A|²)^(p/2) / count)^(2/p). That sum is made 1 here.
        mean = (here.value / surface.count).maximum(1e-3 * surface.levels.max())
        weights = (surface.levels / mean[:, None, None, None, None]) ** (order / 2)
        weights = weights * surface.shares / surface.count
        before = (here.value / (surface.count * mean))[:, None, None] ** (order / 2)
        rise = power_sum_changes(surface.operator, surface.ramps, weights, int(order), x, deltas)
        after = (surface.count * mean)[:, None, None] * (before + rise).clamp_min(0) ** (2 / order)
        return after - here.value[:, None, None] - 4 * (here.pull.conj() * deltas).real

    def _norm(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The value, and its derivative with respect to each |A|²."""
        surface, order = self._surface, self.order
        weights = surface.levels * surface.shares
        if order == 2:
            return (power(values) * weights).sum(_AXES), weights
        heights = power(values) * surface.levels
        peak = heights.amax(_AXES, keepdim=True)
        if order == math.inf:
            highest = (heights == peak).to(peak.dtype)
            slopes = highest * surface.levels * (surface.count / highest.sum(_AXES, keepdim=True))
            return surface.count * peak.flatten(), slopes
        relative = heights / peak.clamp_min(torch.finfo(peak.dtype).tiny)
        # The floor keeps subnormal numbers, which are slow, out of high powers.
        emphasis = (relative.clamp_min(1e-30).log() * (order / 2 - 1)).clamp_min(-30).exp()
        mean = (emphasis * relative * surface.shares).sum(_AXES, keepdim=True) / surface.count
        mean = mean.clamp_min(1e-30)
        value = surface.count * peak * mean ** (2 / order)
        return value.flatten(), emphasis * mean ** (2 / order - 1) * weights


class SidelobeLimit(Limit):
    """Every weighted sidelobe ω·|A|/N, at every Doppler shift."""

    key, replaces = "sidelobes_db", SidelobeTerm

    def __init__(self, inputs: Inputs, level_db: float) -> None:
        self._surface = Surface(inputs, for_peak=True)
        margin_db = _SAMPLED_MARGIN_DB if self._surface.is_sampled else _MARGIN_DB
        highest = inputs.asked.samples * 10 ** ((level_db - margin_db) / 20)
        self._factors = self._surface.levels.detach().sqrt() / highest
        on_each = _LIMIT_WEIGHT / (len(self._surface.shares) * inputs.random_wisl().detach())
        self.stiffness = on_each * highest**2

    def ratios(self, x: Tensor) -> Ratios:
        values, back = self._surface(x)
        ratios = (values * self._factors).flatten(1)
        return Ratios(ratios, lambda slopes: back(slopes.view(values.shape) * self._factors))

    def shortfall_db(self, x: Tensor) -> Tensor:
        return 20 * self.ratios(x).values.abs().amax(-1).log10()
