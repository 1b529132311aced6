"""The pattern's fit and its peaks, beside the evaluator's gains."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch

from nfunroll._support.types import Metrics
from nfunroll.metrics.evaluator import Evaluator, place_of
from nfunroll.metrics.transmission import Transmission
from nfunroll.operators.spectra import in_bands, level_db
from nfunroll.problem import Problem, member_scene
from nfunroll.problem.tensors import target_by_bin
from nfunroll.problem.traits import quiet_bands, uses_pattern
from nfunroll.scene.fields import mean_power
from nfunroll.scene.lobes import lobes_beside
from nfunroll.scene.measured import cells_of, substitute_cell, weaker_db
from nfunroll.scene.nulls import describe, limits_of
from nfunroll.scene.scene import Scene, physical
from nfunroll.scene.targets import EXTENTS


def has_target(problem: Problem) -> bool:
    """Tell whether a pattern was asked for, as it is not for a set of codes alone."""
    return uses_pattern(problem) or bool(problem.target.any())


def passing_bins(problem: Problem) -> np.ndarray:
    return ~in_bands(quiet_bands(problem), problem.samples)


def beam_metrics(sent: Transmission) -> Metrics:
    """Return the pattern's fit and its peak, each focus's gain, and each null's depth."""
    x, problem, evaluator, metrics = sent.x, sent.problem, sent.evaluator, {}
    scene = member_scene(problem, evaluator.index)
    if not (has_target(problem) or problem.nulls or problem.foci):
        return {}
    if problem.match == "foci" and scene is not None:
        mean = mean_power(scene, x, scene.grid.cells, passing_bins(problem))
    else:
        pattern = problem.beampattern(x).double().numpy(force=True)
        mean = pattern[passing_bins(problem)].mean(0)
        metrics = {} if problem.match == "foci" else _fit(pattern, problem, evaluator.index)
    metrics["peak_cell"] = int(mean.argmax())
    if scene is not None:
        metrics |= place_of(scene.grid.cells[mean.argmax()], "peak_")
    if problem.foci is not None:
        metrics |= _of_foci(sent, scene, mean)
    return metrics | null_metrics(sent)


def _of_foci(sent: Transmission, scene: Scene | None, mean: np.ndarray) -> Metrics:
    """Return the lowest gain and a row for each focus. `mean` is the pattern on the grid."""
    gains, reachable = sent.gains[0], _reachable(sent.evaluator)
    metrics: Metrics = {}
    rows = [{"gain": float(g)} for g in gains] if scene is None else [*_foci(scene, gains, mean)]
    if scene is not None and scene.has_spots:
        centres = sent.centre_gains[0].tolist()
        rows = [row | {"centre_gain": gain} for row, gain in zip(rows, centres, strict=True)]
        metrics["centre_gain"] = min(centres)
    if scene is not None and scene.is_measured:
        rows = [row | more for row, more in zip(rows, _of_measured_foci(scene), strict=True)]
    elif scene is not None:
        metrics |= _elsewhere(sent, scene)
    pairs = zip(rows, reachable.tolist(), strict=True)
    return metrics | {
        "min_gain": float(gains.min()),
        "min_gain_of_reachable": float((gains / reachable).min()),
        "foci": [row | {"reachable_gain": most} for row, most in pairs],
    }


def null_metrics(sent: Transmission) -> Metrics:
    """Return `null_db`, and for a scene each null's limits, its depth and its highest point."""
    if sent.problem.nulls is None:
        return {}
    scene, depths = sent.evaluator.scene, sent.null_depths_db().tolist()
    if scene is None:
        return {"null_db": max(depths)}
    nulls = [
        {"region": describe(limits_of(null, scene)), "depth_db": depth, **place_of(cell, "peak_")}
        | ({"judged_on": cells_of(scene, null)} if scene.is_measured else {})
        for null, depth, cell in zip(scene.nulls, depths, sent.null_peaks, strict=True)
    ]
    return {"null_db": max(depths), "nulls": nulls}


def _fit(pattern: np.ndarray, problem: Problem, index: int) -> Metrics:
    target = target_by_bin(problem)[:, index].double().numpy(force=True)
    weights = 1.0 if problem.cell_weights is None else problem.cell_weights.numpy(force=True)
    if problem.match == "band_mean":
        pattern, target = pattern.mean(0, keepdims=True), target.mean(0, keepdims=True)
    mismatch, energy = (
        float((weights * values**2).sum(-1).mean() * problem.samples)
        for values in (pattern - target, target)
    )
    return {"mismatch": mismatch, "relative_mismatch": mismatch / energy if energy else None}


def _elsewhere(sent: Transmission, scene: Scene) -> Metrics:
    """Find the highest lobe that belongs to no focus, as a gain over the weakest focus's."""
    every_bin, air = np.ones(sent.problem.samples, bool), physical(scene)
    powers = partial(mean_power, air, sent.x, passing=every_bin)
    lobes = lobes_beside(air, scene.foci, powers)
    if not lobes:
        return {"peak_elsewhere_db": None}
    highest = max(lobes, key=lambda lobe: lobe.power)
    level = level_db(np.sqrt(highest.power / max(powers(scene.focus_cells).min(), 1e-300)))
    return {"peak_elsewhere_db": level, **place_of(highest.cell, "peak_elsewhere_")}


def _of_measured_foci(scene: Scene) -> Iterator[Metrics]:
    for focus, weaker in zip(scene.foci, weaker_db(scene).tolist(), strict=True):
        cell = substitute_cell(scene, focus)
        yield {"weaker_db": weaker} | ({} if cell is None else place_of(cell, "judged_"))


def _reachable(evaluator: Evaluator) -> np.ndarray:
    """Return the gain at each focus when unit-modulus samples arrive in phase: (Σ|a|)²/M."""
    assert evaluator.foci is not None
    problem, steering = evaluator.problem, evaluator.for_row(evaluator.foci.steerings)
    scene = evaluator.scene
    if scene is not None and not scene.is_measured and scene.antennas.are_alike:
        return np.ones(steering.shape[-2])
    vectors = steering if isinstance(steering, torch.Tensor) else steering.dense()
    gains = vectors.abs().sum(-1).double().numpy(force=True) ** 2 / problem.antennas
    if gains.ndim == 2:
        gains = gains[passing_bins(problem)].mean(0) if len(gains) > 1 else gains[0]
    return gains.clip(1e-300)


def _foci(scene: Scene, gains: np.ndarray, mean: np.ndarray) -> Iterator[Metrics]:
    """Yield each focus's gain, and the brightest of the cells that look most nearly its way."""
    cells, wanted = scene.grid.cells, scene.focus_cells
    gaps = np.linalg.norm(cells[None, :, :2] - wanted[:, None, :2], axis=-1)
    for focus, place, gain, gap in zip(scene.foci, wanted, gains, gaps, strict=True):
        near = (gap <= gaps.min(0)) | (gap == gap.min())
        peak = cells[np.where(near, mean, -1).argmax()]
        extent = {name: size for name, size in zip(EXTENTS, focus.extent, strict=True) if size}
        yield {**place_of(place), **extent, "gain": float(gain), **place_of(peak, "peak_")}
