"""The judge's figures for a batch of arrays that have errors, all sent the same waveform.

The receiver knows only the waveform that was intended.
"""

import math

import numpy as np
import torch
from torch import Tensor

from nfunroll.metrics.arrivals import spectra_of_arrays
from nfunroll.metrics.judge import Judge
from nfunroll.metrics.regions import Region, highest_sidelobes
from nfunroll.metrics.sidelobes import Signals, weights_by_lag
from nfunroll.metrics.stop_bands import stop_band_levels
from nfunroll.operators.arrivals import bin_frequencies, half_bin_twist
from nfunroll.operators.nodes import doppler_peak_nodes
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import level_db
from nfunroll.scene.nulls import covering_points
from nfunroll.scene.tolerances import Errors

Figures = dict[str, np.ndarray]  # under the keys of `require`, with a value for each array
_DTYPE, _PULSE_BINS = torch.complex64, 6
_IN_A_SPOT = (4, 1500)  # points for each radian that the phases turn across it, and the most
_BINS_AT_ONCE = 2**17  # over all the arrays


class Arrays:
    def __init__(self, judge: Judge) -> None:
        self._judge, self._problem, self._foci = judge, judge.problem, judge.foci
        self._spots = judge.spots(*_IN_A_SPOT, _DTYPE)
        self._nulls = self._null_regions()

    def figures(self, x: np.ndarray, errors: Errors, alone: bool = False) -> Figures:
        """`alone` leaves out what the intended waveform itself puts in the zone and the nulls."""
        step = max(1, _BINS_AT_ONCE // (x.shape[1] * (self._judge.pulse(_PULSE_BINS) or 1)))
        firsts = range(0, len(errors.gains), step)
        each = [self._of(x, errors.of(slice(first, first + step)), alone) for first in firsts]
        figures = {key: np.concatenate([some[key] for some in each]) for key in each[0]}
        if self._problem.stop_bands and not alone:
            figures |= stop_band_levels(x, self._problem.stop_bands, power(errors.gains).numpy())
        return figures

    def _of(self, x: np.ndarray, errors: Errors, alone: bool) -> Figures:
        figures, bright = self._of_foci(x, errors, alone) if self._foci else ({}, None)
        if self._nulls:
            if bright is None:
                grid = Region(self._judge.grid())
                bright = self._powers(grid, self._arriving(grid, x, errors)).amax(1)
            each = [
                self._powers(null, self._arriving(null, x, errors, alone)) for null in self._nulls
            ]
            figures["null_db"] = level_db((torch.cat(each, 1).amax(1) / bright).sqrt().numpy())
        if self._problem.sidelobes_of == "antennas" and self._is_asked_of_antennas():
            figures |= self._at_antennas(x, errors, alone)
        return figures

    def _of_foci(self, x: np.ndarray, errors: Errors, alone: bool) -> tuple[Figures, Tensor]:
        """Their figures, and the power at the weakest centre."""
        assert self._foci is not None
        centres = Region(self._judge.to_foci())
        regions, figures = self._spots or [centres], {}
        spectra = [self._arriving(region, x, errors) for region in regions]
        at_centres = torch.cat([own[:, :1] for own in spectra], 1) if self._spots else spectra[0]
        if alone:
            spectra = [self._arriving(region, x, errors, alone) for region in regions]
        else:
            lowest = torch.cat(list(map(self._powers, regions, spectra)), 1).amin(1)
            figures["gain"] = (lowest * self._foci.parts / x.size).numpy()
        if self._problem.sidelobes_of == "foci":
            by_focus = spectra if self._spots else list(spectra[0].split(1, 1))
            figures |= self._at_foci(x, by_focus, at_centres)
        bright = self._powers(centres, at_centres) * torch.tensor(self._foci.strengths)
        return figures, bright.amin(1)

    def _arriving(
        self, region: Region, x: np.ndarray, errors: Errors, alone: bool = False
    ) -> Tensor:
        """The spectra at its nodes: (D, K, bins)."""
        steering = region.steering.to(region.steering.device, _DTYPE)
        pulse = self._judge.pulse(_PULSE_BINS)
        spectra = spectra_of_arrays(steering, x, pulse, errors).contiguous()
        return spectra - spectra_of_arrays(steering, x, pulse, None) if alone else spectra

    def _powers(self, region: Region, spectra: Tensor) -> Tensor:
        problem = self._problem
        return region.powers(spectra, problem.samples, problem.stop_bands).clamp_min(1e-30)

    def _at_foci(self, x: np.ndarray, in_spots: list[Tensor], at_centres: Tensor) -> Figures:
        """Over the main lobe, which is what arrives at the centre against what should."""
        known = self._judge.at_foci(x, _PULSE_BINS)
        factors = (known.samples / power(at_centres).mean(-1).clamp_min(1e-30)).sqrt()
        signals = [torch.fft.ifft(s) * factors[:, k, None, None] for k, s in enumerate(in_spots)]
        return self._sidelobes(signals, [spot.mix for spot in self._spots], known)

    def _is_asked_of_antennas(self) -> bool:
        """Antennas that focus all correlate, and they are many, so that waits to be asked for."""
        return self._foci is None or bool({"sidelobes_db", "outside_db"} & {*self._problem.require})

    def _at_antennas(self, x: np.ndarray, errors: Errors, alone: bool) -> Figures:
        """Over the intended main lobes. A pulse that is delayed gets room for its tails."""
        samples, is_long = x.shape[1], self._problem.is_pulse and errors.delays is not None
        bins = 2 * math.ceil(_PULSE_BINS * samples / 2) if is_long else samples
        x = x / np.sqrt((np.abs(x) ** 2).mean(1, keepdims=True)).clip(1e-300)
        spectra = np.fft.fft(x * half_bin_twist(samples, bins) if is_long else x, bins)
        known = Signals(np.fft.ifft(spectra), samples, not self._problem.is_pulse)
        factors = errors.at(bin_frequencies(bins, is_long)).permute(1, 2, 0) - float(alone)
        sent = torch.fft.ifft(factors * torch.as_tensor(spectra).to(_DTYPE))
        return self._sidelobes(list(sent.split(1, 1)), [], known)

    def _sidelobes(
        self, signals: list[Tensor], mixes: list[Tensor | None], known: Signals
    ) -> Figures:
        problem, weights = self._problem, weights_by_lag(self._problem)
        by_key = {"sidelobes_db": weights}
        if "outside_db" in problem.require:
            by_key["outside_db"] = 1.0 * (weights == 0)
        lags = np.flatnonzero(sum(by_key.values()))
        signed, shifts = torch.as_tensor(np.r_[lags, -lags]), doppler_peak_nodes(problem.doppler)
        each = [
            highest_sidelobes(arrived, mixes[own] if mixes else None, known, own, shifts, signed)
            for own, arrived in enumerate(signals)
        ]
        highest = torch.stack(each).amax(0).unflatten(1, (2, -1)).amax(1).numpy() / known.samples
        return {key: level_db((highest * w[lags]).max(1, initial=0)) for key, w in by_key.items()}

    def _null_regions(self) -> list[Region]:
        judge, scene = self._judge, self._judge.scene
        if scene is None:
            return [Region(judge.own(self._problem.nulls))] if self._problem.nulls else []
        meshes = [covering_points(scene, null)[0] for null in scene.nulls]
        return [Region.over(scene, cells, _DTYPE) for cells in meshes]
