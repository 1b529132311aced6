"""Figures of the sequences themselves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nfunroll._support.tracing import on_the_host
from nfunroll._support.types import Values
from nfunroll.metrics import as_array
from nfunroll.metrics.chains import codes_of
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.metrics.sidelobes import (
    Profile,
    at_antennas,
    at_one_shift,
    is_at_rest,
    weights_by_lag,
    with_equal_main_lobes,
    zones_of,
)
from nfunroll.metrics.transmission import Transmission
from nfunroll.operators.arrivals import pulse_times
from nfunroll.operators.spectra import OVERSAMPLING, level_db, power_spectrum
from nfunroll.plots.canvas import canvas, finish, frequency_unit, power_db
from nfunroll.problem import Problem, band_of
from nfunroll.problem.zone import widest_main_lobe
from nfunroll.scene.geometry import Band

_DELAYS = 256  # the ambiguity plot's reach each way, in samples
_CYCLES = 8  # and in Doppler, without a band
_SPEED_MPS = 100  # or with one, unless the design has a speed of its own
_SIGNALS = 16  # that it looks at


@on_the_host()
def correlations(waveform: Values, problem: Problem | None = None) -> Figure:
    """Plot the highest auto- and cross-correlation at each lag, and shade the weighted lags.

    They are those at the foci, if there are any, and at the antennas unless only the foci count.

    Args:
        waveform: (M, N), as an array or a tensor.
        problem: adds the zone, the speeds and the foci.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> figure = correlations([1, 1, 1, -1, -1, 1, -1])
    """
    x, shown = as_array(waveform), {}
    sent = None if problem is None else Transmission.of(Evaluator.of(problem), x)
    if sent is not None and sent.problem.foci is not None:
        has_spots = sent.evaluator.scene is not None and sent.evaluator.scene.has_spots
        shown["Anywhere in the spots" if has_spots else "At the foci"] = sent.profile("foci")
    if sent and not is_at_rest(sent.problem) and sent.problem.sidelobes_of == "antennas":
        shown["At the antennas"] = sent.profile("antennas")
    elif problem is None or problem.sidelobes_of == "antennas":
        shown["At the antennas"] = at_one_shift(with_equal_main_lobes(at_antennas(x, problem)))[0]
    figure, panels = canvas(columns=len(shown), size=(7, 4.2))
    for axes, (title, profile) in zip(panels, shown.items(), strict=True):
        _draw_correlations(axes, profile, problem, title)
    return figure


def _draw_correlations(axes: Axes, profile: Profile, problem: Problem | None, title: str) -> None:
    doppler, band = problem.doppler if problem else 0, band_of(problem)
    (auto, cross), step = profile, band.range_per_sample_m if band else 1
    widest = widest_main_lobe(problem) if problem else 0
    in_main_lobe = (np.arange(len(auto)) < widest) & (auto == 0)
    auto_db = level_db(np.r_[1, np.where(in_main_lobe, np.nan, auto)[1:]])
    cross_db = level_db(cross)
    many = cross.any()
    delays = np.arange(len(auto)) * step
    axes.plot(delays, auto_db, lw=1.1, label="auto" + ", worst" * bool(many))
    if many:
        axes.plot(delays, cross_db, lw=1.1, label="cross, worst pair")
    weighted = np.ones(len(auto), bool) if problem is None else weights_by_lag(problem) > 0
    if (has_zone := not weighted[1:].all()) and problem is not None:
        for count, zone in enumerate(np.add(zones_of(problem), [-0.5, 0.5]) * step):
            axes.axvspan(*zone, color="C2", alpha=0.15, label=None if count else "weighted lags")
    counted = np.r_[auto_db[1:][weighted[1:]], cross_db[weighted] if many else []]
    if len(counted):
        highest = counted.max()
        what = "highest there" if has_zone else "peak"
        axes.axhline(highest, color="0.3", ls=":", label=f"{what}, {highest:.1f} dB")
        # A few exact zeros, as binary codes have, would flatten the rest.
        axes.set_ylim(max(counted.min(), highest - 50) - 3, max(auto_db[0], 0) + 3)
    title += ", repeating" * (problem is not None and not problem.is_pulse)
    title += f", within ±{_speed(doppler, band)}" * bool(doppler)
    x_label = "range offset (m)" if band else "|lag| (samples)"
    finish(axes, x_label, "level over the main lobe (dB)", title)
    if band:
        scales = (lambda m: np.divide(m, step), lambda lag: np.multiply(lag, step))
        axes.secondary_xaxis("top", functions=scales).set_xlabel("|lag| (samples)")


@on_the_host()
def ambiguity(waveform: Values, problem: Problem | None = None) -> Figure:
    """Plot the mean auto-ambiguity over range and speed, at the foci or else at the antennas.

    Args:
        waveform: (M, N), as an array or a tensor.
        problem: adds the foci, and axes in metres and metres a second.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> figure = ambiguity([1, 1, 1, -1, -1, 1, -1])
    """
    x, band = as_array(waveform), band_of(problem)
    has_foci = problem is not None and problem.foci is not None
    values, samples, periodic, _ = (
        Transmission.of(Evaluator.of(problem), x).signals("foci")
        if problem and has_foci
        else at_antennas(x, problem)
    )
    values, length = values[:: -(-len(values) // _SIGNALS)], values.shape[1]
    designed = problem.doppler if problem else 0
    span = 3 * designed or (_SPEED_MPS / band.speed_per_cycle_mps if band else _CYCLES)
    cycles = np.linspace(-1, 1, 129) * min(span, samples / 2)
    reach = min(samples // 2 if periodic else samples - 1, _DELAYS)
    delays = np.arange(-reach, reach + 1)
    size = length if periodic or length > samples else 2 * samples
    times = pulse_times(samples, length) if length > samples else np.arange(samples)
    spectra, rows = np.fft.fft(values, size).conj(), []
    for shift in cycles:
        moved = values * np.exp(2j * np.pi * shift * times / samples)
        outputs = np.fft.ifft(np.fft.fft(moved, size) * spectra)[:, delays]
        rows.append((np.abs(outputs) ** 2).mean(0))
    level = power_db(np.array(rows) / max(np.max(rows), 1e-300))
    figure, (axes,) = canvas(size=(7, 4.4))
    metres, speed = (band.range_per_sample_m, -band.speed_per_cycle_mps) if band else (1, 1)
    bottom = float(np.clip(np.percentile(level, 5), -80, -40))
    coordinates = delays * metres, cycles * speed
    mesh = axes.pcolormesh(*coordinates, level, vmin=bottom, vmax=0, rasterized=True)
    figure.colorbar(mesh, label="power over the peak (dB)")
    if designed:
        edges, far = [-designed * speed, designed * speed], reach * metres
        axes.hlines(edges, -far, far, "red", ":", label="designed for")
        axes.legend(fontsize="small", loc="upper left")
    in_samples = "delay (samples)", "Doppler shift (cycles over the waveform)"
    labels = ("range offset (m)", "speed away (m/s)") if band else in_samples
    axes.set(xlabel=labels[0], ylabel=labels[1], title="Ambiguity" + " at the foci" * has_foci)
    return figure


def _speed(cycles: float, band: Band | None) -> str:
    return f"{cycles * band.speed_per_cycle_mps:.3g} m/s" if band else f"{cycles:g} cycles"


def spectrum(waveform: Values, problem: Problem | None = None) -> Figure:
    """Plot the antennas' mean power spectrum, and shade the stop bands.

    A pulse's is oversampled eight times, and a code that repeats has its lines.

    Args:
        waveform: (M, N), as an array or a tensor.
        problem: adds the stop bands, and an axis in hertz.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> figure = spectrum([1, 1, 1, -1, -1, 1, -1])
    """
    has_lines = problem is not None and not problem.is_pulse
    power = np.fft.fftshift(power_spectrum(as_array(waveform), 1 if has_lines else OVERSAMPLING))
    centre, width, label = 0.0, 1.0, "frequency (cycles per sample)"
    if (band := band_of(problem)) is not None:
        hertz, unit = frequency_unit(band.carrier_hz)
        centre = band.carrier_hz / hertz
        width = band.rate_hz / hertz
        label = f"frequency ({unit})"
    figure, (axes,) = canvas(size=(7, 4))
    frequencies = centre + width * np.fft.fftshift(np.fft.fftfreq(len(power)))
    style = "." if has_lines else "-"
    axes.plot(frequencies, power_db(power).clip(-100), style, label="mean of the antennas")
    for count, ends in enumerate(problem.stop_bands if problem is not None else ()):
        edges = centre + width * np.array(ends)
        axes.axvspan(*edges, color="C3", alpha=0.15, label=None if count else "stop band")
    finish(axes, label, "power over a flat spectrum (dB)", "Spectrum")
    return figure


@on_the_host()
def phases(waveform: Values, problem: Problem | None = None) -> Figure:
    """Plot the phase of every sample, and how often each phase occurs beside the alphabet.

    Under chains they are those of the codes, before the shifters.

    Args:
        waveform: (M, N), as an array or a tensor.
        problem: adds the alphabet and the chains.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> figure = phases([1, 1, 1, -1, -1, 1, -1])
    """
    x = as_array(waveform)
    degrees = np.angle(x if problem is None else codes_of(x, problem), deg=True).round(3) % 360
    figure, (image, counts) = canvas(columns=2)
    drawn = image.imshow(degrees, "hsv", vmin=0, vmax=360, aspect="auto", interpolation="nearest")
    figure.colorbar(drawn, label="phase (°)", ticks=range(0, 361, 90))
    image.set(xlabel="sample", ylabel="antenna", title="Phases")
    image.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    counts.hist(degrees.ravel(), np.arange(-2.5, 365, 5).tolist(), label="samples")
    if problem is not None and (levels := problem.phase_levels):
        alphabet_deg = np.arange(levels) * 360 / levels
        counts.plot(alphabet_deg, np.zeros(levels), "C3^", clip_on=False, label="alphabet")
    finish(counts, "phase (°)", "count", "Phases in use")
    return figure
