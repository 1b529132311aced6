"""The figures of merit of a waveform. docs/metrics.md defines each."""

import math

import numpy as np
import torch

from nfunroll._support import checks as check
from nfunroll._support.tracing import on_the_host, own_precision
from nfunroll._support.types import Metrics, Values
from nfunroll.errors import InputError, warn
from nfunroll.metrics.beams import beam_metrics
from nfunroll.metrics.chains import chain_metrics, codes_of
from nfunroll.metrics.judge import Judge
from nfunroll.metrics.sidelobes import (
    Profile,
    Signals,
    at_antennas,
    sidelobe_profile,
    weights_by_lag,
    with_equal_main_lobes,
)
from nfunroll.metrics.stop_bands import stop_band_levels
from nfunroll.metrics.tolerances import tolerance_metrics
from nfunroll.metrics.verdicts import assumptions, requirement_metrics, verdict_concerns
from nfunroll.operators.phases import MODULUS_TOLERANCE
from nfunroll.operators.spectra import level_db
from nfunroll.problem import Problem, band_of, objective_of


@on_the_host()
def measure(waveform: Values, problem: Problem | None = None, index: int = 0) -> Metrics:
    """Plain numbers for one waveform, (M, N) or (N,): its correlations, and its fit to `problem`.

    `index` picks the target where the problem is a batch.

    Examples:
        >>> barker = [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]
        >>> round(measure(barker)["merit_factor"], 2)
        14.08
    """
    x = as_array(waveform)
    _warn_of_modulus(np.abs(x))
    signals = at_antennas(x, problem)
    at_rest = sidelobe_profile(signals)
    metrics = _of_antennas(signals, at_rest)
    highest = _over_main_lobes(signals, at_rest, 0).highest.max()
    metrics["peak_over_main_lobe_db"] = level_db(highest / signals.samples)
    if problem is None:
        repeated = sidelobe_profile(signals._replace(periodic=True))
        return metrics | {"peak_periodic_db": level_db(repeated.highest.max() / signals.samples)}
    with torch.no_grad(), own_precision(problem.device):
        metrics["objective"] = float(problem.objective(x).flatten()[index])
        judge = Judge.of(problem, index)
        metrics |= beam_metrics(x, judge) | _weighted(x, judge, at_rest)
        metrics |= _stop_bands(x, problem) | chain_metrics(x, problem)
        metrics |= _alphabet(codes_of(x, problem), problem.phase_levels) | _of_terms(
            x, problem, index
        )
        if (in_the_air := judge.in_the_air()) and (problem.foci or problem.nulls):
            metrics["physical"] = _physical(x, in_the_air)
        if problem.tolerances:
            metrics["tolerances"] = tolerance_metrics(x, in_the_air or judge, metrics)
    metrics["assumed"] = assumptions(judge)
    metrics |= requirement_metrics(problem.require, metrics)
    for concern in verdict_concerns(metrics, problem):
        warn(concern)
    return metrics


def as_array(waveform: Values) -> np.ndarray:
    """One waveform as (M, N) complex128."""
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


def _of_antennas(signals: Signals, profile: Profile) -> Metrics:
    (antennas, samples), modulus = signals.values.shape, np.abs(signals.values)
    auto, cross, isl = profile.auto, profile.cross, float(profile.squares.sum())
    metrics: Metrics = {
        "antennas": antennas,
        "samples": samples,
        "correlation": "periodic" if signals.periodic else "aperiodic",
        "modulus_error": float(np.abs(modulus - 1).max()),
        "isl": isl,
        "isl_bound": samples**2 * antennas * (antennas - 1),
        "peak_auto": float(auto.max()),
        "peak_cross": float(cross.max()) if antennas > 1 else None,
        "peak_auto_db": level_db(auto.max() / samples),
        "peak_cross_db": level_db(cross.max() / samples) if antennas > 1 else None,
        "peak_sidelobe_db": level_db(max(auto.max(), cross.max()) / samples),
    }
    if antennas == 1:
        metrics["merit_factor"] = float((modulus**2).sum() ** 2 / isl) if isl else None
    return metrics


