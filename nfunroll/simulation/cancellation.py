"""Cancellation of the detected echoes' sidelobes, which would hide weaker targets beside them.

This is CLEAN with a physical model. The highest peak that is left is taken for a point target. The
direction, range and speed of all such targets are then fitted together, by Gauss–Newton steps, and
their echoes are subtracted. It uses the waveform and the profiles, and nothing of the true targets.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nfunroll.operators.spectra import level_db
from nfunroll.problem import Problem
from nfunroll.simulation.detector import ROUNDING, Detector, is_peak
from nfunroll.simulation.findings import Echo, compressed_peak
from nfunroll.simulation.receiver import FINER

_MOST_ECHOES = 12
_LOOK_AHEAD = 3  # unconfirmed peaks that are subtracted on trial, since they may hide one another
_WORTH_A_TRIAL = 0.02  # of a profile's energy, in one cell
_SURE = 1e-6  # the chance that noise in a cell is subtracted as a target
_LEFT_OF_A_SIDELOBE, _LAGS_AROUND = 0.25, 5  # of the lowest of so many, once they are cancelled
_MOST_STEPS, _LEAST_GAIN = 12, 0.97  # a fit ends once a step leaves more than this of the residual
_LONGEST_STEP, _DIFFERENCE = 0.5, 1e-4  # in beamwidths, samples and cycles of Doppler
_MOST_SPEEDS = 17  # that are tried for a first guess, half a cycle apart

# It maps (angle_deg, elevation_deg, range_m, speed_mps) to a target's profiles, (looks, points).
Model = Callable[[np.ndarray], np.ndarray]


class _Echo(NamedTuple):
    model: Model
    place: np.ndarray
    profiles: np.ndarray  # as the model gives them there


class _Fit(NamedTuple):
    echoes: Sequence[_Echo]
    amplitudes: np.ndarray
    residual: np.ndarray


class Detections(NamedTuple):
    """What the detector makes of some profiles. Each array is (looks, points).

    Attributes:
        echoes: those that it has subtracted, each with the points of its peaks by look.
        residual: what those leave.
        sidelobes: their sum, without their main lobes.
        thresholds: the amplitudes that a peak of one of those echoes, or of the rest, must exceed.
    """

    echoes: list[tuple[np.ndarray, dict[int, float]]]
    residual: np.ndarray
    sidelobes: np.ndarray
    thresholds: np.ndarray

    def near(self, look: int, point: float, reach: float) -> np.ndarray:
        """Return a look's profile, less the echoes that do not peak within `reach` of a point."""
        size, profile = self.residual.shape[1], self.residual[look]
        for echo, peaks in self.echoes:
            if look in peaks and abs((peaks[look] - point + size / 2) % size - size / 2) <= reach:
                profile = profile + echo[look]
        return profile

    def listed(self) -> list[tuple[int, int, float]]:
        """Return the look, the point and the amplitude of every peak over its threshold."""
        sizes, size = np.abs(self.residual), self.residual.shape[1]
        strongest = max((np.abs(echo).max() for echo, _ in self.echoes), default=0)
        is_left = is_peak(sizes) & (sizes > ROUNDING * strongest)
        peaks = [(look, point, sizes[look, point]) for look, point in np.argwhere(is_left).tolist()]
        for echo, places in self.echoes:
            points = ((look, round(place) % size) for look, place in places.items())
            peaks += [(look, point, abs(echo[look, point])) for look, point in points]
        return [peak for peak in peaks if peak[2] > self.thresholds[peak[:2]]]


