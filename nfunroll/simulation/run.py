"""`simulate`: from a waveform and some scatterers to profiles, maps and findings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
import scipy
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.tracing import own_precision
from nfunroll._support.types import Metrics, Values
from nfunroll.errors import InputError
from nfunroll.operators.spectra import level_db
from nfunroll.problem import Problem
from nfunroll.scene.geometry import SPEED_OF_LIGHT, Band
from nfunroll.scene.scatterers import Scatterer
from nfunroll.scene.targets import Focus
from nfunroll.simulation import arguments
from nfunroll.simulation.echoes import Channel, pulse_window
from nfunroll.simulation.filters import Design
from nfunroll.simulation.findings import finding, warn_of_wraps
from nfunroll.simulation.receiver import (
    FINER,
    Look,
    band_window,
    image_axes,
    range_angle_image,
)
from nfunroll.simulation.record import Simulation
from nfunroll.solvers.result import Result


@torch.no_grad()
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
) -> Simulation:
    """Send a waveform to point scatterers, and receive their echoes.

    Paths are spherical and wideband, whatever model the waveform was designed under. The problem
    gives the array, the band, the foci, and whether the code repeats. It runs on the CPU.

    Args:
        waveform: a `Result`, or (M, N) together with `problem`.
        looks: points to steer the receiver to. By default the foci, or else the targets.
        receive: on the `array`, on one antenna at its `origin`, or on the antenna of that index.
        window: over the band: `hann`, `hamming`, `blackman`, `taylor` or `none`.
        filter: `matched`, or `mismatched` with `taps` and `max_loss_db` as in `mismatched_filter`.
        noise_db: its power in each sample of each receiver, where an echo of 0 dB has 1.
        periods: how many periods or pulses make the range–speed map.
        interval_s: between their starts. By default it suits the fastest speed.
    """
    x, problem, scene = arguments.checked_waveform(waveform, problem)
    scatterers, periodic = (
        arguments.each("targets", Scatterer, targets),
        problem.correlation == "periodic",
    )
    points = arguments.look_points(looks, scene, scatterers)
    taps = arguments.filter_taps(filter, taps, max_loss_db, problem)
    noise = _Noise(check.optional(check.number, "noise_db", noise_db, -300, 300), seed)
    band, periods = scene.band, check.whole("periods", periods, 2)
    interval_s = arguments.interval(interval_s, problem, scene, scatterers)
    arguments.require_apart(scatterers, periods * interval_s)
    farthest = max(s.range_m + max(0, s.speed_mps) * periods * interval_s for s in scatterers)
    bins = band.samples if periodic else pulse_window(band, farthest, taps or 0)
    positions = scene.positions_m.detach().cpu()
    with own_precision(positions.device):
        channel = Channel(x, positions, arguments.receivers(receive, positions), band, bins)
        taper = band_window(window, bins)
        receivers = [_look(channel, point, problem, taper, taps, max_loss_db) for point in points]
        first = noise.added_to(channel.received(scatterers))
        spectrum = torch.fft.fft(first, dim=0)
        profiles = [[look(spectrum) for look in receivers]]
        for period in range(1, periods):
            later = torch.fft.fft(
                noise.added_to(channel.received(scatterers, period * interval_s)), dim=0
            )
            profiles.append([look(later) for look in receivers])
        axes = image_axes(scene, [*scatterers, *points])
        image = range_angle_image(channel, spectrum, taper, *axes)
    shown = FINER * (
        bins if periodic else math.ceil(farthest / band.range_per_sample_m) + 2 * band.samples
    )
    speeds, range_speed = _over_periods(np.array(profiles)[..., :shown], band, interval_s)
    whole = level_db(np.abs(profiles[0]))
    simulation = Simulation(
        scatterers=scatterers,
        looks=points,
        band=band,
        waveform=x,
        ranges_m=np.arange(shown) * band.range_per_sample_m / FINER,
        profiles_db=whole[:, :shown],
        speeds_mps=speeds,
        range_speed_db=level_db(range_speed),
        image=image,
        received=first.T.numpy(),
        filters=[look.filter for look in receivers],
        metrics={"antennas": len(x), "samples": band.samples, "correlation": problem.correlation},
    )
    simulation.metrics |= {"periods": periods, "interval_s": interval_s, "filter": filter.lower()}
    simulation.metrics["looks"] = [_of_look(*pair) for pair in zip(points, receivers, strict=True)]
    simulation.metrics["targets"] = [finding(s, simulation, whole, channel) for s in scatterers]
    warn_of_wraps(simulation, periodic)
    return simulation


class _Noise:
    def __init__(self, level_db: float | None, seed: int) -> None:
        self._level_db, self._rng = level_db, np.random.default_rng(check.whole("seed", seed, 0))

    def added_to(self, samples: Tensor) -> Tensor:
        if self._level_db is None:
            return samples
        drawn = torch.view_as_complex(
            torch.as_tensor(self._rng.standard_normal((*samples.shape, 2)))
        )
        return samples + drawn * (10 ** (self._level_db / 20) / math.sqrt(2))


def _look(
    channel: Channel,
    point: Focus,
    problem: Problem,
    window: np.ndarray,
    taps: int | None,
    max_loss_db: float | None,
) -> Look:
    arriving, back = channel.there_and_back(point.cell)
    if arriving.abs().square().mean() < 1e-20 * problem.samples:
        raise InputError(
            f"nothing arrives at the look at {point.angle_deg:g}°, {point.range_m:g} m, so there "
            "is no signal to correlate with. Look elsewhere."
        )
    weights, periodic = (
        problem.lag_weights.double().numpy(force=True),
        problem.correlation == "periodic",
    )
    design = Design(np.fft.ifft(arriving.numpy()), weights, periodic, problem.doppler)
    chosen = design.matched() if taps is None else design.least_squares(taps, max_loss_db)
    return Look(arriving, back, chosen, window, problem.samples)


def _over_periods(
    profiles: np.ndarray, band: Band, interval_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """From (periods, looks, R) to the speeds and the sizes (looks, S, R), under Hann's window."""
    taper = scipy.signal.get_window("hann", len(profiles) + 2, False)[1:-1]
    count = FINER * len(profiles)
    tapered = (profiles * (taper / taper.sum())[:, None, None]).astype(np.complex64)
    sizes = np.abs(np.fft.fftshift(np.fft.ifft(tapered, count, 0, "forward"), 0))
    hertz = np.fft.fftshift(np.fft.fftfreq(count, interval_s))
    return hertz * SPEED_OF_LIGHT / (2 * band.carrier_hz), sizes.transpose(1, 0, 2)


def _of_look(point: Focus, look: Look) -> Metrics:
    place = {key: value for key, value in asdict(point).items() if key != "gain"}
    return place | {
        "gain_db": look.gain_db,
        "filter_loss_db": look.filter.loss_db,
        "filter_peak_sidelobe_db": look.filter.peak_sidelobe_db,
    }
