"""`Problem`, the frozen record of a design task, and the functions that derive one from another."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.hardware import find_device, find_precision
from nfunroll._support.memory import CPU
from nfunroll._support.tracing import full_precision, on_the_host
from nfunroll._support.types import Values
from nfunroll.errors import InputError
from nfunroll.operators.choice import stored_steering
from nfunroll.problem import checks
from nfunroll.problem.concerns import warn_of_concerns
from nfunroll.problem.feasibility import require_feasible_problem, require_feasible_scene
from nfunroll.problem.from_scene import arguments_from_members, arguments_from_scene
from nfunroll.problem.given import SCENE_FIELDS, Given, private_copy
from nfunroll.problem.keys import declared_by, key, one_of, optional, plain
from nfunroll.problem.parts import Foci, Places
from nfunroll.problem.penalties import AnyPenalty
from nfunroll.problem.requirements import checked_requirements
from nfunroll.problem.tensors import grid_beam, is_learned
from nfunroll.scene.geometry import Band
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import DelaySteering, Steering


class FrozenError(InputError, AttributeError):
    """A key of a finished `Problem` was assigned to or deleted."""


class Problem:
    """A waveform design problem: match a beampattern with low sidelobes, under |x| = 1.

    The waveform x is (M, N), for M antennas and N samples. Precision and device follow `steering`.
    A problem copies its arguments, except for tensors that require a gradient, which it shares. A
    problem is frozen: `replace` returns a changed one.

    Args:
        steering: steering vectors of unit norm to K grid cells: (K, M), or (N, K, M) with one set
            for each frequency bin.
        target: the desired power: (K,), (N, K), or (B, N, K) for a batch. N may be 1.
        lag_weights: the sidelobe weights ω for lags 0…N−1. Lags with a weight form the zone.
        gamma: the weight of the beampattern error, from 0 to 1. The sidelobes get 1 − γ. With (B,)
            values, the problem is a batch.
        scaling: `normalized`, where a random waveform scores about 1, or `paper`.
        cell_weights: (K,), the weight of each cell's squared error.
        phase_levels: L, to restrict every sample to the L-th roots of unity.
        sidelobe_norm: `integrated`, or `peak` for the largest weighted sidelobe.
        stop_bands: [(from, to), …] in cycles per sample, within ±0.5. The target is 0 there.
        stop_weight: the weight of the power in the stop bands.
        memory_gb: a memory budget for the tensors of a solve.
        penalties: further terms, each a `Link`, a `Quadratic` or a `Penalty`.
        similar_to: a reference waveform of modulus 1, (M, N) or (B, M, N).
        similarity: the largest distance of any sample from the reference, from 0 to 2.
        correlation: `aperiodic` for one pulse, or `periodic` for a code that repeats.
        doppler: the largest Doppler shift to design for, in cycles over the waveform.
        max_speed_mps: the largest radial speed to design for. It needs `from_scene`.
        sidelobes_of: `antennas` for the transmitted sequences, or `foci` for the signals that
            arrive at the foci.
        max_range_m: the farthest target that `require` covers, for a periodic code with
            `sidelobes_of="antennas"`. It needs `from_scene`.
        match: fit the target in `each_bin` or as a `band_mean`, or only the gain at the `foci`.
        foci: steering vectors to the foci: (F, M), (N, F, M) or (B, N, F, M). N may be 1.
        nulls: steering vectors to points that should get no power, in the shapes of `foci`.
        null_weight: the weight of the mean power in the nulls, relative to a perfect focus.
        require: limits on any of `sidelobes_db`, `outside_db`, `null_db`, `stop_band_db`,
            `stop_band_peak_db`, `gain`, `envelope_db`, `out_of_band_db` and `out_of_band_peak_db`.
            The solver treats them as constraints, and minimises the remaining terms.
        tolerances: each antenna's rms errors `gain_db`, `phase_deg` and `delay_s`, its chance to
            have `failed`, and the `share` of such arrays that must meet the requirements.
        chains: for hybrid beamforming, the number of RF chains, or a list of each antenna's chain.
            `phase_levels` then applies to the chains' codes.
        shifter_levels: the number of phases that each antenna's phase shifter can take.
        bin_order: the order of the N frequency bins in the tensors above: `fft`, which is the
            default, or `rising`.

    Examples:
        >>> import numpy as np
        >>> problem = Problem(np.ones((1, 1)), [0], np.ones(3), gamma=0, scaling="paper")
        >>> round(float(problem.objective([[1, 1, -1]])), 6)  # 2N times two sidelobes of 1
        12.0
    """

    # Each key is checked in this order, and its check may read the keys above it.
    steering: Steering = key(plain(checks.checked_steering), source="scene")
    lag_weights: Tensor = key(checks.checked_lag_weights, source="scene")
    target: Tensor = key(checks.checked_target, source="scene")
    gamma: float | Tensor = key(plain(checks.checked_gamma), 0.5)
    scaling: str = key(one_of("normalized", "paper"), "normalized")
    cell_weights: Tensor | None = key(optional(checks.checked_cell_weights), source="scene")
    phase_levels: int | None = key(optional(plain(check.whole, 2)))
    sidelobe_norm: str = key(one_of("integrated", "peak"), "integrated")
    stop_bands: list[tuple[float, float]] = key(checks.checked_stop_bands, (), source="scene")
    stop_weight: float = key(plain(check.positive), 20.0)
    memory_gb: float | None = key(optional(plain(check.positive)), source="run")
    penalties: list[AnyPenalty] = key(plain(checks.checked_penalties), (), source="run")
    similar_to: Tensor | None = key(optional(checks.checked_reference))
    similarity: float | None = key(optional(plain(check.number, 0, 2)))
    correlation: str = key(one_of("aperiodic", "periodic"), "aperiodic")
    doppler: float = key(checks.checked_doppler, 0.0)
    sidelobes_of: str = key(one_of("antennas", "foci"), "antennas")
    max_range_m: float | None = key(optional(checks.checked_max_range))
    match: str = key(one_of("each_bin", "band_mean", "foci"), "each_bin")
    foci: Foci | None = key(optional(checks.checked_foci), source="scene")
    nulls: Places | None = key(optional(checks.checked_places), source="scene")
    null_weight: float = key(plain(check.positive), 20.0)
    require: dict[str, float] = key(checked_requirements)
    tolerances: dict[str, float] = key(plain(checks.checked_tolerances))
    chains: list[int] | None = key(optional(checks.checked_chains))
    shifter_levels: int | None = key(optional(checks.checked_shifters))
    _prepared: Any  # the terms' `Prepared`, which is set last and freezes the problem

    def __init__(
        self,
        steering: Values | DelaySteering,
        target: Values,
        lag_weights: Values,
        gamma: float | Values = 0.5,
        scaling: str = "normalized",
        *,
        max_speed_mps: float | None = None,
        bin_order: str | None = None,
        **keys: Any,
    ) -> None:
        if max_speed_mps is not None:
            raise InputError(
                "max_speed_mps needs a carrier and a bandwidth. Give them in a band (a Scene, in "
                "Python), or give doppler, in cycles over the waveform."
            )
        check.keys("Problem", keys, KEYS)
        tensors = {"steering": steering, "target": target, "lag_weights": lag_weights}
        given = checks.with_bins_in_order(tensors | keys, bin_order)
        self._build(Given(private_copy(given | {"gamma": gamma, "scaling": scaling})))
        warn_of_concerns(self, None)

    @classmethod
    def from_scene(
        cls,
        scene: Scene,
        *,
        precision: str | torch.dtype = "complex64",
        device: str | torch.device = "cpu",
        **options: Any,
    ) -> Problem:
        """Build the problem that a scene poses.

        Args:
            scene: the array, the band, the grid and what is wanted there.
            precision: `complex64` or `complex128`.
            device: where the problem's tensors live and are solved.
            options: the keys above that a scene does not supply, such as `gamma` and `require`.

        Raises:
            InputError: for an unknown key, an impossible value, or a problem that is too large.
        """
        if not isinstance(scene, Scene):
            raise InputError(f"Problem.from_scene needs an nfunroll.Scene, not {scene!r:.60}.")
        return problem_of_scene(scene, precision, device, options, kind=cls)

    @classmethod
    @on_the_host()
    def from_penalties(
        cls, penalties: Sequence[AnyPenalty], antennas: int, samples: int = 1, **options: Any
    ) -> Problem:
        """Build a problem that has no radar: the weighted sum of `penalties`, over |x| = 1.

        Args:
            penalties: its terms, each a `Link`, a `Quadratic` or a `Penalty`.
            antennas, samples: the shape (M, N) of x.
            options: `phase_levels`, `similar_to`, `similarity` and `memory_gb`; and `precision`
                and `device`, which by default follow the terms' data.

        Examples:
            >>> from nfunroll import Quadratic
            >>> Problem.from_penalties([Quadratic(torch.eye(8).expand(5, 8, 8))], 8).batch_shape
            (5,)
        """
        size = {"penalties": penalties, "antennas": antennas, "samples": samples}
        return built(_without_radar(Given({}), private_copy(size | options)), kind=cls)

    @on_the_host()
    def replace(self, **changes: Any) -> Problem:
        """Return the same problem but for `changes`, which are named as its arguments were.

        For one from a scene or a YAML file, they are the fields of `Scene` and the options of
        `from_scene`. For one of tensors they are the arguments above, and for one with no radar
        those of `from_penalties`. All that was derived from them, such as a default grid or each
        antenna's chain, is derived again.

        Examples:
            >>> from nfunroll import Penalty, load_problem
            >>> steps = Penalty(lambda x: x.diff().abs().square().mean((1, 2)), name="steps")
            >>> load_problem("pmcw").replace(lags=[(0, 16)], penalties=[steps]).correlation
            'periodic'
        """
        given, changes = self._given, private_copy(changes)
        if not self.has_radar:
            given = _without_radar(given, changes)
        elif scene_of(self) is None:
            check.keys("a problem of tensors", changes, (*KEYS, "bin_order"))
            order = changes.pop("bin_order", None)
            changes = checks.with_bins_in_order(changes, order)
            given = given.with_arguments(changes)
            if "steering" in changes:
                given = dataclasses.replace(given, dtype=None, device=None)
        else:
            known = [*SCENE_FIELDS, *_OPTIONS, "precision", "device"]
            check.keys("a problem from a scene", changes, known)
            if "doppler" in changes or "max_speed_mps" in changes:  # one takes the other's place
                changes = {"doppler": None, "max_speed_mps": None} | changes
            given = given.with_changes(changes)
        problem = built(given, kind=type(self))
        warn_of_concerns(problem, scene_of(problem))
        return problem

    @cached_property
    def scene(self) -> Scene | None:
        """A copy of the scene that it was made from, which may be changed and used for another."""
        return private_copy(scene_of(self))

    @property
    def oversampling(self) -> float:
        """The sample rate over the bandwidth, which is 1 without a band."""
        band = band_of(self)
        return 1.0 if band is None else band.rate_hz / band.bandwidth_hz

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
        """The shape (B,) for a batch of targets, of γ or of data, and () for one problem."""
        return tuple(self.target.shape[:-2])

    @property
    def dtype(self) -> torch.dtype:
        return self.steering.dtype

    @property
    def device(self) -> torch.device:
        return self.steering.device

    @property
    def has_radar(self) -> bool:
        """Whether it has a beampattern and sidelobes, as one from `from_penalties` has not."""
        return "antennas" not in self._given.arguments

    @property
    def is_pulse(self) -> bool:
        """Whether it is sent once, and is no code that repeats."""
        return self.correlation == "aperiodic"

    def __setattr__(self, name: str, value: object) -> None:
        self._require_changeable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._require_changeable(name)
        super().__delattr__(name)

    def _require_changeable(self, name: str) -> None:
        if name in _FROZEN and hasattr(self, "_prepared"):
            raise FrozenError(
                f"a Problem is frozen, so its {name} cannot be changed in place. Use "
                f"problem = problem.replace({'…' if name == 'scene' else name + '=…'})."
            )

    def __repr__(self) -> str:
        radar = f"cells={self.cells}, gamma={self.gamma}, " * self.has_radar
        added = f"penalties={[p.name for p in self.penalties]}, " * bool(self.penalties)
        return (
            f"Problem(antennas={self.antennas}, samples={self.samples}, {radar}{added}"
            f"batch={self.batch_shape}, {self.dtype}, {self.device})"
        )

    def to(self, device: str | torch.device) -> Problem:
        """Return the same problem on another device, where it stores its steering if it can."""
        given = dataclasses.replace(self._given, device=find_device(device))
        return built(given, self._scene_arguments, reuse_from=self, kind=type(self))

    def objective(self, x: Values) -> Tensor:
        """Return the objective of waveforms (…, M, N), as a tensor of shape (…)."""
        return self._prepared.value(self, x)

    def value_and_gradient(self, x: Values) -> tuple[Tensor, Tensor]:
        """Return the objective (…) of waveforms (…, M, N), and its gradient (…, M, N), in one pass.

        The gradient is ∂/∂Re x + j·∂/∂Im x, as autograd gives it, but comes from the solvers' own
        operators. It is differentiable in turn. That with respect to the phases of a unimodular x
        is `(x.conj() * gradient).imag`.
        """
        return self._prepared.value_and_gradient(self, x)

    def beampattern(self, x: Values) -> Tensor:
        """Return the power P that waveforms (…, M, N) put in each bin and cell, as (…, N, K)."""
        if not self.has_radar:
            raise InputError("this problem has no radar, and so no beampattern.")
        with full_precision(self.device):
            x = checks.checked_waveforms("x", x, self)
            power = grid_beam(self).pattern(x.reshape(-1, *x.shape[-2:]))
            return power.reshape(*x.shape[:-2], self.samples, self.cells)

    def _build(
        self,
        given: Given,
        scene_arguments: dict[str, Any] | None = None,
        reuse_from: Problem | None = None,
        is_known: bool = False,
    ) -> None:
        """Derive the whole problem from its record. Every problem is made here.

        Args:
            scene_arguments: what the record's scenes supply, where that is known already.
            reuse_from: a problem of the same size, from which this one takes each key that has not
                changed, and its operators too if only the target, the foci or the penalties have.
            is_known: whether it has been solved before, so that no limit but the memory's applies.
        """
        # The terms are built from a Problem, and its `objective` evaluates them. So this one import
        # points against the order of the packages.
        from nfunroll.terms.prepared import Prepared

        if scene_arguments is None:
            if given.scene is not None:
                require_feasible_scene(given.scene, given.arguments, is_known)
            scene_arguments = arguments_from_scene(given)
        self._given, self._scene_arguments = given, scene_arguments
        self._arguments = _DEFAULTS | scene_arguments | dict(given.arguments)
        changed = set(KEYS) if reuse_from is None else self._changes_from(reuse_from)
        for name, declared in KEYS.items():
            if name in changed or (name == "target" and changed & _MAKE_A_BATCH):
                setattr(self, name, declared.check(name, self._arguments[name], self))
            else:
                setattr(self, name, getattr(reuse_from, name))
        if "steering" in changed:
            there = self.steering.to(given.device or self.device, given.dtype or self.dtype)
            self.steering = self._stored(there)
        self.target = checks.batched_target(self)
        if reuse_from is None:
            checks.require_whole_similarity(self)
            checks.require_foci(self)
            if self.max_range_m and given.scene is None:
                raise InputError("max_range_m needs a band to turn it into a delay. Use a scene.")
            checks.require_free_phases(self)
            require_feasible_problem(self, is_known, has_scene=given.scene is not None)
            with full_precision(self.device):
                checks.require_scales(self)
        self._prepared = Prepared(reuse_from if changed and changed <= _OF_AN_INSTANCE else None)
        self._prepared.keep_objective(self)

    def _changes_from(self, other: Problem) -> set[str]:
        changed = {name for name in KEYS if self._arguments[name] is not other._arguments[name]}
        return changed if self._given.device in (None, other.device) else changed | {"steering"}

    def _stored(self, steering: Steering) -> Steering:
        """Store the grid's steering, unless the iterations match the foci and never read it."""
        return steering if self.match == "foci" else stored_steering(steering, self.memory_gb)


