"""The pattern's fit, the gain at the foci and the depth of the nulls."""

from collections.abc import Iterator

import numpy as np
import torch

from nfunroll._support.types import Metrics
from nfunroll.operators.arrivals import Arrivals
from nfunroll.operators.spectra import in_bands, level_db
from nfunroll.problem import Problem, objective_of
from nfunroll.problem.tensors import target_by_bin
from nfunroll.problem.traits import uses_pattern
from nfunroll.scene.fields import mean_power
from nfunroll.scene.nulls import covering_axes, covering_points, mesh
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import Null
from nfunroll.terms.nulls import Nulls

_CANDIDATES = 4  # of a null's highest points, around which its true highest is sought
_ZOOMS = 3


def has_target(problem: Problem) -> bool:
    """False for a set of codes alone, whose pattern nobody asked about."""
    return uses_pattern(problem) or bool(problem.target.any())


def passing_bins(problem: Problem, times: int = 1) -> np.ndarray:
    return ~in_bands(problem.stop_bands, times * problem.samples)


def beam_metrics(x: np.ndarray, problem: Problem, index: int) -> Metrics:
    scene, metrics = problem.scene, {}
    if not (has_target(problem) or problem.nulls or problem.foci):
        return {}
    if problem.match == "foci" and scene is not None:
        mean = mean_power(scene, x, scene.grid.cells, passing_bins(problem), to_draw=True)
    else:
        pattern = problem.beampattern(x).double().numpy(force=True)
        mean = pattern[passing_bins(problem)].mean(0)
        metrics = {} if problem.match == "foci" else _fit(pattern, problem, index)
    metrics["peak_cell"] = int(mean.argmax())
    if scene is not None:
        metrics |= _place(scene.grid.cells[mean.argmax()], "peak_")
    bright = mean.max()
    if problem.foci is not None:
        powers = _at_foci(x, problem, index)
        gains, bright = powers * problem.foci.parts / x.size, powers.min()
        foci = [{"gain": float(g)} for g in gains] if scene is None else _foci(scene, gains, mean)
        reachable = _reachable(problem, index)
        metrics |= {
            "min_gain": float(gains.min()),
            "min_gain_of_reachable": float((gains / reachable).min()),
            "foci": [
                f | {"reachable_gain": float(r)} for f, r in zip(foci, reachable, strict=True)
            ],
        }
    return metrics | _nulls(x, problem, index, max(bright, 1e-300))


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


def _at_foci(x: np.ndarray, problem: Problem, index: int) -> np.ndarray:
    assert problem.foci is not None
    steerings, waveform = problem.foci.steerings, torch.as_tensor(x)[None]
    spectra = Arrivals([steerings[index % len(steerings)]], x.shape[1], waveform).spectra(waveform)
    return spectra[0].abs().square().numpy()[:, passing_bins(problem)].mean(-1)


def _reachable(problem: Problem, index: int) -> np.ndarray:
    """The gain at each focus when unit-modulus samples arrive in phase: (Σ|a|)²/M."""
    assert problem.foci is not None
    steering = problem.foci.steerings[index % len(problem.foci.steerings)]
    if not isinstance(steering, torch.Tensor):  # a model's elements are all alike
        return np.ones(steering.shape[-2])
    gains = steering.abs().sum(-1).double().numpy(force=True) ** 2 / problem.antennas
    if gains.ndim == 2:
        gains = gains[passing_bins(problem)].mean(0) if len(gains) > 1 else gains[0]
    return gains.clip(1e-300)


def _foci(scene: Scene, gains: np.ndarray, mean: np.ndarray) -> Iterator[Metrics]:
    """Each focus's gain, and the brightest cell among those that look most nearly its way."""
    cells, wanted = scene.grid.cells, np.array([focus.cell for focus in scene.foci])
    gaps = np.linalg.norm(cells[None, :, :2] - wanted[:, None, :2], axis=-1)
    for place, gain, gap in zip(wanted, gains, gaps, strict=True):
        near = (gap <= gaps.min(0)) | (gap == gap.min())
        peak = cells[np.where(near, mean, -1).argmax()]
        yield {**_place(place), "gain": float(gain), **_place(peak, "peak_")}


def _nulls(x: np.ndarray, problem: Problem, index: int, bright: float) -> Metrics:
    term, scene = objective_of(problem).find(Nulls), problem.scene
    if term is None:
        return {}
    rows = torch.as_tensor(x).to(problem.device).expand(len(term.region.shares), -1, -1)
    powers = term.region.powers(rows)[index % len(rows)].numpy(force=True)
    if scene is None:
        return {"null_db": level_db((powers.max() / bright) ** 0.5)}
    nulls = []
    for null in scene.nulls:
        points = covering_points(scene, null)
        own, powers = powers[: len(points)], powers[len(points) :]
        highest, place = own.max(), points[own.argmax()]
        if isinstance(scene.steering, str):
            highest, place = _highest_between(x, problem, null, own)
        depth = level_db((highest / bright) ** 0.5)
        nulls.append({"region": null.describe(), "depth_db": depth, **_place(place, "peak_")})
    return {"null_db": max(null["depth_db"] for null in nulls), "nulls": nulls}


def _highest_between(
    x: np.ndarray, problem: Problem, null: Null, powers: np.ndarray
) -> tuple[float, np.ndarray]:
    """Zoom in around the highest of the covering points, with exact steering."""
    scene = problem.scene
    assert scene is not None
    axes, found = covering_axes(scene, null), []
    finer = (1, 2) if scene.wideband and problem.correlation == "aperiodic" else (1,)
    for candidate in powers.argsort()[-_CANDIDATES:]:
        around, best = axes, candidate
        for _ in range(_ZOOMS):
            at = np.unravel_index(best, [len(axis) for axis in around])
            around = [_beside(axis, int(k)) for axis, k in zip(around, at, strict=True)]
            points = mesh(around)
            near = np.max(
                [mean_power(scene, x, points, passing_bins(problem, k)) for k in finer], 0
            )
            best = near.argmax()
            found.append((float(near[best]), points[best]))
    return max(found, key=lambda pair: pair[0])


def _beside(axis: np.ndarray, index: int) -> np.ndarray:
    """That point of an axis, and those halfway to its neighbours."""
    return np.unique((axis[max(index - 1, 0) : index + 2] + axis[index]) / 2)


def _place(cell: np.ndarray, prefix: str = "") -> dict[str, float]:
    names = (prefix + name for name in ("angle_deg", "elevation_deg", "range_m"))
    return dict(zip(names, cell.tolist(), strict=True))