class Canceller:
    """Detects the targets in some looks' profiles, the strongest first.

    Args:
        model_near: returns the model of a target near a point of a look, and guesses of its
            angle, elevation and range.
        units: the changes of a place that each turn an echo by about one cycle.
        problem: tells the highest Doppler shift that is expected.
    """

    def __init__(
        self,
        detectors: Sequence[Detector],
        model_near: Callable[[int, int], tuple[Model, np.ndarray]],
        units: np.ndarray,
        problem: Problem,
    ) -> None:
        doppler, self._oversampling = problem.doppler, problem.oversampling
        self._detectors, self._model_near, self._units = detectors, model_near, units
        count = min(2 * round(2 * doppler) + 1, _MOST_SPEEDS)
        self._speeds = units[3] * doppler * np.linspace(-1, 1, count) * (count > 1)

    def detect(self, profiles: np.ndarray, shown: int, false_alarm: float) -> Detections:
        """Look for targets on the first `shown` points, and set the thresholds for all."""
        fit = confirmed = _Fit([], np.zeros(0), profiles)
        while len(fit.echoes) < min(len(confirmed.echoes) + _LOOK_AHEAD, _MOST_ECHOES):
            sizes, so_far = np.abs(fit.residual), self._subtracted(fit)
            is_real = sizes > np.maximum(so_far.thresholds, ROUNDING * np.abs(profiles).max())
            is_free = np.abs(profiles - so_far.sidelobes - fit.residual) <= sizes  # of main lobes
            candidates = (sizes * (is_peak(sizes) & is_real & is_free))[:, :shown]
            look, point = map(int, np.unravel_index(candidates.argmax(), candidates.shape))
            height = candidates[look, point]
            is_prominent = height**2 > _WORTH_A_TRIAL * (sizes[look] ** 2).sum() / FINER
            if not (is_prominent or height > self._sure_level(fit, look, point)):
                break
            guess = self._guess(fit.residual, look, point, shown)
            fit = self._refined(profiles, _fitted(profiles, [*fit.echoes, guess]))
            found = np.abs(fit.amplitudes[-1] * fit.echoes[-1].profiles[look])
            if found.max() > self._sure_level(fit, look, int(found.argmax())):
                confirmed = fit
        pairs = zip(self._detectors, confirmed.residual, strict=True)
        noise = np.array([detector.thresholds(left, false_alarm) for detector, left in pairs])
        subtracted = self._subtracted(confirmed)
        return subtracted._replace(thresholds=np.maximum(noise, subtracted.thresholds))

    def _sure_level(self, fit: _Fit, look: int, point: int) -> float:
        return self._detectors[look].thresholds(fit.residual[look], _SURE, np.array([point]))[0]

    def _guess(self, residual: np.ndarray, look: int, point: int, shown: int) -> _Echo:
        """Return the echo that fits best, near a peak that may be only its ghost."""
        model, places = self._model_near(look, point)
        guesses = [np.r_[place, speed] for place in places for speed in self._speeds]
        spectra = np.fft.fft([model(guess)[look] for guess in guesses])
        matches = np.abs(np.fft.ifft(np.fft.fft(residual[look]) * spectra.conj()))
        matches /= np.linalg.norm(spectra, axis=1, keepdims=True).clip(1e-300)
        best, best_point = divmod(int(np.roll(matches, point, 1)[:, :shown].argmax()), shown)
        place = guesses[best] + self._units * [0, 0, (best_point - point) / FINER, 0]
        return _Echo(model, place, model(place))

    def _refined(self, profiles: np.ndarray, fit: _Fit) -> _Fit:
        for _ in range(_MOST_STEPS):
            steps = self._gauss_newton_steps(fit)
            for share in (1, 1 / 3):
                places = (e.place + share * step for e, step in zip(fit.echoes, steps, strict=True))
                tried = zip(fit.echoes, places, strict=True)
                moved = [_Echo(echo.model, at, echo.model(at)) for echo, at in tried]
                if _misfit(trial := _fitted(profiles, moved)) < _misfit(fit):
                    break
            if _misfit(trial) >= _LEAST_GAIN * _misfit(fit):
                return min(fit, trial, key=_misfit)
            fit = trial
        return fit

    def _gauss_newton_steps(self, fit: _Fit) -> np.ndarray:
        """Return each echo's change of place, (echoes, 4)."""
        reached, columns = np.any([echo.profiles != 0 for echo in fit.echoes], 0), []
        for echo, amplitude in zip(fit.echoes, fit.amplitudes, strict=True):
            here = echo.profiles[reached]
            for change in np.diag(_DIFFERENCE * self._units):
                there = echo.model(echo.place + change)[reached]
                there = there * np.exp(-1j * np.angle(np.vdot(here, there)))  # the carrier's turn
                columns.append((there - here) * (np.exp(1j * np.angle(amplitude)) / _DIFFERENCE))
            columns += [here, 1j * here]  # for the amplitude, which is fitted again afterwards
        slopes = np.array(columns).view(float)
        misfit = slopes @ fit.residual[reached].view(float)
        changes = np.linalg.lstsq(slopes @ slopes.T, misfit, 1e-10)[0]
        steps = changes.reshape(-1, 6)[:, :4] / np.abs(fit.amplitudes)[:, None].clip(1e-300)
        longest = np.abs(steps).max(1, keepdims=True)
        return self._units * steps / np.maximum(longest / _LONGEST_STEP, 1)

    def _subtracted(self, fit: _Fit) -> Detections:
        """Return a fit's detections, whose thresholds are only what cancellation may leave.

        That follows from the sidelobes at whole lags, which are the code's. Those in between are
        mostly the window's, and are known better.
        """
        echoes, sidelobes, left = [], np.zeros_like(fit.residual), np.zeros(fit.residual.shape)
        for echo, amplitude in zip(fit.echoes, fit.amplitudes, strict=True):
            (cell, cycles), profiles = echo.place[2:] / self._units[2:], amplitude * echo.profiles
            peaks, expected = dict[int, float](), Echo(cell, abs(cycles) * self._oversampling)
            for look, profile in enumerate(profiles):
                place, _, is_compressed = compressed_peak(level_db(np.abs(profile)), expected)
                peaks |= {look: place} if is_compressed else {}
                sidelobes[look] += _without_main_lobe(profile, place) if is_compressed else profile
            echoes.append((profiles, peaks))
            turns = (FINER * cell % FINER) * np.fft.fftfreq(profiles.shape[1])
            aligned = np.fft.ifft(np.fft.fft(profiles) * np.exp(2j * np.pi * turns))
            at_whole_lags = np.abs(aligned[:, ::FINER])
            lowest = scipy.ndimage.minimum_filter1d(at_whole_lags, _LAGS_AROUND, mode="wrap")
            left += _LEFT_OF_A_SIDELOBE * lowest.repeat(FINER, 1)
        return Detections(echoes, fit.residual, sidelobes, left)


def _without_main_lobe(profile: np.ndarray, peak: float) -> np.ndarray:
    """Return a profile with zeros between the first minima to either side of its peak."""
    rest = profile.copy()
    for side in (-1, 1):
        outward = (round(peak) + side * np.arange(len(profile) // 2)) % len(profile)
        is_falling = np.diff(np.abs(profile[outward]), prepend=np.inf) <= 0
        rest[outward[np.logical_and.accumulate(is_falling)]] = 0
    return rest


def _fitted(profiles: np.ndarray, echoes: Sequence[_Echo]) -> _Fit:
    """Fit the echoes' complex amplitudes by least squares."""
    each = np.array([echo.profiles.ravel() for echo in echoes])
    amplitudes = np.linalg.lstsq(each.conj() @ each.T, each.conj() @ profiles.ravel(), 1e-12)[0]
    return _Fit(echoes, amplitudes, profiles - (amplitudes @ each).reshape(profiles.shape))


def _misfit(fit: _Fit) -> float:
    return float(np.linalg.norm(fit.residual))
