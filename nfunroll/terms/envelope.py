"""The signal between its samples: its modulus, and its power beyond the band."""

import math

import numpy as np
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.envelope import FINER, Interpolator, Limiter
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import PULSE_BINS, share_beyond
from nfunroll.problem import Problem
from nfunroll.problem.requirements import runs_saturated
from nfunroll.problem.tensors import like
from nfunroll.problem.traits import beyond_band
from nfunroll.problem.zone import objective_unit
from nfunroll.terms.limits import Limit
from nfunroll.terms.stop_bands import BandPowers, StopBandLimit, StopBandPeakLimit, StopBands
from nfunroll.terms.term import Evaluation, Term

_OFFSETS = np.array([0.25, 0.5, 0.75])  # from each sample, at which a design sees the modulus
_WEIGHT, _STIFFER = 3.0, 30
_NANOSECONDS_A_POINT = 40


class Envelope(Term):
    """The mean of (|s|² − 1)² between the samples."""

    name = "require.envelope_db"

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return runs_saturated(problem)

    def __init__(self, problem: Problem) -> None:
        self._between = Interpolator(problem.samples, problem.is_pulse, like(problem), _OFFSETS)
        self.scale = _WEIGHT * objective_unit(problem)
        self.points = len(_OFFSETS) * problem.antennas * problem.samples
        transformed = (1 + problem.is_pulse) * self.points
        self.cost = Cost(6 * transformed, _NANOSECONDS_A_POINT * transformed)

    def ripple(self, x: Tensor) -> WithAdjoint:
        """Return |s|² − 1 at each point, and the map from ∂f/∂ripple to the gradient of f."""
        signal, is_within = self._between(x), self._between.is_within
        ripple = (power(signal) - 1) * is_within
        return WithAdjoint(ripple, lambda on: self._between.back(signal * (on * is_within / 2)))

    def evaluate(self, x: Tensor) -> Evaluation:
        ripple, back = self.ripple(x)
        return Evaluation(ripple.square().mean((1, 2, 3)), back(ripple * (2 / self.points)))


class EnvelopeLimit(Limit):
    """The modulus within ± so many dB everywhere. Its shortfall is in dB of that ripple."""

    key, replaces, margin_db, room = "envelope_db", Envelope, 0.05, 0.02

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.limiter = None  # behind it the envelope is flat
        self._term = term = Envelope(problem)
        self._checked = Interpolator(problem.samples, problem.is_pulse, like(problem))
        lowest, highest = 10 ** (np.array([-1, 1]) * min(self.asked, 10) / 10) - 1
        self._middle, self._half = (lowest + highest) / 2, (highest - lowest) / 2
        self.stiffness = _STIFFER * _WEIGHT * self._half**2 / term.points
        self.cost = Cost(3 * term.cost.entries, term.cost.nanoseconds)

    def ratios(self, x: Tensor) -> WithAdjoint:
        """Return the ripple over its limit, which is real but has the complex type of ratios."""
        ripple, back = self._term.ripple(x)
        ratios = (ripple.flatten(1) - self._middle) / self._half + 0j
        return WithAdjoint(ratios, lambda on: back(on.real.view(ripple.shape) * (2 / self._half)))

    def shortfall_db(self, x: Tensor) -> Tensor:
        ripple_db = 10 * power(self._checked(x)).clamp_min(1e-30).log10() * self._checked.is_within
        return 20 * (ripple_db.abs().amax((1, 2, 3)) / self.asked).log10() + self.margin_db

    def level(self, shortfall_db: Tensor) -> Tensor:
        return self.asked * 10 ** ((shortfall_db - self.margin_db) / 20)

    def allowance(self, nominal: float, with_errors: float) -> tuple[float, float]:
        """An array's errors are fixed over the waveform, so they leave its envelope alone."""
        return 0.0, 20 * np.log10(max(with_errors, 1e-30) / self.asked)


class OutOfBand(StopBands):
    """The mean power beyond the band, over that of a flat spectrum."""

    name, origin = "band.sample_rate_hz", "radar"

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return bool(beyond_band(problem))

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, PULSE_BINS if problem.is_pulse else 1, beyond_band(problem))

    def is_a(self, kinds: tuple[type[Term], ...]) -> bool:
        """Deny being a `StopBands`, since a limit on those does not take this term's place."""
        return OutOfBand in kinds


class OutOfBandLimit(StopBandLimit):
    """The share of all the power that lies beyond the band."""

    key, replaces, margin_db = "out_of_band_db", OutOfBand, 0.05

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._edge, self._is_pulse = 0.5 / problem.oversampling, problem.is_pulse
        # A mean over the whole spectrum's mean is that share over the share of the frequencies.
        self._allowed /= math.sqrt(1 - 1 / problem.oversampling)

    def shortfall_db(self, x: Tensor) -> Tensor:
        return self._shortfall_db(x, self._edge)

    def saturated_shortfall_db(self, x: Tensor, limiter: Limiter) -> Tensor:
        return self._shortfall_db(limiter(x), self._edge / FINER)

    def _shortfall_db(self, signals: Tensor, edge: float) -> Tensor:
        share = share_beyond(signals, edge, self._is_pulse).mean(1)
        return 10 * share.log10() - self.asked + self.margin_db

    def _levels_of(self, problem: Problem) -> BandPowers:
        return BandPowers(problem, beyond_band(problem), (), is_peak=False)


class OutOfBandPeakLimit(StopBandPeakLimit):
    """The power at every frequency beyond the band, over the mean within it."""

    key, replaces = "out_of_band_peak_db", OutOfBand

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._behind_limiter = self._levels_of(problem, FINER)

    def saturated_shortfall_db(self, x: Tensor, limiter: Limiter) -> Tensor:
        return 20 * (self._behind_limiter(limiter(x)).values.amax(-1) / self._allowed).log10()

    def _levels_of(self, problem: Problem, finer: int = 1) -> BandPowers:
        beyond = beyond_band(problem, finer)
        return BandPowers(problem, beyond, beyond, is_peak=True, finer=finer)
