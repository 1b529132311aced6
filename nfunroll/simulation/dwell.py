"""All the periods that a radar listens for, and what is found in them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.memory import CPU, require_memory
from nfunroll._support.types import Metrics
from nfunroll.operators.spectra import level_db
from nfunroll.problem import Problem
from nfunroll.scene.scatterers import Scatterer
from nfunroll.simulation.arguments import fastest_mps
from nfunroll.simulation.cancellation import Canceller, Model
from nfunroll.simulation.detector import Detector
from nfunroll.simulation.echoes import Channel
from nfunroll.simulation.findings import (
    Echo,
    floor_points,
    ghost_points,
    peak_near,
    sighting,
    speed_near,
)
from nfunroll.simulation.image import IMAGE_BYTES, Imager
from nfunroll.simulation.receiver import FINER, Look, Receiver, over_periods, period_weights

_NEAREST = 1e-3  # of a sample, that the model of a target may come to the array


class _Part(NamedTuple):
    """Echoes or noise, as samples (bins, receivers) in the window of `gate`. Parts add."""

    gate: Channel
    samples: Tensor


class Noise:
    """White Gaussian noise in each receiver, of a power in dB, from a seeded generator."""

    def __init__(self, level_db: float | None, seed: int) -> None:
        self._level_db = check.optional(check.number, "noise_db", level_db, -300, 300)
        self._rng = np.random.default_rng(check.whole("seed", seed, 0))

    def drawn(self, channel: Channel) -> list[_Part]:
        """Draw the noise of one period. The list is empty if there is no noise."""
        if self._level_db is None:
            return []
        pairs = self._rng.standard_normal((channel.band.samples, len(channel.receivers), 2))
        pairs *= 10 ** (self._level_db / 20) / math.sqrt(2)
        return [_Part(channel, torch.view_as_complex(torch.as_tensor(pairs)))]


class Dwell:
    """Receives every period in every look.

    Attributes:
        received: of the first period, (bins, receivers).
        profiles: that period's, (looks, points), each a whole circle.
        thresholds: the amplitudes that they must exceed: the detector's, on top of the sidelobes
            that it has cancelled.
        false_alarms: with no scatterer, the share of all the periods' points that are detected.
        speeds_mps, range_speed_db: the map, on the first `shown` points.
    """

    def __init__(
        self,
        channel: Channel,
        looks: Sequence[Look],
        scatterers: Sequence[Scatterer],
        noise: Noise,
        starts_s: np.ndarray,
        shown: int,
        false_alarm: float,
        problem: Problem,
        imager: Imager,
    ) -> None:
        points = FINER * channel.band.samples
        size = len(looks) * (16 * points * (2 * len(scatterers) + 14) + 24 * shown * len(starts_s))
        gates = [channel.gate(*_ranges_passed(one, starts_s[-1])) for one in scatterers]
        size += sum(16 * (2 + len(looks)) * g.band.samples * len(g.receivers) for g in gates)
        fix = "Bring the targets nearer, or use fewer periods, looks or targets."
        require_memory("This simulation", channel.size + size + IMAGE_BYTES, CPU, None, fix)
        self._channel, self._looks, self._scatterers = channel, looks, scatterers
        self._starts_s, self._false_alarm, self._imager = starts_s, false_alarm, imager
        band, samples = channel.band, channel.x.shape[1]
        per_cycle_mps = band.speed_per_cycle_mps * band.samples / samples
        chirp_mps = per_cycle_mps * band.bandwidth_hz / band.rate_hz  # moves a chirp by one sample
        self._places = [
            Echo(one.range_m / band.range_per_sample_m, abs(one.speed_mps) / chirp_mps)
            for one in scatterers
        ]
        self._receiver = cache(partial(Receiver, looks=looks))
        self._own = [_Part(g, g.received([one])) for g, one in zip(gates, scatterers, strict=True)]
        each_alone = np.array([self._profiles([echo]) for echo in self._own])
        self._echoes = each_alone.reshape(-1, len(looks), points)
        first_noise = noise.drawn(channel)
        self.received = self._samples(self._own + first_noise)
        self.profiles = self._echoes.sum(0) + self._profiles(first_noise)
        near = self._receiver(gates[0] if gates else channel)
        alike = zip(near.noise_spectra(), near.responses(), strict=True)
        self._detectors = [Detector(*both) for both in alike]
        units = np.r_[channel.beamwidths_deg.clip(max=30), band.range_per_sample_m, per_cycle_mps]
        canceller = Canceller(self._detectors, self._model_near, units, problem)
        self._found = canceller.detect(self.profiles, shown, false_alarm)
        self.thresholds = self._found.thresholds + np.abs(self._found.sidelobes)
        shares_over = list((np.abs(self.profiles) > self.thresholds).mean(1))
        self._periods = np.empty((len(starts_s), len(looks), shown), np.complex64)
        self._periods[0] = self.profiles[:, :shown]
        for period, start_s in enumerate(starts_s[1:], 1):
            parts = self._echoes_at(start_s) + noise.drawn(channel)
            profiles = self._profiles(parts)
            self._periods[period] = profiles[:, :shown]
            noise_alone = () if scatterers else zip(self._detectors, profiles, strict=True)
            for detector, noisy in noise_alone:
                shares_over.append(np.mean(np.abs(noisy) > detector.thresholds(noisy, false_alarm)))
        self.false_alarms = None if scatterers else float(np.mean(shares_over))
        speed_map = over_periods(self._periods, channel.band, starts_s[1])
        self.speeds_mps, self.range_speed_db = speed_map

    def finding(self, index: int, weights: np.ndarray) -> Metrics:
        """Look for a target in the look that sees it best: in its first profile, then in its map.

        `weights` are the problem's on each lag, which tell its zone.
        """
        target, place = self._scatterers[index], self._places[index]
        look, where = self._best_look(target), "profile"
        total, by_speed = self.profiles[look], self.range_speed_db[look]
        strongest_first = np.argsort(-np.abs(self._echoes[:, look]).max(1))
        cells = [self._places[other].cell for other in strongest_first]
        floor = floor_points(len(total), place.cell, cells, weights)
        cleaned, thresholds = partial(self._found.near, look), self._found.thresholds[look]
        echo = self._echoes[index, look]
        seen = sighting(echo, total, place, floor, cleaned, lambda at, size: size > thresholds[at])
        if seen.cell is None:
            step = self.speeds_mps[1] - self.speeds_mps[0]
            row = round((target.speed_mps - self.speeds_mps[0]) / step) % len(by_speed)
            floor = floor_points(by_speed.shape[1], place.cell, cells, weights)
            detects = partial(self._detectors[look].in_map, by_speed, self._false_alarm, row)
            alone, total = self._at_its_speed(index, look)
            in_map = sighting(
                alone, total, place, floor, lambda *_: total, lambda at, _: detects(at)
            )
            seen, where = (seen, where) if in_map.cell is None else (in_map, "map")
        found: Metrics = dict.fromkeys(("in", "range_m", "speed_mps", "angle_deg", "elevation_deg"))
        if seen.cell is not None:
            point = round(seen.cell * FINER) % self.range_speed_db.shape[-1]
            echo = self._samples([self._own[index]])
            angle, elevation = self._imager.direction(target, self.received, echo)
            found = {
                "in": where,
                "range_m": seen.cell * self._channel.band.range_per_sample_m,
                "speed_mps": speed_near(by_speed[:, point], self.speeds_mps, target.speed_mps),
                "angle_deg": angle,
                "elevation_deg": elevation,
            }
        rival = None if seen.rival is None else self._source(look, seen.rival)
        named = {f"found_{key}": value for key, value in found.items()}
        truth = asdict(target) | {"level_db": target.strength_db}
        return truth | {"look": look, **named, **seen.levels, "hidden_by": rival}

    def detections(self) -> list[Metrics]:
        """Return every peak of a first profile that exceeds its threshold, the strongest first."""
        step_m, shown = self._channel.band.range_per_sample_m / FINER, self.range_speed_db.shape[-1]
        found = [
            {"look": look, "range_m": point * step_m, "level_db": level_db(size)}
            for look, point, size in self._found.listed()
            if point < shown
        ]
        return sorted(found, key=lambda detection: -detection["level_db"])

    def ghosts(self, window: np.ndarray) -> list[Metrics]:
        """List the peaks of the first profiles that are no target's, the strongest first."""
        found, shown = [], self.range_speed_db.shape[-1]
        top_db = level_db(np.abs(self._echoes).max(initial=0))
        for look, total in enumerate(self.profiles):
            levels = level_db(np.abs(total))
            for point in ghost_points(total, self._echoes[:, look], self._places, window, top_db):
                if 0 < point < shown:
                    place, level, _ = peak_near(levels, point, 0)
                    speed = self.speeds_mps[self.range_speed_db[look, :, point].argmax()]
                    range_m = place / FINER * self._channel.band.range_per_sample_m
                    ghost = {"look": look, "range_m": range_m, "speed_mps": float(speed)}
                    found.append(ghost | {"level_db": level, "source": self._source(look, point)})
        return sorted(found, key=lambda ghost: -ghost["level_db"])

    def _model_near(self, look: int, point: int) -> tuple[Model, np.ndarray]:
        """Return the model of a target at a point of a look's profile, and guesses of its place."""
        band, (angle, elevation, focus_m) = self._channel.band, self._looks[look].cell
        step_m, window_m = band.range_per_sample_m, band.samples * band.range_per_sample_m
        range_m = max(point / FINER, _NEAREST) * step_m
        if band.samples == self._channel.x.shape[1]:  # a code that repeats, whose ranges wrap
            range_m += window_m * max(0, round((focus_m - range_m) / window_m))
        gate, fastest = self._channel.gate(range_m, range_m), fastest_mps(band)
        limits = [-90, -90, _NEAREST * step_m, -fastest], [90, 90, np.inf, fastest]

        def profiles(place: np.ndarray) -> np.ndarray:
            angle, elevation, range_m, speed = place.clip(*limits)
            target = Scatterer(angle, range_m, speed, elevation_deg=elevation)
            return self._profiles([_Part(gate, gate.received([target]))])

        angles = angle, self._imager.brightest_angle(self.received, elevation, range_m)
        return profiles, np.array([[each, elevation, range_m] for each in angles])

    def _echoes_at(self, start_s: float) -> list[_Part]:
        """Return the echoes of the period that starts then, summed within each range gate."""
        in_gate = defaultdict(list)
        for echo, scatterer in zip(self._own, self._scatterers, strict=True):
            in_gate[echo.gate].append(scatterer)
        return [_Part(gate, gate.received(each, start_s)) for gate, each in in_gate.items()]

    def _samples(self, parts: list[_Part]) -> Tensor:
        """Add the gates' samples into the whole receive window."""
        whole = np.zeros((self._channel.band.samples, len(self._channel.receivers)), complex)
        for gate, samples in parts:
            _add(whole, samples.numpy(), gate.first)
        return torch.as_tensor(whole)

    def _profiles(self, parts: list[_Part]) -> np.ndarray:
        whole = np.zeros((len(self._looks), FINER * self._channel.band.samples), complex)
        for gate, samples in parts:
            _add(whole.T, self._receiver(gate).profiles(samples).T, FINER * gate.first)
        return whole

    def _source(self, look: int, point: int) -> int | str:
        """Return the index of the target that gives the most of the profile there, or `noise`."""
        echoes = self._echoes[:, look, point]
        noise = abs(self.profiles[look, point] - echoes.sum())
        return "noise" if noise > np.abs(echoes).max(initial=0) else int(np.abs(echoes).argmax())

    def _best_look(self, target: Scatterer) -> int:
        cells, channel = np.array([look.cell for look in self._looks]), self._channel
        out = channel.senders.overlaps(target.cell, cells)
        back = channel.listeners.overlaps(target.cell, cells)
        gaps_m = np.abs(cells[:, 2] - target.range_m)
        return int(np.lexsort((gaps_m, -np.sqrt(out * back).round(9)))[0])

    def _at_its_speed(self, index: int, look: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the map's row at a target's speed: its own part, and the whole."""
        target, (gate, first) = self._scatterers[index], self._own[index]
        hertz = 2 * target.speed_mps / self._channel.band.wavelength_m
        weights = period_weights(len(self._starts_s)) * np.exp(2j * np.pi * hertz * self._starts_s)
        samples = torch.zeros_like(first)
        for weight, start_s in zip(weights.tolist(), self._starts_s, strict=True):
            samples += weight * gate.received([target], start_s)
        total = weights @ self._periods[:, look]
        return self._profiles([_Part(gate, samples)])[look, : len(total)], total


def _ranges_passed(scatterer: Scatterer, seconds: float) -> list[float]:
    return sorted([scatterer.range_m, scatterer.range_m + scatterer.speed_mps * seconds])


def _add(whole: np.ndarray, gated: np.ndarray, first: int) -> None:
    """Add the rows of a circle that starts at the time `first` to a circle that is no shorter."""
    times = first + np.arange(len(gated))
    whole[times % len(whole)] += gated[times % len(gated)]
