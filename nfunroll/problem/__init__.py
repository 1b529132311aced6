"""`Problem`, which is what a user gave, and the way to the `Objective` that is prepared from it."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.hardware import find_device, find_precision
from nfunroll._support.tracing import has_values, is_traced, on_the_host, own_precision
from nfunroll._support.types import Bands, Values
from nfunroll.errors import InputError, warn
from nfunroll.operators.arrivals import Arrivals
from nfunroll.operators.choice import stored_steering
from nfunroll.problem import checks, hardware
from nfunroll.problem.from_scene import arguments_of
from nfunroll.problem.parts import Foci, Penalty, Places
from nfunroll.problem.requirements import checked_requirements
from nfunroll.problem.tensors import foci_of, grid_beam, is_learned, like
from nfunroll.problem.traits import uses_pattern
from nfunroll.problem.zone import zone_concerns
from nfunroll.scene.advice import concerns, stretch_concerns, unit_concerns
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import DelaySteering, Steering

if TYPE_CHECKING:
    from nfunroll.terms.objective import Objective

# The settings that a problem has beside its scene.
SCENE_OPTIONS = (
    *("gamma", "scaling", "phase_levels", "sidelobe_norm", "stop_weight"),
    *("correlation", "doppler", "sidelobes_of", "match", "null_weight", "require"),
    *("tolerances", "chains", "shifter_levels"),
)
_TENSORS = ("target", "lag_weights", "cell_weights", "stop_bands", "foci", "nulls")


class Problem:
    """Find x, (M, N) with |x| = 1, whose pattern matches `target` with low weighted sidelobes.

    Precision and device follow `steering`. Gradients reach every tensor given here. Treat a
    problem as read-only: `replace` gives one that is changed.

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
        require: limits on any of `sidelobes_db`, `outside_db`, `null_db`, `stop_band_db`,
            `stop_band_peak_db` and `gain`. The solver then finds their weights, and spends the
            rest on the pattern.
        tolerances: the rms `gain_db`, `phase_deg` and `delay_s` of each antenna, the share that has
            `failed`, and the `share` of such arrays on which a requirement must hold.
        chains: G, for so many equal groups of antennas that each send one code through their phase
            shifters; or each antenna's chain, from 0. `phase_levels` is then that of the codes.
        shifter_levels: keep those shifters on so many phases.

    Examples:
        >>> import numpy as np
        >>> problem = Problem(np.ones((1, 1)), [0], np.ones(3), gamma=0, scaling="paper")
        >>> round(float(problem.objective([[1, 1, -1]])), 6)  # 2N times two sidelobes of 1
        12.0
    """

    scene: Scene | None = None  # that it was made from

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
        tolerances: Mapping[str, float] | None = None,
        chains: int | Sequence[int] | None = None,
        shifter_levels: int | None = None,
    ) -> None:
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
        self.match = check.choice("match", match, ("each_bin", "band_mean", "foci"))
        self.foci = None if foci is None else checks.checked_foci(foci, self)
        self.nulls = None if nulls is None else checks.checked_places("nulls", nulls, self)
        self.null_weight = check.positive("null_weight", null_weight)
        self.require = checked_requirements("require", require, self)
        self.tolerances = hardware.checked_tolerances(tolerances)
        self.chains = hardware.checked_chains(chains, self.antennas)
        self.shifter_levels = hardware.checked_shifters(shifter_levels, self.chains)
        checks.require_foci(self)
        self._delays = steering if isinstance(steering, DelaySteering) else None
        self.steering = self._stored(self.steering)
        with own_precision(self.device):
            checks.require_scales(self)
        for concern in zone_concerns(self):
            warn(concern)
        self._prepare()

    @classmethod
    @on_the_host()
    def from_scene(
        cls,
        scene: Scene,
        *,
        precision: str | torch.dtype = "complex64",
        device: str | torch.device = "cpu",
        **options: Any,
    ) -> Problem:
        """The problem that a scene poses. `options` are `gamma` and the like, as above."""
        known = (*SCENE_OPTIONS, "max_speed_mps", "nulls", "memory_gb", "penalties")
        options = check.keys("Problem.from_scene", options, known)
        if own := {key: options.pop(key) for key in ("max_speed_mps", "nulls") if key in options}:
            scene = dataclasses.replace(scene, **own)
        dtype, device = find_precision(precision), find_device(device)
        with own_precision(device):
            steering = scene.grid_steering(dtype).to(device, dtype)
            problem = cls(steering, **arguments_of(scene, options))
        problem.scene = scene
        on_beams = (
            concerns(scene, problem.match, problem.sidelobes_of) if uses_pattern(problem) else ()
        )
        on_motion = stretch_concerns(scene.band, problem.doppler * scene.band.speed_per_cycle_mps)
        for concern in (*unit_concerns(scene.band), *on_motion, *on_beams):
            warn(concern)
        return problem

    def replace(self, **changes: Any) -> Problem:
        """The same problem but for `changes`, which are named as its arguments were.

        For one from a scene or a YAML file, they are the fields of `Scene` and the options of
        `from_scene`. For one of tensors, they are the arguments above.

        Examples:
            >>> from nfunroll import load_problem
            >>> steps = Penalty(lambda x: x.diff().abs().square().mean((1, 2)), name="steps")
            >>> load_problem("pmcw").replace(lags=[(0, 16)], penalties=[steps]).correlation
            'periodic'
        """
        kept = {key: getattr(self, key) for key in (*SCENE_OPTIONS, "memory_gb", "penalties")}
        if self.scene is None:
            kept |= {key: getattr(self, key) for key in _TENSORS}
            kept["steering"] = self._delays or self.steering
            check.keys("a problem of tensors", changes, kept)
            return type(self)(**kept | changes)
        kept |= {"precision": self.dtype, "device": self.device}
        fields = [field.name for field in dataclasses.fields(self.scene)]
        check.keys("a problem from a scene", changes, [*fields, *kept])
        of_scene = {key: changes.pop(key) for key in fields if key in changes}
        if "doppler" in changes:  # which says what a speed does, so one takes the other's place
            of_scene.setdefault("max_speed_mps", None)
        if "max_speed_mps" in of_scene or self.scene.max_speed_mps is not None:
            del kept["doppler"]
        return self.from_scene(dataclasses.replace(self.scene, **of_scene), **kept | changes)

    @property
    def antennas(self) -> int:
        return self.steering.shape[-1]

    @property
    def cells(self) -> int:
        return self.steering.shape[-2]

    @property
    def samples(self) -> int:
        return len(self.lag_weights)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """(B,) for a batch of targets, else ()."""
        return tuple(self.target.shape[:-2])

    @property
    def dtype(self) -> torch.dtype:
        return self.steering.dtype

    @property
    def device(self) -> torch.device:
        return self.steering.device

    @property
    def is_pulse(self) -> bool:
        """Whether it is sent once, and is no code that repeats."""
        return self.correlation == "aperiodic"

    def __repr__(self) -> str:
        return (
            f"Problem(antennas={self.antennas}, samples={self.samples}, cells={self.cells}, "
            f"batch={self.batch_shape}, gamma={self.gamma}, {self.dtype}, {self.device})"
        )

    def to(self, device: str | torch.device) -> Problem:
        """The same problem on another device, which stores the steering if it has the room."""
        moved, device = copy.copy(self), find_device(device)
        if device != self.device:
            steering = (self._delays or self.steering).to(device, self.dtype)
            moved.steering = self._stored(steering)
        moved._prepare()
        return moved

    def objective(self, x: Values) -> Tensor:
        """The objective of waveforms (…, M, N), as a tensor of shape (…)."""
        with own_precision(self.device):
            batch = flatten(self, x)
            return batch.restored(batch.objective.value(batch.x))

    def value_and_gradient(self, x: Values) -> tuple[Tensor, Tensor]:
        """The objective (…) of waveforms (…, M, N), and its gradient (…, M, N), in one pass.

        The gradient is ∂/∂Re x + j·∂/∂Im x, as autograd gives it, but comes from the solvers' own
        operators. It is differentiable in turn. That with respect to the phases of a unimodular x
        is `(x.conj() * gradient).imag`.
        """
        with own_precision(self.device):
            batch = flatten(self, x)
            value, pull = batch.objective.evaluate(batch.x)
            return batch.restored(value), batch.restored(4 * pull)

    def beampattern(self, x: Values) -> Tensor:
        """The power P that waveforms (…, M, N) put in each bin and cell: (…, N, K)."""
        with own_precision(self.device):
            x = checks.checked_waveforms("x", x, self)
            power = grid_beam(self).pattern(x.reshape(-1, *x.shape[-2:]))
            return power.reshape(*x.shape[:-2], self.samples, self.cells)

    def _stored(self, steering: Steering) -> Steering:
        """An iteration never reads the grid when it matches the foci alone."""
        return steering if self.match == "foci" else stored_steering(steering, self.memory_gb)

    def _prepare(self, base: Problem | None = None) -> None:
        """Its objective is kept, unless a gradient flows through it or it holds stand-ins.

        `base` differs from this problem in its target and foci alone, and lends it its operators.
        """
        self._to_foci = dict[tuple[int | None, str], Arrivals]()
        self._base, self._elsewhere = base, dict[torch.device, Problem]()
        self._objective: Objective | None = None
        self._is_checked = False
        if not (is_traced() or is_learned(self)):
            with torch.inference_mode(False):  # or it could not be used in training later
                self._objective = objective_of(self)


class FlatBatch(NamedTuple):
    objective: Objective  # for just these rows
    x: Tensor  # (rows, M, N)
    leading: tuple[int, ...]  # the shape that the rows had

    def restored(self, rows: Tensor) -> Tensor:
        return rows.reshape(self.leading + tuple(rows.shape[1:]))


def objective_of(problem: Problem) -> Objective:
    """For one waveform of each problem of its batch."""
    # The terms are built from a Problem, so this one import points against the layers' order.
    from nfunroll.terms.choice import build_objective

    if problem._objective is not None:
        return problem._objective
    base = None if is_learned(problem) else problem._base
    with own_precision(problem.device):
        return build_objective(problem, None if base is None else objective_of(base))


def arrivals_of(problem: Problem, pulse: int | None = None, to: str = "centres") -> Arrivals:
    """The way to its foci, which its terms and its starts share. `pulse` is as in `Arrivals`.

    Where the foci are spots, it may also lead `to` their `nodes` or their `aims`.
    """
    foci = foci_of(problem)
    key = pulse, "centres" if foci.spots is None else to
    if key in problem._to_foci:
        return problem._to_foci[key]
    places = foci.steerings if key[1] == "centres" else getattr(foci.spots, to)
    if is_traced() or is_learned(problem):
        return Arrivals(places, problem.samples, like(problem), pulse)
    with torch.inference_mode(False):
        problem._to_foci[key] = Arrivals(places, problem.samples, like(problem), pulse)
    return problem._to_foci[key]


def flatten(problem: Problem, x: Values, name: str = "x") -> FlatBatch:
    """Waveforms (…, M, N) as rows, with the objective that goes with them."""
    x, batch = checks.checked_waveforms(name, x, problem), problem.batch_shape
    if batch not in ((), (1,)) and x.shape[-3:-2] not in ((), (1,), batch):
        raise InputError(
            f"{name} has shape {tuple(x.shape)}, but the problem is a batch of {batch[0]}. "
            "Give one waveform, or one for each."
        )
    is_shared = x.shape[-3:-2] in ((), (1,))  # by all the problems of a batch
    leading = (*x.shape[:-3], *batch) if batch and is_shared else tuple(x.shape[:-2])
    rows = x.expand(*leading, -1, -1).reshape(-1, *x.shape[-2:])
    objective = objective_of(problem).repeated(len(rows) // math.prod(batch))
    if not is_traced() and not problem._is_checked and has_values(rows):
        for term in objective.terms:
            term.check(rows)
        problem._is_checked = True
    return FlatBatch(objective, rows, leading)


def varied(problem: Problem, **fields: Any) -> Problem:
    """With other values, already checked, for such as its target, its foci or its penalties."""
    other = copy.copy(problem)
    vars(other).update(fields, scene=None)
    checks.require_shapes(other)
    other._prepare(base=problem if fields.keys() <= {"target", "foci"} else None)
    return other


def moved_with_base(problem: Problem, device: torch.device) -> Problem:
    """`problem.to(device)`. One that is `varied` moves only what varies, after the first."""
    base = problem._base
    if base is None:
        return problem.to(device)
    if device not in base._elsewhere:
        base._elsewhere[device] = base.to(device)
    return varied(base._elsewhere[device], target=problem.target, foci=problem.foci)
