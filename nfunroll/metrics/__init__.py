"""The figures of merit of a waveform. docs/metrics.md defines each."""

import math

import numpy as np
import torch

from nfunroll._support import checks as check
from nfunroll._support.tracing import full_precision, on_the_host
from nfunroll._support.types import Metrics, Values
from nfunroll.errors import InputError, warn
from nfunroll.metrics.beams import beam_metrics, null_metrics
from nfunroll.metrics.chains import chain_metrics, codes_of
from nfunroll.metrics.concerns import ghost_concerns, verdict_concerns
from nfunroll.metrics.envelope import extremes
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.metrics.measurements import missing_metrics, saturated_metrics
from nfunroll.metrics.range_profile import highest_ghost, main_lobe_samples, windowed_floor_db
from nfunroll.metrics.sidelobes import (
    Profile,
    Signals,
    at_antennas,
    at_one_shift,
    is_at_rest,
    summed_squares,
    weights_by_lag,
    with_equal_main_lobes,
)
from nfunroll.metrics.tolerances import tolerance_metrics
from nfunroll.metrics.transmission import Transmission
from nfunroll.metrics.verdicts import assumptions, requirement_metrics
from nfunroll.operators.phases import MODULUS_TOLERANCE
from nfunroll.operators.spectra import level_db
from nfunroll.problem import Problem, band_of
from nfunroll.problem.echoes import covered_delays
from nfunroll.problem.penalties import row_of
from nfunroll.problem.traits import depends_on_range
from nfunroll.terms.prepared import objective_of


@on_the_host()
def measure(waveform: Values, problem: Problem | None = None, index: int = 0) -> Metrics:
    """Compute a waveform's figures of merit, and under a problem its verdicts.

    Args:
        waveform: (M, N), or (N,) for one sequence.
        problem: adds the objective, the gains, the nulls and each requirement's verdict.
        index: picks the target where the problem is a batch.

    Returns:
        A dict of plain numbers, whose keys docs/metrics.md defines.

    Raises:
        InputError: if the waveform is not finite, or its shape is not the problem's.

    Examples:
        >>> barker = [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]
        >>> round(measure(barker)["merit_factor"], 2)
        14.08
    """
    x = as_array(waveform)
    _warn_of_modulus(np.abs(x))
    if problem is not None and not problem.has_radar:
        sizes = dict(zip(("antennas", "samples"), x.shape, strict=True))
        return sizes | {"modulus_error": _modulus_error(x)} | _of_objective(x, problem, index)
    signals = at_antennas(x, problem)
    at_rest, squares = at_one_shift(signals)
    metrics = _of_antennas(signals, at_rest, float(squares.sum()))
    equal = with_equal_main_lobes(signals)
    over_main_lobes = at_rest if equal is signals else at_one_shift(equal)[0]
    metrics["peak_over_main_lobe_db"] = level_db(over_main_lobes.highest.max())
    metrics["peak_to_average_db"], metrics["envelope_db"] = extremes(x, not signals.periodic)
    if problem is None:
        repeated, _ = at_one_shift(signals._replace(periodic=True))
        return metrics | {"peak_periodic_db": level_db(repeated.highest.max())}
    with torch.no_grad(), full_precision(problem.device):
        of_objective = _of_objective(x, problem, index)
        sent = Transmission.of(Evaluator.of(problem, index), x)
        profiles = _profiles(sent, over_main_lobes)
        metrics |= beam_metrics(sent) | _weighted(sent, profiles, at_rest, squares)
        metrics |= missing_metrics(sent, metrics) | chain_metrics(x, problem)
        metrics |= of_objective
        exact_paths = sent.exact_paths
        if exact_paths is not sent and (problem.foci or problem.nulls):
            metrics["physical"] = _physical(exact_paths)
        if problem.require:
            metrics["saturated"] = saturated_metrics(exact_paths)
        if problem.tolerances:
            metrics |= tolerance_metrics(exact_paths, metrics)
    metrics["assumed"] = assumptions(sent.evaluator)
    metrics |= requirement_metrics(problem, metrics)
    # Antennas that focus send nearly the same sequence, so what counts is what arrives.
    ghost = highest_ghost(profiles.get("foci") or profiles["antennas"], weights_by_lag(problem))
    concerns = verdict_concerns(metrics, sent.evaluator)
    for concern in (*concerns, *ghost_concerns(ghost, metrics, problem)):
        warn(concern)
    return metrics