KEYS = declared_by(Problem)
SETTINGS = tuple(name for name, declared in KEYS.items() if declared.source == "setting")
_OPTIONS = tuple(name for name, declared in KEYS.items() if declared.source != "scene")
_FROZEN = frozenset({*KEYS, *SCENE_FIELDS, "scene", "precision"})
_MAKE_A_BATCH = {"gamma", "penalties", "similar_to"}
_OF_AN_INSTANCE = {"target", "foci", "penalties"}  # which leave the operators as they are
WITHOUT_RADAR = ("antennas", "samples", "phase_levels", "similar_to", "similarity")
_DEFAULTS = {name: declared.default for name, declared in KEYS.items()}


def built(
    given: Given,
    scene_arguments: dict[str, Any] | None = None,
    reuse_from: Problem | None = None,
    is_known: bool = False,
    kind: type[Problem] = Problem,
) -> Problem:
    """Make the problem of a record, with no warnings. `Problem._build` has the arguments."""
    problem = kind.__new__(kind)
    with full_precision(given.device or CPU):
        problem._build(given, scene_arguments, reuse_from, is_known)
    return problem


def _without_radar(given: Given, changes: dict[str, Any]) -> Given:
    """Change the record of a problem that has no radar."""
    known = ("penalties", *WITHOUT_RADAR, "memory_gb", "precision", "device")
    check.keys("a problem with no radar", changes, known)
    precision, device = (changes.pop(name, None) for name in ("precision", "device"))
    given = given.with_arguments(changes)
    if not given.arguments["penalties"]:
        raise InputError("a problem with no radar needs at least one of its penalties. Add one.")
    dtype = given.dtype if precision is None else find_precision(precision)
    device = given.device if device is None else find_device(device)
    return dataclasses.replace(given, dtype=dtype, device=device)


