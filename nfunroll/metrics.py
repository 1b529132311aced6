"""The figures of merit of a waveform. docs/metrics.md defines each."""

import math
from collections.abc import Iterator

import numpy as np
import torch

from nfunroll import _checks as check
from nfunroll._tracing import own_precision
from nfunroll._types import Metrics, Values
from nfunroll.errors import InputError, warn
from nfunroll.operators.spectra import in_bands, level_db
from nfunroll.problem import Problem, backend_of
from nfunroll.scene.scene import Scene

_MODULUS_TOLERANCE = 1e-3


def measure(waveform: Values, problem: Problem | None = None, index: int = 0) -> Metrics:
    """Plain numbers for one waveform, (M, N) or (N,): its correlations, and its fit to `problem`.

    `index` picks the target where the problem is a batch.

    >>> barker = [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]
    >>> round(measure(barker)["merit_factor"], 2)
    14.08
    """
    x = as_array(waveform)
    modulus = np.abs(x)
    if np.ptp(modulus) > _MODULUS_TOLERANCE * modulus.max():
        warn(
            f"The waveform is not of constant modulus: |x| runs from {modulus.min():.3g} to "
            f"{modulus.max():.3g}. It is scored as it is."
        )
    elif abs(modulus.max() - 1) > _MODULUS_TOLERANCE:
        warn(
            f"The waveform's modulus is {modulus.mean():.6g}, not 1. It is scored as it is; "
            "divide it by that to compare it with unimodular waveforms."
        )
    antennas, samples = x.shape
    auto, cross, squares = sidelobe_profile(x)
    isl = float(squares.sum())
    metrics: Metrics = {
        "antennas": antennas,
        "samples": samples,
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
    if problem is None:
        return metrics
    weights = problem.lag_weights.double().numpy(force=True)
    with torch.no_grad(), own_precision(problem.device):
        return {
            **metrics,
            **_fit(x, problem, index),
            "wisl": float(weights**2 @ squares),
            "peak_weighted_db": level_db((weights * np.maximum(auto, cross)).max() / samples),
            **_alphabet(x, problem.phase_levels),
            **_of_terms(x, problem, index),
        }


def as_array(waveform: Values) -> np.ndarray:
    """One waveform as (M, N) complex128."""
    x = np.atleast_2d(check.tensor("waveform", waveform).numpy(force=True)).astype(complex)
    if x.ndim != 2:
        raise InputError(
            f"a waveform must have shape (antennas, samples), not {x.shape}. "
            "Take the waveforms of a batch one at a time."
        )
    return x


def sidelobe_profile(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each |lag|: the largest auto sidelobe, the largest cross-correlation, and Σ|r|²."""
    auto, cross, squares = np.zeros((3, x.shape[1]))
    for antenna, sizes in enumerate(correlations(x)):
        sizes[antenna, 0] = 0
        squares += (sizes**2).sum(0)
        auto = np.maximum(auto, sizes[antenna])
        sizes[antenna] = 0
        cross = np.maximum(cross, sizes.max(0))
    squares[1:] *= 2
    return auto, cross, squares


def correlations(x: np.ndarray) -> Iterator[np.ndarray]:
    """For each antenna m, |r_mm'(l)| for all m' and l = 0…N−1."""
    spectra = np.fft.fft(x, 2 * x.shape[1])
    for spectrum in spectra:
        yield np.abs(np.fft.ifft(spectrum.conj() * spectra)[:, : x.shape[1]])


def has_target(problem: Problem) -> bool:
    """False for a set of codes alone, whose pattern nobody asked about."""
    return backend_of(problem).inputs.uses_pattern or bool(problem.target.any())


def passing_bins(problem: Problem) -> np.ndarray:
    return ~in_bands(problem.stop_bands, problem.samples)


def _fit(x: np.ndarray, problem: Problem, index: int) -> Metrics:
    objective = float(problem.objective(x).flatten()[index])
    if not has_target(problem):
        return {"objective": objective}
    pattern = problem.beampattern(x).double().numpy(force=True)
    target = backend_of(problem).inputs.target()[:, index].double().numpy(force=True)
    weights = 1.0 if problem.cell_weights is None else problem.cell_weights.numpy(force=True)
    mismatch = float((weights * (pattern - target) ** 2).sum())
    energy = float((weights * target**2).sum(-1).mean() * problem.samples)
    mean = pattern[passing_bins(problem)].mean(0)
    metrics: Metrics = {
        "objective": objective,
        "mismatch": mismatch,
        "relative_mismatch": mismatch / energy if energy else None,
        "peak_cell": int(mean.argmax()),
    }
    if problem.scene is not None:
        metrics |= _peak(problem.scene.grid.cells[mean.argmax()])
        if problem.scene.foci:
            foci = list(_foci(x, problem.scene, mean, passing_bins(problem)))
            metrics |= {"min_gain": min(focus["gain"] for focus in foci), "foci": foci}
    return metrics


def _foci(
    x: np.ndarray, scene: Scene, mean: np.ndarray, passing: np.ndarray
) -> Iterator[dict[str, float]]:
    """Each focus's gain, and the brightest cell among those that look most nearly its way."""
    steering = scene.focus_steering().numpy(force=True)
    power = np.abs(steering @ np.fft.fft(x).T[..., None])[passing, :, 0] ** 2
    gains = power.mean(0) * len(scene.target) / x.size
    cells, wanted = scene.grid.cells, np.array([focus.cell for focus in scene.foci])
    gaps = np.linalg.norm(cells[None, :, :2] - wanted[:, None, :2], axis=-1)
    for focus, gain, gap in zip(scene.foci, gains, gaps, strict=True):
        near = (gap <= gaps.min(0)) | (gap == gap.min())
        yield {
            "angle_deg": focus.angle_deg,
            "elevation_deg": focus.elevation_deg,
            "range_m": focus.range_m,
            "gain": float(gain),
            **_peak(cells[np.where(near, mean, -1).argmax()]),
        }


def _peak(cell: np.ndarray) -> dict[str, float]:
    names = ("peak_angle_deg", "peak_elevation_deg", "peak_range_m")
    return dict(zip(names, cell.tolist(), strict=True))


def _alphabet(x: np.ndarray, levels: int | None) -> Metrics:
    if levels is None:
        return {}
    turns = np.angle(x) * levels / (2 * math.pi)
    error = float(np.abs(turns - turns.round()).max() * 360 / levels)
    return {"phase_levels": levels, "phase_error_deg": error}


def _of_terms(x: np.ndarray, problem: Problem, index: int) -> Metrics:
    """What each term says of itself. Lists under one key are joined."""
    metrics: Metrics = {}
    for term in backend_of(problem).objective().terms:
        for key, value in term.metrics(x, index).items():
            metrics[key] = metrics.get(key, []) + value if isinstance(value, list) else value
    return metrics