def as_array(waveform: Values) -> np.ndarray:
    """Return one waveform as (M, N) complex128."""
    x = np.atleast_2d(check.tensor("waveform", waveform).numpy(force=True)).astype(complex)
    if x.ndim != 2:
        raise InputError(
            f"a waveform must have shape (antennas, samples), not {x.shape}. "
            "Take the waveforms of a batch one at a time."
        )
    return x


def _warn_of_modulus(modulus: np.ndarray) -> None:
    if np.ptp(modulus) > MODULUS_TOLERANCE * modulus.max():
        warn(
            f"The waveform is not of constant modulus: |x| runs from {modulus.min():.3g} to "
            f"{modulus.max():.3g}. It is scored as it is."
        )
    elif abs(modulus.max() - 1) > MODULUS_TOLERANCE:
        warn(
            f"The waveform's modulus is {modulus.mean():.6g}, not 1. It is scored as it is; "
            "compare it with others by its sidelobes over the main lobe."
        )


def _modulus_error(x: np.ndarray) -> float:
    return float(np.abs(np.abs(x) - 1).max())


def _of_antennas(signals: Signals, profile: Profile, isl: float) -> Metrics:
    (antennas, samples), modulus = signals.values.shape, np.abs(signals.values)
    auto, cross = float(profile.auto.max()), float(profile.cross.max())
    metrics: Metrics = {
        "antennas": antennas,
        "samples": samples,
        "correlation": "periodic" if signals.periodic else "aperiodic",
        "modulus_error": _modulus_error(signals.values),
        "isl": isl,
        "isl_bound": samples**2 * antennas * (antennas - 1),
        "peak_auto": auto * samples,
        "peak_cross": cross * samples if antennas > 1 else None,
        "peak_auto_db": level_db(auto),
        "peak_cross_db": level_db(cross) if antennas > 1 else None,
        "peak_sidelobe_db": level_db(max(auto, cross)),
    }
    if antennas == 1:
        metrics["merit_factor"] = float((modulus**2).sum() ** 2 / isl) if isl else None
    return metrics


def _profiles(sent: Transmission, at_rest: Profile) -> dict[str, Profile]:
    """Evaluate the sidelobes that the problem weighs, and those at its foci whatever it weighs."""
    problem = sent.problem
    profiles = {"foci": sent.profile("foci")} if problem.foci else {}
    if problem.sidelobes_of == "antennas":
        profiles["antennas"] = at_rest if is_at_rest(problem) else sent.profile("antennas")
    return profiles