def given_of(problem: Problem) -> Given:
    return problem._given


def scene_of(problem: Problem | None) -> Scene | None:
    """Return the problem's own scene, which must not be changed, if one scene describes it all."""
    if problem is None:
        return None
    given = problem._given
    is_overruled = any(name not in _OPTIONS for name in given.arguments)
    return None if given.members or is_overruled else given.scene


def member_scene(problem: Problem, index: int) -> Scene | None:
    """Return the scene of one problem of a batch, which may be that of them all."""
    members = problem._given.members
    return members[index % len(members)] if members else scene_of(problem)


def prepared_of(problem: Problem) -> Any:
    """Return what the terms have prepared from the problem."""
    return problem._prepared


def band_of(problem: Problem | None) -> Band | None:
    """Return the band, which a batch of scenes has too."""
    scene = None if problem is None else problem._given.scene
    return None if scene is None else scene.band


@on_the_host()
def problem_of_scene(
    scene: Scene,
    precision: str | torch.dtype,
    device: str | torch.device,
    options: Mapping[str, Any],
    grid_axes: Mapping[str, Any] | None = None,
    kind: type[Problem] = Problem,
) -> Problem:
    """Build a problem as `Problem.from_scene` does, and keep the axes that laid out its grid."""
    options = check.keys("Problem.from_scene", options, (*_OPTIONS, "max_speed_mps", "nulls"))
    given = Given({}, private_copy(scene), grid_axes=private_copy(grid_axes))
    changes = private_copy(options) | {"precision": precision, "device": device}
    problem = built(given.with_changes(changes), kind=kind)
    warn_of_concerns(problem, scene_of(problem))
    return problem


