"""The table of measurements: how the figure of each key of `require` is taken from a waveform."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from nfunroll._support.types import Metrics
from nfunroll.metrics.envelope import extremes, out_of_band_db
from nfunroll.metrics.saturation import Saturated
from nfunroll.metrics.sidelobes import weights_by_lag
from nfunroll.metrics.stop_bands import out_of_band_peak_db
from nfunroll.metrics.transmission import Figures, Transmission
from nfunroll.problem import Problem
from nfunroll.problem.requirements import REQUIREMENTS
from nfunroll.scene.tolerances import Errors


@dataclass(frozen=True)
class Measurement:
    """How one requirement's figure is measured.

    Attributes:
        figure: returns it for each array that sends the waveform, as (D,).
        saturated: returns it behind saturated amplifiers, where `figure` of their output will not
            do. It returns None for a figure that has no meaning there.
        is_spread: tells whether tolerances report it for a problem that does not require it.
        errors_alone: whether an array's errors have such a level even without the design's.
        in_blocks: whether it takes so much memory that a few arrays are measured at a time.
        is_of_sidelobes: whether it is the level of some of an echo's sidelobes.
    """

    figure: Callable[[Transmission], np.ndarray]
    saturated: Callable[[Saturated], float | None] | None = None
    is_spread: Callable[[Problem], object] = lambda _: False
    errors_alone: bool = False
    in_blocks: bool = False
    is_of_sidelobes: bool = False


def _envelope_db(sent: Transmission) -> np.ndarray:
    """Return the ripple, which errors that are fixed over the waveform leave as it is."""
    return np.full(len(sent.antenna_powers), extremes(sent.x, sent.problem.is_pulse).envelope_db)


MEASUREMENTS = {
    "gain": Measurement(
        lambda sent: sent.gains.min(1), is_spread=lambda problem: problem.foci, in_blocks=True
    ),
    "sidelobes_db": Measurement(
        lambda sent: sent.highest_sidelobe_db(weights_by_lag(sent.problem)),
        # Antennas that focus are many and all correlate, so their sidelobes wait to be required.
        is_spread=lambda problem: problem.sidelobes_of == "foci" or problem.foci is None,
        errors_alone=True,
        in_blocks=True,
        is_of_sidelobes=True,
    ),
    "outside_db": Measurement(
        lambda sent: sent.highest_sidelobe_db(weights_by_lag(sent.problem) == 0),
        errors_alone=True,
        in_blocks=True,
        is_of_sidelobes=True,
    ),
    "null_db": Measurement(
        lambda sent: sent.null_db(),
        Saturated.null_db,
        is_spread=lambda problem: problem.nulls,
        errors_alone=True,
    ),
    "stop_band_db": Measurement(
        lambda sent: sent.stop_bands.mean_db, is_spread=lambda problem: problem.stop_bands
    ),
    "stop_band_peak_db": Measurement(
        lambda sent: sent.stop_bands.peak_db, is_spread=lambda problem: problem.stop_bands
    ),
    "out_of_band_db": Measurement(
        lambda sent: out_of_band_db(sent.x, sent.problem, sent.antenna_powers),
        Saturated.out_of_band_db,
    ),
    "out_of_band_peak_db": Measurement(
        lambda sent: out_of_band_peak_db(sent.x, sent.problem, sent.antenna_powers),
        lambda amplified: out_of_band_peak_db(
            amplified.output, amplified.received.problem, amplified.received.antenna_powers
        ).item(),
    ),
    "envelope_db": Measurement(_envelope_db, saturated=lambda _: None),
}


def missing_metrics(sent: Transmission, metrics: Metrics) -> Metrics:
    """Measure each figure that the problem could require, and that `metrics` do not hold yet."""
    return {
        requirement.metric: float(MEASUREMENTS[key].figure(sent)[0])
        for key, requirement in REQUIREMENTS.items()
        if requirement.metric not in metrics and not requirement.is_void(sent.problem)
    }


def figures_with_errors(
    sent: Transmission, errors: Errors, keys: Iterable[str], alone: bool = False
) -> Figures:
    """Measure those figures on each array that has `errors`.

    `alone` leaves out what the intended waveform itself puts in the zone and in the nulls.
    """
    chosen = {key: MEASUREMENTS[key] for key in keys}
    if any(measurement.is_of_sidelobes for measurement in chosen.values()):
        sent.sampling(sent.problem.sidelobes_of)  # whose level decides the precision
    parts: dict[str, list[np.ndarray]] = {key: [] for key in chosen}
    for in_blocks in (True, False):
        for arrays in sent.with_errors(errors, alone, in_blocks):
            for key in (key for key in chosen if chosen[key].in_blocks == in_blocks):
                parts[key].append(chosen[key].figure(arrays))
    return {key: np.concatenate(parts[key]) for key in chosen}


def saturated_metrics(sent: Transmission) -> Metrics:
    """Return each required figure behind saturated amplifiers, and the power beyond the band."""
    amplified, metrics = Saturated(sent), {}
    for key in dict.fromkeys([*sent.problem.require, "out_of_band_db"]):
        measurement = MEASUREMENTS[key]
        if measurement.saturated is None:
            metrics[key] = float(measurement.figure(amplified.received)[0])
        elif (figure := measurement.saturated(amplified)) is not None:
            metrics[key] = figure
    return metrics