def _weighted(
    sent: Transmission, profiles: dict[str, Profile], at_rest: Profile, squares: np.ndarray
) -> Metrics:
    """Return the zone's figures. `at_rest` and `squares` are the antennas', as they are."""
    problem, band = sent.problem, band_of(sent.problem)
    doppler, profile = problem.doppler, profiles[problem.sidelobes_of]
    metrics: Metrics = {"sidelobes_of": problem.sidelobes_of}
    if doppler:
        metrics["doppler"] = doppler
        metrics |= {"max_speed_mps": doppler * band.speed_per_cycle_mps} if band else {}
    if problem.foci is not None:
        metrics |= _at_foci(profiles["foci"], problem)
    over_samples = over_main_lobe = _weighted_db(profile, problem)
    if problem.sidelobes_of == "foci":
        squares = summed_squares(sent.signals("foci"), doppler)
    elif not is_at_rest(problem):
        squares = summed_squares(at_antennas(sent.x, problem), doppler)
        over_samples += 2 * level_db(np.sqrt(np.mean(np.abs(sent.x) ** 2)))
    else:
        over_samples = _weighted_db(at_rest, problem)
    metrics["wisl"] = float(weights_by_lag(problem) ** 2 @ squares)
    metrics["peak_weighted_db"] = over_samples
    metrics["peak_weighted_over_main_lobe_db"] = over_main_lobe
    lowest = float(sent.main_lobes(problem.sidelobes_of).heights.min()) if doppler else 1.0
    metrics["doppler_loss_db"] = max(0.0, -level_db(lowest))
    if depends_on_range(problem):
        is_covered = not doppler or covered_delays(problem)[1] >= problem.samples
        at_any_range = over_main_lobe if is_covered else sent.sidelobes_at_any_range_db()
        metrics["sidelobes_at_any_range_db"] = max(at_any_range, over_main_lobe)
    whose = "foci" if problem.foci else "antennas"
    metrics["windowed_floor_db"] = windowed_floor_db(sent, whose)
    if band is not None:
        width = main_lobe_samples(sent, whose)
        metrics["resolution_m"] = width and width * band.range_per_sample_m
    return metrics | _outside(profile, problem, "peak")


def _physical(sent: Transmission) -> Metrics:
    metrics = null_metrics(sent)
    if sent.problem.foci is not None:
        metrics |= {"min_gain": float(sent.gains.min()), "gains": sent.gains[0].tolist()}
        metrics |= _at_foci(sent.profile("foci"), sent.problem)
    return metrics


def _at_foci(arriving: Profile, problem: Problem) -> Metrics:
    inside = {"focus_sidelobes_db": _weighted_db(arriving, problem)}
    return inside | _outside(arriving, problem, "focus")


def _weighted_db(profile: Profile, problem: Problem) -> float:
    return level_db((weights_by_lag(problem) * profile.highest).max())


def _outside(profile: Profile, problem: Problem, whose: str) -> Metrics:
    """Return the highest sidelobe on the lags that have no weight, and where it is."""
    heights = profile.highest * (weights_by_lag(problem) == 0)
    level = lag = range_m = None
    if heights.any():
        level, lag = level_db(heights.max()), int(heights.argmax())
        range_m = (band := band_of(problem)) and lag * band.range_per_sample_m
    found = {"db": level, "lag": lag, "range_m": range_m}
    return {f"{whose}_outside_{key}": value for key, value in found.items()}


def _alphabet(x: np.ndarray, levels: int | None) -> Metrics:
    if levels is None:
        return {}
    turns = np.angle(x) * levels / (2 * math.pi)
    error = float(np.abs(turns - turns.round()).max() * 360 / levels)
    return {"phase_levels": levels, "phase_error_deg": error}


@torch.no_grad()
def _of_objective(x: np.ndarray, problem: Problem, index: int) -> Metrics:
    """Return the objective, how well x keeps its constraints, and each term's own metrics."""
    metrics: Metrics = {"objective": float(problem.objective(x).flatten()[index])}
    metrics |= _alphabet(codes_of(x, problem), problem.phase_levels)
    if problem.similar_to is not None:
        distances = np.abs(x - row_of(problem.similar_to, index))
        metrics["distance_from_reference"] = float(distances.max())
    for term in objective_of(problem).terms:
        for key, value in term.metrics(x, index).items():
            metrics[key] = metrics.get(key, []) + value if isinstance(value, list) else value
    rows = metrics.get("penalties", ())
    if rates := [row["sum_rate"] for row in rows if "sum_rate" in row]:
        metrics["sum_rate"] = sum(rates)
    return metrics | {row["name"]: row["value"] for row in rows}  # a user's name wins