def varied(problem: Problem, **arguments: Any) -> Problem:
    """Return the problem with other arguments of the same size, quickly and with no warnings."""
    given = problem._given.with_arguments(arguments)
    return built(given, problem._scene_arguments, reuse_from=problem)


def with_prepared(problem: Problem, prepared: Any, **settings: Any) -> Problem:
    """Return the problem with other plain settings, for which the caller has prepared the terms."""
    other = copy.copy(problem)
    given, arguments = problem._given.with_arguments(settings), problem._arguments | settings
    vars(other).update(settings, _given=given, _arguments=arguments, _prepared=prepared)
    return other


def batch_of(base: Problem, scenes: Sequence[Scene]) -> Problem:
    """Return a batch of scenes that differ from that of `base` in their targets and nulls alone."""
    given = dataclasses.replace(base._given, members=tuple(scenes))
    of_members = arguments_from_members(scenes, base.steering, base.match)
    return built(given, base._scene_arguments | of_members, reuse_from=base)


def repeated(problem: Problem, count: int) -> Problem:
    """Return a batch that holds one problem so many times."""
    if (scene := scene_of(problem)) is None:
        return varied(problem, target=torch.atleast_2d(problem.target).expand(count, -1, -1))
    return batch_of(problem, [scene] * count)


def moved_beside(problem: Problem, base: Problem) -> Problem:
    """Return the problem on the device of `base`, from which it takes all that the two share."""
    given = dataclasses.replace(problem._given, device=base.device)
    return built(given, problem._scene_arguments, reuse_from=base)


def snapshot(problem: Problem) -> Problem:
    """Return the problem with the present values of whatever is being learned in it."""
    given = problem._given
    if not (is_learned(problem) or given.learns_positions):
        return problem
    return built(Given(**private_copy(vars(given), detach=True)), is_known=True)


def in_precision(
    problem: Problem, dtype: torch.dtype, device: torch.device | None = None
) -> Problem:
    """Return the problem derived again in that precision, and on that device if one is given."""
    device = device or problem.device
    if (dtype, device) == (problem.dtype, problem.device):
        return problem
    given = dataclasses.replace(problem._given, dtype=dtype, device=device)
    return built(given, is_known=True)