def _weighted(x: np.ndarray, judge: Judge, at_rest: Profile) -> Metrics:
    """The sidelobes that the problem weighs, and those at its foci whatever it weighs."""
    problem, own = judge.problem, at_rest
    metrics: Metrics = {"sidelobes_of": problem.sidelobes_of}
    if doppler := problem.doppler:
        metrics["doppler"] = doppler
        if (band := band_of(problem)) is not None:
            metrics["max_speed_mps"] = doppler * band.speed_per_cycle_mps
        if problem.sidelobes_of == "antennas":
            own = sidelobe_profile(at_antennas(x, problem), doppler)
    if problem.foci is not None:
        arriving = judge.sidelobes(x)
        metrics |= _at_foci(arriving, problem)
        own = arriving if problem.sidelobes_of == "foci" else own
    metrics["wisl"] = float(weights_by_lag(problem) ** 2 @ own.squares)
    metrics["peak_weighted_db"] = _weighted_db(own, problem)
    if problem.sidelobes_of == "antennas":
        own = _over_main_lobes(at_antennas(x, problem), own, doppler)
    metrics["peak_weighted_over_main_lobe_db"] = _weighted_db(own, problem)
    return metrics | _outside(own, problem, "peak")


def _physical(x: np.ndarray, judge: Judge) -> Metrics:
    problem, metrics = judge.problem, judge.nulls(x)
    if problem.foci is not None:
        gains, arriving = judge.gains(x), judge.sidelobes(x)
        metrics |= {"min_gain": float(gains.min()), "gains": gains.tolist()}
        metrics |= _at_foci(arriving, problem)
    return metrics


def _at_foci(arriving: Profile, problem: Problem) -> Metrics:
    inside = {"focus_sidelobes_db": _weighted_db(arriving, problem)}
    return inside | _outside(arriving, problem, "focus")


def _weighted_db(profile: Profile, problem: Problem) -> float:
    return level_db((weights_by_lag(problem) * profile.highest).max() / problem.samples)


def _outside(profile: Profile, problem: Problem, whose: str) -> Metrics:
    """The highest sidelobe on the lags that have no weight, and where it is."""
    heights = profile.highest * (weights_by_lag(problem) == 0)
    level = lag = range_m = None
    if heights.any():
        level, lag = level_db(heights.max() / problem.samples), int(heights.argmax())
        range_m = (band := band_of(problem)) and lag * band.range_per_sample_m
    found = {"db": level, "lag": lag, "range_m": range_m}
    return {f"{whose}_outside_{key}": value for key, value in found.items()}


def _stop_bands(x: np.ndarray, problem: Problem) -> Metrics:
    if not problem.stop_bands:
        return {}
    levels = stop_band_levels(x, problem.stop_bands, np.ones((1, len(x))))
    return {key: float(level[0]) for key, level in levels.items()}


def _over_main_lobes(signals: Signals, profile: Profile, doppler: float) -> Profile:
    """`profile`, as it would be if every sequence had the energy of a unimodular one."""
    scaled = with_equal_main_lobes(signals)
    return profile if scaled is signals else sidelobe_profile(scaled, doppler)


def _alphabet(x: np.ndarray, levels: int | None) -> Metrics:
    if levels is None:
        return {}
    turns = np.angle(x) * levels / (2 * math.pi)
    error = float(np.abs(turns - turns.round()).max() * 360 / levels)
    return {"phase_levels": levels, "phase_error_deg": error}


def _of_terms(x: np.ndarray, problem: Problem, index: int) -> Metrics:
    """What each term says of itself. Lists under one key are joined."""
    metrics: Metrics = {}
    for term in objective_of(problem).terms:
        for key, value in term.metrics(x, index).items():
            metrics[key] = metrics.get(key, []) + value if isinstance(value, list) else value
    return metrics
