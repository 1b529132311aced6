"""The figures that verdicts rest on, for a waveform that one perfect array or many real ones send.

The same code on the same points serves both, so errors that vanish give the perfect array's
figures. The receiver knows only the waveform that was intended.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from nfunroll.metrics.arrivals import powers_at, spectra_at
from nfunroll.metrics.echoes import MainLobes, Source, highest_sidelobes, main_lobe_heights
from nfunroll.metrics.evaluator import Evaluator, Spot
from nfunroll.metrics.null_peaks import highest_points
from nfunroll.metrics.regions import powers_of
from nfunroll.metrics.sidelobes import Profile, Signals, owners_of_fractions, weights_by_lag
from nfunroll.metrics.stop_bands import BandLevels, band_levels
from nfunroll.operators.arrivals import bin_frequencies, half_bin_twist, pulse_bins
from nfunroll.operators.envelope import FINER
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import first_minima, level_db
from nfunroll.problem.echoes import Sampling, covered_delays, focus_delays
from nfunroll.problem.traits import quiet_bands
from nfunroll.problem.zone import SAFE_DOPPLER, widest_main_lobe
from nfunroll.scene.scene import in_true_power
from nfunroll.scene.steering import Steering
from nfunroll.scene.tolerances import Errors
from nfunroll.terms.cache import cache_of

Figures = dict[str, np.ndarray]  # under the keys of `require`, with a value for each array
_AT_FOCI, _ELSEWHERE = 12, 6  # a pulse's bins for each sample
_RISE = 0.012  # of the highest sidelobe, between the echoes that are looked at: 0.1 dB
_ROUGH_RISE = 0.05  # the same in a first look
_SINGLE_DOWN_TO = 1e-5  # the amplitude, above which arrays with errors take single precision
_DOUBLE_UP_TO = 1e7  # the antennas' pairs times their bins
_ENTRIES_AT_ONCE, _NULL_ENTRIES = 2**17, 2**24  # arrays times bins, and times nodes too
_ZOOMS, _ZOOMED_SHIFTS = 2, 33  # to find the speed at which a main lobe is lowest
_BURIED = 3  # times the intended power in a null, beyond which its own peak no longer shows


class Transmission:
    """A waveform (M, N), as the array that was designed for sends it.

    Each figure has a first axis for the arrays, of which there is one here.

    Args:
        intended: what the receiver expects, where that is not x itself.

    Attributes:
        spreads: the figures on the first so many of the problem's own arrays.
    """

    _errors: Errors | None = None
    _dtype = torch.complex128

    def __init__(
        self, evaluator: Evaluator, x: np.ndarray, intended: "Transmission | None" = None
    ) -> None:
        self.evaluator, self.problem, self.x = evaluator, evaluator.problem, x
        self._intended, self._samplings = intended or self, dict[str, Sampling]()
        self._main_lobes, self._delays = dict[str, MainLobes](), covered_delays(self.problem)
        self.spreads, self._profiles = dict[int, Figures](), dict[str, Profile]()

    @classmethod
    def of(cls, evaluator: Evaluator, x: np.ndarray) -> "Transmission":
        """Return the problem's latest if it has this waveform, to avoid evaluating it twice."""
        cache = cache_of(evaluator.problem)
        latest = cache.get("transmission")
        if latest is None or latest.evaluator is not evaluator or not np.array_equal(latest.x, x):
            cache["transmission"] = latest = cls(evaluator, x.copy())
        return latest

    @cached_property
    def exact_paths(self) -> "Transmission":
        """The same under spherical paths at every frequency, which may be this one."""
        return Transmission(true, self.x) if (true := self.evaluator.exact_paths) else self

    def with_errors(self, errors: Errors, alone: bool, in_blocks: bool) -> Iterator["Transmission"]:
        """Yield the same waveform from the arrays that have `errors`, in blocks or all at once."""
        count, bins = len(errors.gains), self.x.shape[1] * (self.evaluator.pulse(_AT_FOCI) or 1)
        step = max(1, _ENTRIES_AT_ONCE // bins) if in_blocks else count
        for first in range(0, count, step):
            yield _WithErrors(self, errors.of(slice(first, first + step)), alone)

    @property
    def antenna_powers(self) -> np.ndarray:
        """Each antenna's power over the intended one, as (D, M)."""
        errors = self._errors
        return np.ones((1, len(self.x))) if errors is None else power(errors.gains).numpy()

    @cached_property
    def stop_bands(self) -> BandLevels:
        problem, quiet = self.problem, quiet_bands(self.problem)
        return band_levels(self.x, problem.stop_bands, quiet, problem.is_pulse, self.antenna_powers)

    @cached_property
    def centre_gains(self) -> np.ndarray:
        """Each focus's power over its share of a perfect focus, as (D, F)."""
        return powers_of(self._at_centres).numpy() / self._perfect_focus

    @cached_property
    def gains(self) -> np.ndarray:
        """The gain at the darkest point of each spot, as (D, F)."""
        pairs = zip(self._at_nodes, self.evaluator.spots[1], strict=True)
        lowest = [powers_of(spectra, spot.mix.flatten(0, 1)).amin(1) for spectra, spot in pairs]
        return np.minimum(torch.stack(lowest, 1).numpy() / self._perfect_focus, self.centre_gains)

    @cached_property
    def brightest(self) -> np.ndarray:
        """The power (D,) that a null is set against: the weakest focus's, or the grid's highest."""
        if (foci := self.evaluator.foci) is None:
            return self._powers(self.evaluator.grid()).max(1).clip(1e-30)
        at_foci = self._powers(self.evaluator.for_row(foci.steerings)) * foci.strengths
        return at_foci.min(1).clip(1e-30)

    @cached_property
    def null_peaks(self) -> np.ndarray:
        """The cell of each null's highest power, as (nulls, 3). It needs a scene."""
        scene = self.evaluator.scene
        assert scene is not None
        return highest_points(scene, partial(powers_at, x=self.x), self.evaluator.pulse(_ELSEWHERE))

    def null_depths_db(self) -> np.ndarray:
        """Return the depth of each null of a scene, or else of each point that was given."""
        scene = self.evaluator.scene
        steering = in_true_power(scene, self.null_peaks) if scene else self.evaluator.nulls[0][0]
        return level_db(np.sqrt(self._powers(steering)[0] / self.brightest))

    def null_db(self) -> np.ndarray:
        """Return the depth (D,) of the shallowest null."""
        return self.null_depths_db().max(keepdims=True)

    def known(self, whose: str) -> Tensor:
        """Return the spectra (S, bins) that the receiver correlates with, each of the energy N."""
        spectra = self._intended._at_centres[0] if whose == "foci" else self._intended._at_antennas
        return spectra * self._to_energy(spectra)

    def signals(self, whose: str) -> Signals:
        """Return the signals that the receiver correlates with, in time."""
        values = torch.fft.ifft(self.known(whose)).numpy()
        delays = focus_delays(self.problem) if whose == "foci" else None
        own = None if delays is None else self.evaluator.for_row(delays).numpy()
        return Signals(values, self.problem.samples, not self.problem.is_pulse, own)

    def profile(self, whose: str) -> Profile:
        """Return the highest sidelobe at each lag, of the `foci` or of the `antennas`."""
        if whose not in self._profiles:
            lags = np.arange(len(weights_by_lag(self.problem)))
            self._profiles[whose] = Profile(*self._sidelobes(whose, lags)[:, 0])
        return self._profiles[whose]

    def under(self, window: np.ndarray, whose: str, lags: np.ndarray, finer: int) -> np.ndarray:
        """Return the highest levels of range profiles whose band is windowed, at finer lags."""
        known, sources = self.known(whose), self._sources(whose)
        windowed = known * torch.as_tensor(window)
        main_lobes = (known.conj() * windowed).real.mean(-1, keepdim=True)
        filters = windowed * (self.problem.samples / main_lobes)
        lobes = self.main_lobes(whose)._replace(ends=torch.zeros(len(known), 1))
        levels = highest_sidelobes(sources, filters, self.sampling(whose), lobes, lags, finer)
        return levels.max(0)[0]

    def highest_sidelobe_db(self, weights: np.ndarray) -> np.ndarray:
        """Return the highest of the sidelobes that the problem limits, under those lag weights."""
        lags, levels = self._limited_sidelobes
        return level_db((levels * weights[lags]).max(1, initial=0))

    @cached_property
    def _limited_sidelobes(self) -> tuple[np.ndarray, np.ndarray]:
        """The zone's lags and, if they are limited too, the others; and their levels (D, lags)."""
        limits_all = "outside_db" in self.problem.require
        lags = np.flatnonzero((weights_by_lag(self.problem) > 0) | limits_all)
        return lags, self._sidelobes(self.problem.sidelobes_of, lags).max(0)

    def sidelobes_at_any_range_db(self) -> float:
        """Return the antennas' highest weighted sidelobe, for an echo anywhere in the period."""
        anywhere = Transmission(self.evaluator, self.x)
        anywhere._delays = 0.0, self.problem.samples
        return float(anywhere.highest_sidelobe_db(weights_by_lag(self.problem))[0])

    def _sidelobes(self, whose: str, lags: np.ndarray, rough: Sampling | None = None) -> np.ndarray:
        """Return the levels (2, D, lags) with an echo's own signal, and with the others."""
        sampling = rough or self._intended.sampling(whose)
        lobes = self._at_rest(whose, rough) if rough else self._intended.main_lobes(whose)
        finer = 1 if self.problem.oversampling == 1 else FINER
        owners = owners_of_fractions(weights_by_lag(self.problem), finer)
        points = np.flatnonzero(np.isin(owners, lags))
        sources, known = self._sources(whose), self.known(whose)
        found = highest_sidelobes(sources, known, sampling, lobes, points, finer)
        return np.maximum.reduceat(found, np.searchsorted(owners[points], lags), axis=-1)

    def sampling(self, whose: str) -> Sampling:
        """Look at a few echoes first, to learn how low the sidelobes are."""
        if whose not in self._samplings:
            weights = weights_by_lag(self.problem)
            rough = Sampling(self.problem, 1, _ROUGH_RISE)
            level = 1.0
            if weights.any() and (self.problem.doppler or self.problem.tolerances):
                lags = np.flatnonzero(weights)
                level = (self._sidelobes(whose, lags, rough) * weights[lags]).max() / weights.max()
            sampling = Sampling(self.problem, float(level), _RISE)
            self._samplings[whose] = self._with_lowest_main_lobe(whose, sampling)
        return self._samplings[whose]

    def main_lobes(self, whose: str) -> MainLobes:
        """Return the main lobes of the `foci` or of the `antennas`, at the sampled shifts."""
        if whose not in self._main_lobes:
            sampling = self.sampling(whose)
            lobes = self._at_rest(whose, sampling)
            if self.problem.doppler:
                heights = main_lobe_heights(self._sources(whose), self.known(whose), sampling)
                lobes = lobes._replace(heights=heights)
            self._main_lobes[whose] = lobes
        return self._main_lobes[whose]

    def _at_rest(self, whose: str, sampling: Sampling) -> MainLobes:
        known = self.known(whose)
        ends = torch.ones(len(known))
        if widest := widest_main_lobe(self.problem):
            ends = first_minima(torch.fft.ifft(known), self.problem.is_pulse, widest)
        return MainLobes(torch.ones(len(known), len(sampling.shifts)), ends[:, None])

    def _with_lowest_main_lobe(self, whose: str, sampling: Sampling) -> Sampling:
        """Add the shift at which a main lobe is lowest, since it can vanish between two others."""
        if self.problem.doppler <= SAFE_DOPPLER:
            return sampling
        shifts, sources, known = sampling.shifts, self._sources(whose), self.known(whose)
        for _ in range(_ZOOMS + 1):
            heights = main_lobe_heights(sources, known, replace(sampling, chosen_shifts=shifts))
            lowest = int(heights.amin(0).argmin())
            before, worst, after = shifts.take([lowest - 1, lowest, lowest + 1], mode="clip")
            shifts = np.linspace(before, after, _ZOOMED_SHIFTS)
        return replace(sampling, chosen_shifts=np.r_[sampling.shifts, worst])

    def _sources(self, whose: str) -> list[Source]:
        if whose == "antennas":
            anywhere = Spot(torch.ones(1, 1, 1), np.array(self._delays))
            return [Source(self._from_antennas(), anywhere, None)]
        # A level is over the main lobe, which is what arrives at the centre against what should.
        factors = self._to_energy(self._at_centres).unsqueeze(2).unbind(1)
        each = zip(self._at_nodes, factors, self.evaluator.spots[1], strict=True)
        return [Source(s * factor, spot, row) for row, (s, factor, spot) in enumerate(each)]

    def _from_antennas(self) -> Tensor:
        known = self._at_antennas * self._to_energy(self._at_antennas)
        is_large = len(known) * known.numel() > _DOUBLE_UP_TO
        return known[None].to(torch.complex64 if is_large else self._dtype)

    def _powers(self, steering: Steering) -> np.ndarray:
        return powers_at(steering, self.x, self.evaluator.pulse(_ELSEWHERE))[None]

    def _spectra(self, steering: Steering, fineness: int) -> Tensor:
        steering = steering.to(steering.device, self._dtype)
        return spectra_at(steering, self.x, self.evaluator.pulse(fineness), self._errors)

    def _to_energy(self, spectra: Tensor) -> Tensor:
        return (self.problem.samples / power(spectra).mean(-1, True).clamp_min(1e-30)).sqrt()

    @property
    def _perfect_focus(self) -> float:
        assert self.evaluator.foci is not None
        return self.x.size / self.evaluator.foci.parts

    @cached_property
    def _at_nodes(self) -> list[Tensor]:
        """The spectra (D, K, bins) that arrive at each focus's nodes."""
        steering, spots = self.evaluator.spots
        return [*self._spectra(steering, _AT_FOCI).split([s.mix.shape[-1] for s in spots], 1)]

    @cached_property
    def _at_centres(self) -> Tensor:
        return torch.stack([spectra[:, 0] for spectra in self._at_nodes], 1)

    @cached_property
    def _at_antennas(self) -> Tensor:
        """The antennas' spectra (M, bins). A delayed or stretched pulse gets room for its tails."""
        x, problem = torch.as_tensor(self.x), self.problem
        if not problem.is_pulse:
            return torch.fft.fft(x)
        has_tails = problem.doppler or problem.tolerances.get("delay_s") or problem.oversampling > 1
        bins = pulse_bins(x, problem.samples, _ELSEWHERE if has_tails else 2)
        return torch.fft.fft(x * torch.as_tensor(half_bin_twist(problem.samples, bins)), bins)


class _WithErrors(Transmission):
    """The same waveform from some arrays that have errors."""

    _errors: Errors

    def __init__(self, intended: Transmission, errors: Errors, alone: bool) -> None:
        super().__init__(intended.evaluator, intended.x, intended)
        self._errors, self._is_alone = errors, alone
        levels = [sampling.level for sampling in intended._samplings.values()]
        if min(levels, default=1) > _SINGLE_DOWN_TO:
            self._dtype = torch.complex64

    def null_db(self) -> np.ndarray:
        """Take each null on a mesh, and at the intended waveform's peak unless errors bury it."""
        scene, pulse, alone = self.evaluator.scene, self.evaluator.pulse(_ELSEWHERE), self._is_alone
        highest = np.max([self._powers(*null, alone).max(1) for null in self.evaluator.nulls], 0)
        nulls = self.evaluator.nulls
        intended = (powers_of(spectra_at(to, self.x, pulse), mix) for to, mix in nulls)
        shows_own_peak = not alone and highest.min() < _BURIED * max(map(torch.max, intended))
        if scene is not None and shows_own_peak:
            at_peaks = self._powers(in_true_power(scene, self._intended.null_peaks))
            highest = np.maximum(highest, at_peaks.max(1))
        return level_db(np.sqrt(highest / self.brightest))

    def _powers(
        self, steering: Steering, mix: Tensor | None = None, alone: bool = False
    ) -> np.ndarray:
        pulse = self.evaluator.pulse(_ELSEWHERE)
        there = steering.to(steering.device, self._dtype)
        step = max(1, _NULL_ENTRIES // (steering.shape[-2] * self.x.shape[1] * (pulse or 1)))
        intended, each = spectra_at(there, self.x, pulse) if alone else None, []
        for first in range(0, len(self._errors.gains), step):
            spectra = spectra_at(there, self.x, pulse, self._errors.of(slice(first, first + step)))
            each.append(powers_of(spectra if intended is None else spectra - intended, mix))
        return torch.cat(each).numpy()

    def _sources(self, whose: str) -> list[Source]:
        sources = super()._sources(whose)
        if whose == "antennas":
            return sources
        intended = [source.spectra.to(self._dtype) for source in self._intended._sources(whose)]
        pairs = zip(sources, intended, strict=True)
        if self._is_alone:
            return [s._replace(spectra=s.spectra - ideal, intended=0 * ideal) for s, ideal in pairs]
        return [s._replace(intended=ideal) for s, ideal in pairs]

    def _from_antennas(self) -> Tensor:
        """Return what the faulty antennas send, scaled by the intended main lobes."""
        known = self.known("antennas").to(self._dtype)
        bins = known.shape[-1]
        factors = self._errors.at(bin_frequencies(bins, half_off=bins > self.problem.samples))
        return (factors.permute(1, 2, 0) - float(self._is_alone)) * known
