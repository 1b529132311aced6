"""Figures of the sequences themselves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nfunroll._types import Values
from nfunroll.metrics import as_array
from nfunroll.metrics.sidelobes import at_antennas, sidelobe_profile
from nfunroll.operators.spectra import level_db, power_spectrum
from nfunroll.plots.canvas import canvas, finish, power_db
from nfunroll.problem import Problem

_DELAYS = 256  # the ambiguity plot's reach each way, in samples
_DOPPLERS = 8  # and in cycles over the waveform


def correlations(waveform: Values, problem: Problem | None = None) -> Figure:
    """The highest auto- and cross-correlation at each lag, with the weighted lags shaded."""
    figure, (axes,) = canvas(size=(7, 4))
    draw_correlations(axes, as_array(waveform), problem)
    return figure


def draw_correlations(axes: Axes, x: np.ndarray, problem: Problem | None) -> None:
    antennas, samples = x.shape
    auto, cross, _ = sidelobe_profile(at_antennas(x, None))
    auto[0] = (np.abs(x) ** 2).sum(1).max()
    lags, many = np.arange(samples), antennas > 1
    axes.plot(lags, level_db(auto / samples), label="auto" + many * ", worst antenna")
    if many:
        axes.plot(lags, level_db(cross / samples), label="cross, worst pair")
    if problem is not None and not (weights := problem.lag_weights.numpy(force=True)).all():
        edges = np.flatnonzero(np.diff(weights > 0, prepend=False, append=False)).reshape(-1, 2)
        for count, zone in enumerate(edges - 0.5):
            axes.axvspan(*zone, color="C2", alpha=0.15, label=None if count else "weighted lags")
    sidelobes = level_db(np.concatenate([auto[1:], cross[: many * samples]]) / samples)
    if len(sidelobes):
        axes.axhline(sidelobes.max(), color="0.3", ls=":", label=f"peak, {sidelobes.max():.1f} dB")
        # A few exact zeros, as binary codes have, would flatten the rest.
        zone = problem is not None and not problem.lag_weights.all()
        floor = sidelobes.min() if zone else max(sidelobes.min(), sidelobes.max() - 50)
        axes.set_ylim(floor - 3, max(level_db(auto[0] / samples), 0) + 3)
    finish(axes, "|lag| (samples)", "|r| / N (dB)", "Correlation levels")


def ambiguity(waveform: Values, problem: Problem | None = None) -> Figure:
    """The antennas' mean auto-ambiguity power over delay and Doppler shift."""
    x = as_array(waveform)
    samples, reach = x.shape[1], min(x.shape[1] - 1, _DELAYS)
    cycles = np.linspace(-1, 1, 129) * min(_DOPPLERS, samples / 2)
    delays, spectra = np.arange(-reach, reach + 1), np.fft.fft(x, 2 * samples).conj()
    rows = []
    for shift in np.exp(2j * np.pi * np.outer(cycles, np.arange(samples)) / samples):
        matched = np.fft.ifft(np.fft.fft(x * shift, 2 * samples) * spectra)
        rows.append((np.abs(matched[:, delays]) ** 2).mean(0))
    figure, (axes,) = canvas(size=(7, 4.4))
    unit, doppler = "cycles over the waveform", cycles
    if problem is not None and problem.scene is not None:
        unit, doppler = "MHz", cycles * problem.scene.band.bandwidth_hz / samples / 1e6
    level = power_db(np.array(rows) / max(np.max(rows), 1e-300))
    mesh = axes.pcolormesh(delays, doppler, level, vmin=-40, vmax=0, rasterized=True)
    figure.colorbar(mesh, label="power over the peak (dB)")
    axes.set(xlabel="delay (samples)", ylabel=f"Doppler shift ({unit})", title="Ambiguity")
    return figure


def spectrum(waveform: Values, problem: Problem | None = None) -> Figure:
    """The antennas' mean power spectrum, oversampled 8×, with the stop bands shaded."""
    power = np.fft.fftshift(power_spectrum(as_array(waveform)))
    centre, width, label = 0.0, 1.0, "frequency (cycles per sample)"
    if problem is not None and problem.scene is not None:
        band = problem.scene.band
        centre, width, label = band.carrier_hz / 1e9, band.bandwidth_hz / 1e9, "frequency (GHz)"
    figure, (axes,) = canvas(size=(7, 4))
    frequencies = centre + width * np.fft.fftshift(np.fft.fftfreq(len(power)))
    axes.plot(frequencies, power_db(power).clip(-100), label="mean of the antennas")
    for count, ends in enumerate(problem.stop_bands if problem is not None else ()):
        edges = centre + width * np.array(ends)
        axes.axvspan(*edges, color="C3", alpha=0.15, label=None if count else "stop band")
    finish(axes, label, "power over a flat spectrum (dB)", "Spectrum")
    return figure


def phases(waveform: Values, problem: Problem | None = None) -> Figure:
    """The phase of every sample, and how often each phase occurs beside the alphabet."""
    degrees = np.degrees(np.angle(as_array(waveform))).round(3) % 360
    figure, (image, counts) = canvas(columns=2)
    drawn = image.imshow(degrees, "hsv", vmin=0, vmax=360, aspect="auto", interpolation="nearest")
    figure.colorbar(drawn, label="phase (°)", ticks=range(0, 361, 90))
    image.set(xlabel="sample", ylabel="antenna", title="Phases")
    image.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    counts.hist(degrees.ravel(), np.arange(-2.5, 365, 5).tolist(), label="samples")
    if problem is not None and (levels := problem.phase_levels):
        counts.plot(
            np.arange(levels) * 360 / levels,
            np.zeros(levels),
            "C3^",
            clip_on=False,
            label="alphabet",
        )
    finish(counts, "phase (°)", "count", "Phases in use")
    return figure
