"""A batch of design problems that share their steering, and its objective."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from nfunroll import _problem_checks as checks
from nfunroll._from_scene import arguments_of
from nfunroll._support import checks as check
from nfunroll._support.hardware import find_device, find_precision
from nfunroll._support.tracing import own_precision
from nfunroll._support.types import Bands, Values
from nfunroll.backend import Backend
from nfunroll.errors import warn
from nfunroll.operators.choice import stored_steering
from nfunroll.scene.advice import concerns
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import DelaySteering, Steering
from nfunroll.specification import FIELDS, Foci, Penalty, Places, Specification
from nfunroll.terms.choice import MATCHES
from nfunroll.terms.inputs import Inputs
from nfunroll.terms.zones import zone_concerns

# The settings that a problem has beside its scene.
SCENE_OPTIONS = (
    *("gamma", "scaling", "phase_levels", "sidelobe_norm", "stop_weight"),
    *("correlation", "doppler", "sidelobes_of", "match", "null_weight", "require"),
)


class Problem(Specification):
    """Find x, (M, N) with |x| = 1, whose pattern matches `target` with low weighted sidelobes.

    Precision and device follow `steering`. Gradients reach every tensor given here. Treat a
    problem as read-only: to change it, make another.

    Args:
        steering: (K, M), or (N, K, M) for each bin; rows of unit norm.
        target: the desired power: (K,), (N, K), or (B, N, K) for a batch. N may be 1.
        lag_weights: ω for lags 0…N−1.
        gamma: the weight of the mismatch, from 0 to 1; the sidelobes get 1 − γ.
        scaling: `normalized`, where a random waveform scores about 1, or `paper`.
        cell_weights: (K,), how much each cell's squared error counts.
        phase_levels: L, to keep every sample on the L-th roots of unity.
        sidelobe_norm: `integrated`, or `peak` for the largest weighted sidelobe.
        stop_bands: [(from, to), …] in cycles per sample, within ±0.5. The target is 0 there.
        stop_weight: the weight of the power in the stop bands.
        memory_gb: a budget for the tensors that a solve holds.
        penalties: terms of your own, each a `Penalty`.
        correlation: `aperiodic` for one pulse, or `periodic` for a code that repeats.
        doppler: keep the sidelobes low within ± so many cycles over the waveform.
        max_speed_mps: the same as a speed. It needs a carrier, and so `from_scene`.
        sidelobes_of: `antennas`, or `foci` for those of the signals that arrive there.
        match: fit the target in `each_bin` or as a `band_mean`, or only the gain at the `foci`.
        foci: steering to them: (F, M), (N, F, M), or (B, N, F, M) for a batch, where N may be 1.
        nulls: steering to points to keep dark, in the same shapes.
        null_weight: the weight of the mean power there, over that of a perfect focus.
        require: limits on any of `sidelobes_db`, `null_db`, `stop_band_db` and `gain`. The
            solver then finds their weights, and spends the rest on the pattern.

    >>> import numpy as np
    >>> problem = Problem(np.ones((1, 1)), [0], np.ones(3), gamma=0, scaling="paper")
    >>> round(float(problem.objective([[1, 1, -1]])), 6)  # 2N times two sidelobes of 1
    12.0
    """

    def __init__(
        self,
        steering: Values | DelaySteering,
        target: Values,
        lag_weights: Values,
        gamma: float | Tensor = 0.5,
        scaling: str = "normalized",
        *,
        cell_weights: Values | None = None,
        phase_levels: int | None = None,
        sidelobe_norm: str = "integrated",
        stop_bands: Bands = (),
        stop_weight: float = 20.0,
        memory_gb: float | None = None,
        penalties: Sequence[Penalty] = (),
        correlation: str = "aperiodic",
        doppler: float = 0.0,
        max_speed_mps: float | None = None,
        sidelobes_of: str = "antennas",
        match: str = "each_bin",
        foci: Values | Foci | None = None,
        nulls: Values | Places | None = None,
        null_weight: float = 20.0,
        require: Mapping[str, float] | None = None,
    ) -> None:
        self.scene = None
        self.scaling = check.choice("scaling", scaling, ("normalized", "paper"))
        self.sidelobe_norm = check.choice("sidelobe_norm", sidelobe_norm, ("integrated", "peak"))
        self.phase_levels = check.optional(check.whole, "phase_levels", phase_levels, 2)
        self.memory_gb = check.optional(check.positive, "memory_gb", memory_gb)
        self.stop_weight = check.positive("stop_weight", stop_weight)
        self.gamma = checks.checked_gamma(gamma)
        self.steering = checks.checked_steering(steering)
        self.target = checks.own_copy("target", target)
        self.lag_weights = checks.own_copy("lag_weights", lag_weights)
        self.cell_weights = check.optional(checks.own_copy, "cell_weights", cell_weights)
        checks.require_shapes(self)
        self.stop_bands = checks.checked_stop_bands(stop_bands, self.samples)
        self.penalties = checks.checked_penalties(penalties)
        self.correlation = check.choice("correlation", correlation, ("aperiodic", "periodic"))
        self.doppler = checks.checked_doppler(doppler, max_speed_mps, self.samples)
        self.sidelobes_of = check.choice("sidelobes_of", sidelobes_of, ("antennas", "foci"))
        self.match = check.choice("match", match, MATCHES)
        self.foci = None if foci is None else checks.checked_foci(foci, self)
        self.nulls = None if nulls is None else checks.checked_places("nulls", nulls, self)
        self.null_weight = check.positive("null_weight", null_weight)
        self.require = checks.checked_requirements(require, self)
        checks.require_foci(self)
        self._base: Problem | None = None
        self._elsewhere: dict[torch.device, Problem] = {}
        self._delays = steering if isinstance(steering, DelaySteering) else None
        self.steering = self._stored(self.steering)
        self._backend = Backend(Inputs(_snapshot(self)))
        with own_precision(self.device):
            checks.require_scales(self._backend.inputs)
        for concern in zone_concerns(self._backend.inputs):
            warn(concern)
        self._backend.prepare_early()

    @classmethod
    def from_scene(
        cls,
        scene: Scene,
        *,
        precision: str | torch.dtype = "complex64",
        device: str | torch.device = "cpu",
        **options: Any,
    ) -> "Problem":
        """The problem that a scene poses. `options` are `gamma` and the like, as above."""
        known = (*SCENE_OPTIONS, "max_speed_mps", "nulls", "memory_gb", "penalties")
        options = check.keys("Problem.from_scene", options, known)
        if own := {key: options.pop(key) for key in ("max_speed_mps", "nulls") if key in options}:
            scene = replace(scene, **own)
        problem = posed_by(scene, find_precision(precision), find_device(device), options, cls)
        if problem._backend.inputs.uses_pattern:
            for concern in concerns(scene, problem.match, problem.sidelobes_of):
                warn(concern)
        return problem

    def __repr__(self) -> str:
        return (
            f"Problem(antennas={self.antennas}, samples={self.samples}, cells={self.cells}, "
            f"batch={self.batch_shape}, gamma={self.gamma}, {self.dtype}, {self.device})"
        )

    def to(self, device: str | torch.device) -> "Problem":
        """The same problem on another device, which stores the steering if it has the room."""
        moved, device = copy.copy(self), find_device(device)
        moved._base, moved._elsewhere = None, {}
        if device != self.device:
            steering = (self._delays or self.steering).to(device, self.dtype)
            moved.steering = self._stored(steering)
        moved._backend = Backend(self._backend.inputs.moved(_snapshot(moved)))
        moved._backend.prepare_early()
        return moved

    def objective(self, x: Values) -> Tensor:
        """The objective of waveforms (…, M, N), as a tensor of shape (…)."""
        with own_precision(self.device):
            batch = self._backend.flatten(x)
            return batch.restored(batch.objective.value(batch.x))

    def value_and_gradient(self, x: Values) -> tuple[Tensor, Tensor]:
        """The objective (…) of waveforms (…, M, N), and its gradient (…, M, N), in one pass.

        The gradient is ∂/∂Re x + j·∂/∂Im x, as autograd gives it, but comes from the solvers' own
        operators. It is differentiable in turn. That with respect to the phases of a unimodular x
        is `(x.conj() * gradient).imag`.
        """
        with own_precision(self.device):
            batch = self._backend.flatten(x)
            value, pull = batch.objective.evaluate(batch.x)
            return batch.restored(value), batch.restored(4 * pull)

    def beampattern(self, x: Values) -> Tensor:
        """The power P that waveforms (…, M, N) put in each bin and cell: (…, N, K)."""
        with own_precision(self.device):
            x = self._backend.waveforms("x", x)
            power = self._backend.beampattern(x.reshape(-1, *x.shape[-2:]))
            return power.reshape(*x.shape[:-2], self.samples, self.cells)

    def _stored(self, steering: Steering) -> Steering:
        """An iteration never reads the grid when it matches the foci alone."""
        return steering if self.match == "foci" else stored_steering(steering, self.memory_gb)


def backend_of(problem: Problem) -> Backend:
    """The way in for solvers, metrics and training."""
    return problem._backend


def posed_by(
    scene: Scene,
    dtype: torch.dtype,
    device: torch.device,
    options: dict[str, Any],
    kind: type[Problem] = Problem,
) -> Problem:
    """`Problem.from_scene`, without its advice."""
    with own_precision(device):
        problem = kind(scene.grid_steering(dtype).to(device, dtype), **arguments_of(scene, options))
    problem.scene = scene
    return problem


def with_target(problem: Problem, target: Tensor) -> Problem:
    """The problem with another target, or a batch of them, reusing its prepared operators."""
    other = copy.copy(problem)
    other.target, other.scene, other._base = target, None, problem
    checks.require_shapes(other)
    other._backend = Backend(
        problem._backend.inputs.with_target(_snapshot(other)), problem._backend
    )
    return other


def with_fields(problem: Problem, **fields: Any) -> Problem:
    """The problem with other values, already checked, for such as its foci or its penalties."""
    other = copy.copy(problem)
    vars(other).update(fields)
    other.scene, other._base, other._elsewhere = None, None, {}
    other._backend = Backend(problem._backend.inputs.with_target(_snapshot(other)))
    other._backend.prepare_early()
    return other


def moved_with_base(problem: Problem, device: torch.device) -> Problem:
    """`problem.to(device)`. One made by `with_target` moves only its target, after the first."""
    base = problem._base
    if base is None:
        return problem.to(device)
    if device not in base._elsewhere:
        base._elsewhere[device] = base.to(device)
    return with_target(base._elsewhere[device], problem.target.to(device))


def _snapshot(problem: Problem) -> Specification:
    """Its fields alone. A backend that held the problem itself would keep both from being freed."""
    return Specification(*[getattr(problem, name) for name in FIELDS])
