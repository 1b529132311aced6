"""`simulate`: from a waveform and some scatterers to profiles, maps and findings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch

from nfunroll._support import checks as check
from nfunroll._support import limits
from nfunroll._support.memory import CPU, require_memory
from nfunroll._support.tracing import full_precision, on_the_host
from nfunroll._support.types import Metrics, Values
from nfunroll.errors import InputError
from nfunroll.metrics.evaluator import place_of
from nfunroll.metrics.sidelobes import weights_by_lag, zones_of
from nfunroll.operators.spectra import level_db
from nfunroll.problem import Problem
from nfunroll.scene.scatterers import Scatterer
from nfunroll.scene.targets import Focus
from nfunroll.simulation import arguments
from nfunroll.simulation.detector import checked_false_alarm
from nfunroll.simulation.dwell import Dwell, Noise
from nfunroll.simulation.echoes import Channel, pulse_window
from nfunroll.simulation.filters import Design
from nfunroll.simulation.findings import warn_of_limits
from nfunroll.simulation.image import Imager
from nfunroll.simulation.receiver import FINER, Look, band_window
from nfunroll.simulation.record import Simulation
from nfunroll.solvers.result import Result

_SAMPLE_BYTES = 256  # the least, for each sample of a pulse or of its delay
_NEARER = "Bring the targets nearer: lower their range_m, or periods or interval_s if they move."


@torch.no_grad()
@on_the_host()
def simulate(
    waveform: Result | Values,
    targets: Sequence[Scatterer | Mapping[str, float]],
    problem: Problem | None = None,
    *,
    looks: Sequence[Focus | Mapping[str, float]] | None = None,
    receive: str | int = "array",
    window: str = "hann",
    filter: str = "matched",
    taps: int | None = None,
    max_loss_db: float | None = None,
    noise_db: float | None = None,
    seed: int = 0,
    periods: int = 32,
    interval_s: float | None = None,
    drawn_array: int | None = None,
    false_alarm: float = 1e-6,
) -> Simulation:
    """Send a waveform to point scatterers, and receive their echoes.

    Paths are spherical and wideband, whatever model the waveform was designed under. The problem
    gives the array, the band, the foci, and whether the code repeats. It runs on the CPU.

    Args:
        waveform: a `Result`, or (M, N) together with `problem`.
        targets: each a `Scatterer`, or a mapping of its arguments. With none, and with `noise_db`,
            the metrics hold the measured rate of false alarms.
        problem: gives the array and the band. By default it is the result's own.
        looks: points to steer the receiver to. By default the foci, or else the targets.
        receive: `array` for the whole receive array, `origin` for one antenna at the origin, or the
            index of one antenna.
        window: the range window: `hann`, `hamming`, `blackman`, `taylor` or `none`.
        filter: `matched`, or `mismatched` with `taps` and `max_loss_db` as in `mismatched_filter`.
        noise_db: the noise power in each sample of each receiver, relative to an echo of 0 dB.
        periods: how many periods or pulses make the range–speed map.
        interval_s: the pulse repetition interval. By default it suits the fastest speed.
        drawn_array: transmit with the errors of one of the arrays that the problem's `tolerances`
            draw, by its number from 0. By default there are no errors.
        false_alarm: the detector's probability of a false alarm in one cell.

    Returns:
        A `Simulation`, with the profiles, the maps, the image, and what was found in them.

    Raises:
        InputError: if the problem has no scene, or the work would not fit in memory.

    Examples:
        >>> from nfunroll import load_problem, solve
        >>> result = solve(load_problem("focus"), iterations=50)
        >>> seen = simulate(result, [Scatterer(angle_deg=22, range_m=0.045)], periods=2)
        >>> seen.metrics["targets"][0]["found_in"]
        'profile'
    """
    x, problem, scene = arguments.checked_waveform(waveform, problem)
    scatterers, periodic = arguments.checked_targets(targets, noise_db), not problem.is_pulse
    points = arguments.look_points(looks, scene, scatterers)
    taps = arguments.filter_taps(filter, taps, max_loss_db, problem)
    noise, errors = Noise(noise_db, seed), arguments.errors_of(drawn_array, problem)
    false_alarm = checked_false_alarm(false_alarm)
    band, periods = scene.band, check.whole("periods", periods, 2)
    limits.require_at_most("periods is", periods, limits.MOST_PERIODS)
    interval_s = arguments.interval(interval_s, problem, scene, scatterers)
    arguments.require_slow(scatterers, band, periods * interval_s)
    farthest = max(
        (s.range_m + max(0, s.speed_mps) * periods * interval_s for s in scatterers), default=0
    )
    longest, delay = max(band.samples, taps or 0), farthest / band.range_per_sample_m
    if not periodic:  # before a window of that length is looked for
        fix = "Lower taps." if longest > delay else _NEARER
        require_memory("The echoes' window", _SAMPLE_BYTES * (longest + delay), CPU, None, fix)
    whole = band if periodic else replace(band, samples=pulse_window(longest, delay))
    senders = replace(scene.antennas, model="spherical", wideband=True).detached()
    reach = band.samples if periodic else math.ceil(delay) + 2 * band.samples
    with full_precision(CPU):
        listening = arguments.receivers(receive, scene, senders)
        for antennas in (senders, listening):
            target_cells = np.reshape([one.cell for one in scatterers], (-1, 3))
            antennas.require_known(target_cells, "a target")
            antennas.require_known(np.array([point.cell for point in points]), "a look")
        first = 0 if periodic else -band.samples
        channel = Channel(x, senders, listening, whole, errors, longest, first)
        fix = f"Use fewer receivers ({len(listening.positions):,}) or taps. {_NEARER}"
        require_memory("The echoes' window", channel.size, CPU, None, fix)
        near = channel.gate(0, 0)
        receivers = [_look(near, point, problem, window, taps, max_loss_db) for point in points]
        starts_s, shown = np.arange(periods) * interval_s, FINER * reach
        imager = Imager(channel, window)
        dwell = Dwell(
            channel, receivers, scatterers, noise, starts_s, shown, false_alarm, problem, imager
        )
        ghosts = dwell.ghosts(band_window(window, whole.samples))
        ghosts_m = [ghost["range_m"] for ghost in ghosts]
        image, by_elevation = imager.images(dwell.received, scatterers, points, ghosts_m)
        weights = weights_by_lag(problem)
        findings = [dwell.finding(index, weights) for index in range(len(scatterers))]
    simulation = Simulation(
        scatterers=scatterers,
        looks=points,
        band=band,
        waveform=x,
        ranges_m=np.arange(shown) * band.range_per_sample_m / FINER,
        profiles_db=level_db(np.abs(dwell.profiles[:, :shown])),
        speeds_mps=dwell.speeds_mps,
        range_speed_db=dwell.range_speed_db,
        image=image,
        received=dwell.received.T.numpy(),
        filters=[look.filter for look in receivers],
        metrics={
            "antennas": len(x),
            "samples": band.samples,
            "correlation": problem.correlation,
            "periods": periods,
            "interval_s": interval_s,
            "drawn_array": drawn_array,
            "filter": filter.lower(),
            "zones_m": (zones_of(problem) * band.range_per_sample_m).tolist(),
            "looks": [_of_look(*pair) for pair in zip(points, receivers, strict=True)],
            "targets": findings,
            "ghosts": ghosts,
            "false_alarm": false_alarm,
            "measured_false_alarm": dwell.false_alarms,
            "detections": dwell.detections(),
        },
        image_by_elevation_db=by_elevation,
        thresholds_db=level_db(dwell.thresholds[:, :shown]),
    )
    warn_of_limits(simulation, periodic)
    return simulation


def _look(
    channel: Channel,
    point: Focus,
    problem: Problem,
    window: str,
    taps: int | None,
    max_loss_db: float | None,
) -> Look:
    arriving, back = channel.there_and_back(point.cell)
    gain = float(arriving.abs().square().mean()) / problem.samples
    if gain * float(back.abs().square().sum(1).mean()) < 1e-20:
        raise InputError(
            f"nothing arrives at the look at {point.angle_deg:g}°, {point.range_m:g} m, so there "
            "is no signal to correlate with. Look elsewhere."
        )
    weights, periodic = problem.lag_weights.double().numpy(force=True), not problem.is_pulse
    design = Design(np.fft.ifft(arriving.numpy()), weights, periodic, problem.doppler)
    chosen = design.matched() if taps is None else design.least_squares(taps, max_loss_db)
    return Look(point.cell, chosen, window, 10 * math.log10(gain))


def _of_look(point: Focus, look: Look) -> Metrics:
    return place_of(np.array(point.cell)) | {
        "gain_db": look.gain_db,
        "filter_loss_db": look.filter.loss_db,
        "filter_peak_sidelobe_db": look.filter.peak_sidelobe_db,
    }
