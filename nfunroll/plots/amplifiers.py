"""A waveform between its samples, and behind amplifiers that run saturated."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nfunroll._support.tracing import on_the_host
from nfunroll._support.types import Values
from nfunroll.errors import InputError
from nfunroll.metrics import as_array
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.metrics.sidelobes import zones_of
from nfunroll.metrics.transmission import Transmission
from nfunroll.operators.envelope import FINER, Interpolator, Limiter
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import interpolated, level_db
from nfunroll.plots.canvas import canvas, finish, frequency_unit, power_db
from nfunroll.problem import Problem, band_of

_BANDS_SHOWN = 1.5  # to either side of the carrier
_ENVELOPE_POINTS, _DEEPEST_DB = 1000, -15


@on_the_host()
def envelope(waveform: Values, problem: Problem) -> Figure:
    """Plot the envelope, and behind a hard limiter the spectrum and a range profile.

    The profile is that of a target at rest half a sample off, with no window.

    Args:
        waveform: (M, N), as an array or a tensor.
        problem: a problem that was made from a scene.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: if the problem has no scene.

    Examples:
        >>> from nfunroll import load_problem, solve
        >>> result = solve(load_problem("focus", {"band.samples": 16}), iterations=2)
        >>> figure = envelope(result.waveform, result.problem)
    """
    figure, panels = canvas(columns=3, size=(5.2, 4))
    draw_amplified(panels, as_array(waveform), problem)
    return figure


def draw_amplified(
    panels: Sequence[Axes], x: np.ndarray, problem: Problem, label: str | None = None
) -> None:
    """Draw those three in `panels`, which may hold another design's already."""
    if (band := band_of(problem)) is None:
        raise InputError("this plot needs a band. Make the problem from a Scene.")
    waveform, is_first = torch.as_tensor(x), not panels[1].lines
    limiter = Limiter(problem.samples, problem.is_pulse, waveform)
    limited = limiter(waveform)
    _draw_envelope(panels[0], waveform, problem, label)

    hertz, unit = frequency_unit(band.carrier_hz)
    spectrum = np.fft.fftshift(power(torch.fft.fft(limited)).mean(0).numpy())
    offsets = np.fft.fftshift(np.fft.fftfreq(len(spectrum))) * FINER * band.rate_hz
    shown = np.abs(offsets) <= _BANDS_SHOWN * band.bandwidth_hz
    levels = power_db(spectrum / spectrum[np.abs(offsets) <= band.bandwidth_hz / 2].mean())
    panels[1].plot((band.carrier_hz + offsets[shown]) / hertz, levels[shown], lw=0.8, label=label)
    if is_first:
        edges = (band.carrier_hz + np.array([-0.5, 0.5]) * band.bandwidth_hz) / hertz
        panels[1].axvspan(*edges, color="C2", alpha=0.12, label="the band")
    panels[1].set_ylim(-60, 10)
    level_label = "power over the band's mean (dB)"
    finish(panels[1], f"frequency ({unit})", level_label, "Spectrum, saturated")
    _draw_profile(panels[2], x, limiter.sampled(limited).numpy(), problem, label)


def _draw_envelope(axes: Axes, x: torch.Tensor, problem: Problem, label: str | None) -> None:
    """Shade from the lowest to the highest modulus of any antenna."""
    between = Interpolator(problem.samples, problem.is_pulse, x)
    sizes = between(x).abs().mT[:, between.is_within.T].numpy()
    firsts = np.arange(0, sizes.shape[1], -(-sizes.shape[1] // _ENVELOPE_POINTS))
    ends = (np.minimum.reduceat(sizes.min(0), firsts), np.maximum.reduceat(sizes.max(0), firsts))
    axes.fill_between(firsts / sizes.shape[1], *map(level_db, ends), alpha=0.7, lw=0.5, label=label)
    if min(axes.get_ylim()) < _DEEPEST_DB:
        axes.set_ylim(_DEEPEST_DB, 9)
    finish(axes, "time, as a share of the waveform", "modulus (dB)", "Envelope, before the limiter")


def _draw_profile(
    axes: Axes, x: np.ndarray, limited: np.ndarray, problem: Problem, label: str | None
) -> None:
    """Mark the samples of the first focus's profile, or the first antenna's, and draw between."""
    band = band_of(problem)
    evaluator = Evaluator.of(problem)
    whose = "foci" if problem.foci else "antennas"
    assert band is not None
    sent, known = (Transmission(evaluator, signal).known(whose)[0] for signal in (limited, x))
    profile = interpolated(sent * known.conj(), FINER).abs().numpy() / problem.samples
    zones = zones_of(problem)
    reach = min(int(1.2 * zones.max(initial=8)) + 2, len(known) // 2 - 1)
    points, step = np.arange(-reach * FINER, reach * FINER + 1), band.range_per_sample_m / FINER
    (line,) = axes.plot(points * step, level_db(profile[points]), lw=0.5, alpha=0.5)
    samples = points[FINER // 2 :: FINER]
    levels_db = level_db(profile[samples])
    axes.plot(samples * step, levels_db, ".", ms=4, color=line.get_color(), label=label)
    for earlier in list(axes.patches):  # the zone is that of the design that is drawn last
        earlier.remove()
    for count, zone in enumerate(np.vstack([zones, -zones]) * band.range_per_sample_m):
        axes.axvspan(*zone, color="C2", alpha=0.12, label=None if count else "the zone")
    axes.set_ylim(-70, 18)  # with room for the legend
    finish(axes, "range offset (m)", "level (dB)", "A target between two bins, saturated")
