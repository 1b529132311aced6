"""A batch of design problems that share their steering, and its objective."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from nfunroll import _checks as check
from nfunroll._hardware import find_device, find_precision
from nfunroll._memory import block_bytes, keep_heap, require_memory, steering_room
from nfunroll._problem_checks import (
    checked_gamma,
    checked_steering,
    checked_stop_bands,
    own_copy,
    require_shapes,
)
from nfunroll.errors import InputError, warn
from nfunroll.operators.beam import Beam
from nfunroll.operators.choice import choose_beam, choose_sidelobes
from nfunroll.operators.objective import Objective
from nfunroll.operators.stop_bands import StopBands, in_bands
from nfunroll.scene.advice import concerns
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import DelaySteering

SCENE_OPTIONS = ("gamma", "scaling", "phase_levels", "sidelobe_norm", "stop_weight")


class Problem:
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

    >>> import numpy as np
    >>> problem = Problem(np.ones((1, 1)), [0], np.ones(3), gamma=0, scaling="paper")
    >>> round(float(problem.objective([[1, 1, -1]])), 6)  # 2N times two sidelobes of 1
    12.0
    """

    def __init__(
        self,
        steering: Any,
        target: Any,
        lag_weights: Any,
        gamma: float | Tensor = 0.5,
        scaling: str = "normalized",
        *,
        cell_weights: Any = None,
        phase_levels: int | None = None,
        sidelobe_norm: str = "integrated",
        stop_bands: Sequence[tuple[float, float]] = (),
        stop_weight: float = 20.0,
        memory_gb: float | None = None,
    ) -> None:
        self.scene: Scene | None = None
        self.scaling = check.choice("scaling", scaling, ("normalized", "paper"))
        self.sidelobe_norm = check.choice("sidelobe_norm", sidelobe_norm, ("integrated", "peak"))
        self.phase_levels = _optional(check.whole, "phase_levels", phase_levels, 2)
        self.memory_gb = _optional(check.positive, "memory_gb", memory_gb)
        self.stop_weight = check.positive("stop_weight", stop_weight)
        self.gamma = checked_gamma(gamma)
        self.steering = checked_steering(steering)
        self.target = own_copy("target", target)
        self.lag_weights = own_copy("lag_weights", lag_weights)
        self.cell_weights = _optional(own_copy, "cell_weights", cell_weights)
        require_shapes(self.steering.shape, self.target, self.lag_weights, self.cell_weights)
        self.stop_bands = checked_stop_bands(stop_bands, self.samples)
        self._inspect_values()
        self._cached: Objective | None = None
        self.steering = self._stored(self.steering)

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
        check.keys("Problem.from_scene", options, (*SCENE_OPTIONS, "memory_gb"))
        dtype, device = find_precision(precision), find_device(device)
        problem = cls(
            scene.grid_steering(dtype).to(device, dtype),
            scene.target_power(),
            scene.lag_weights(),
            cell_weights=scene.weights_on_cells(),
            stop_bands=scene.stop_bands(),
            **options,
        )
        problem.scene = scene
        if problem._uses_beam:
            for concern in concerns(scene):
                warn(concern)
        return problem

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

    def __repr__(self) -> str:
        return (
            f"Problem(antennas={self.antennas}, samples={self.samples}, cells={self.cells}, "
            f"batch={self.batch_shape}, gamma={self.gamma}, {self.dtype}, {self.device})"
        )

    def to(self, device: str | torch.device) -> "Problem":
        """The same problem on another device."""
        moved = copy.copy(self)
        moved.steering, moved._cached = self.steering.to(find_device(device), self.dtype), None
        return moved

    def objective(self, x: Any) -> Tensor:
        """The objective of waveforms (…, M, N), as a tensor of shape (…)."""
        objective, flat, leading = self._flatten(x)
        return objective.value(flat).reshape(leading)

    def beampattern(self, x: Any) -> Tensor:
        """The power P that waveforms (…, M, N) put in each bin and cell: (…, N, K)."""
        x = self._waveform("x", x)
        power = self._beam(self._by_bin(), plain=True).pattern(x.reshape(-1, *x.shape[-2:]))
        return power.reshape(*x.shape[:-2], self.samples, self.cells)

    # What follows is shared with the solvers and the metrics, and is not public.

    def _flatten(self, x: Any, name: str = "x") -> tuple[Objective, Tensor, tuple[int, ...]]:
        """Waveforms as a flat batch, the objective for that batch, and their leading shape."""
        x = self._waveform(name, x)
        try:
            leading = tuple(torch.broadcast_shapes(x.shape[:-2], self.batch_shape))
        except RuntimeError:
            raise InputError(
                f"{name} has shape {tuple(x.shape)}, but the problem is a batch of "
                f"{self.batch_shape[0]}. Give one waveform, or one for each."
            ) from None
        flat = x.expand(*leading, -1, -1).reshape(-1, *x.shape[-2:])
        return self._objective().repeated(len(flat) // math.prod(self.batch_shape)), flat, leading

    def _waveform(self, name: str, x: Any) -> Tensor:
        # Tensors are not read here, so that a model's forward pass never waits for the device.
        x = x if isinstance(x, Tensor) else check.tensor(name, x)
        expected = (self.antennas, self.samples)
        if x.shape[-2:] != expected or x.numel() == 0:
            mend = " Transpose it." if x.shape[-2:] == expected[::-1] else ""
            raise InputError(
                f"{name} must have shape (…, antennas, samples) = (…, {self.antennas}, "
                f"{self.samples}), not {tuple(x.shape)}.{mend}"
            )
        return x.to(self.device, self.dtype).resolve_conj()

    def _objective(self) -> Objective:
        """The operators. They are kept, unless a gradient flows through them."""
        if self._is_differentiable():
            return self._build()
        if self._cached is None:
            with torch.inference_mode(False):  # or they could not be used in training later
                self._cached = self._build()
        return self._cached

    def _is_differentiable(self) -> bool:
        inputs = (self.steering, self.target, self.lag_weights, self.cell_weights, self.gamma)
        return any(getattr(value, "requires_grad", False) for value in inputs)

    def _build(self) -> Objective:
        keep_heap()
        target, weights = self._by_bin(), self._real(self.lag_weights)
        squares = weights.square()
        antennas, samples = self.antennas, self.samples
        terms = 2 * antennas**2 * torch.arange(samples, 0, -1, device=self.device)
        random_wisl = squares[1:] @ terms[1:].to(squares)
        random_wisl = _or_one(random_wisl + squares[0] * (antennas * (antennas - 1) * samples))
        one = torch.ones_like(random_wisl)
        if self.scaling == "paper":
            beam_scale, sidelobe_scale = one.expand(target.shape[1]), 2 * samples * one
        else:
            beam_scale, sidelobe_scale = 1 / _or_one(self._energy(target)), 1 / random_wisl
        sidelobes = choose_sidelobes(
            weights, antennas, self._lags, self._uniform, self.memory_gb, self._uses_beam
        )
        return Objective(
            beam=self._beam(target, self._is_differentiable()) if self._uses_beam else None,
            sidelobes=sidelobes if self._uses_sidelobes else None,
            stop_bands=StopBands(self.stop_bands, antennas, weights) if self.stop_bands else None,
            gamma=self._real(self.gamma).reshape(1),
            beam_scale=beam_scale,
            sidelobe_scale=sidelobe_scale,
            stop_scale=self.stop_weight * sidelobe_scale * random_wisl,
            paper_unit=2 * samples / sidelobe_scale,
            order=math.inf if self.sidelobe_norm == "peak" else 2,
        )

    def _beam(self, target: Tensor, plain: bool) -> Beam:
        weights = None if self.cell_weights is None else self._real(self.cell_weights)
        return choose_beam(self.steering, target, weights, self.memory_gb, plain)

    def _by_bin(self) -> Tensor:
        """The target as (N or 1, B or 1, K), without the stop bands."""
        target = self.target.reshape(-1, *torch.atleast_2d(self.target).shape[-2:])
        target = self._real(target[:, :1] if self._flat_target else target).transpose(0, 1)
        if self.stop_bands:
            target = target * self._real(~in_bands(self.stop_bands, self.samples))[:, None, None]
        return target.contiguous()

    def _energy(self, target: Tensor) -> Tensor:
        """Σ w·P̂² of each problem."""
        squares = target.square()
        if self.cell_weights is not None:
            squares = squares * self._real(self.cell_weights)
        return squares.sum(-1).T.contiguous().mean(-1) * self.samples

    def _real(self, value: Any) -> Tensor:
        if not isinstance(value, Tensor):
            value = torch.as_tensor(value, dtype=torch.float64)
        return value.to(self.device, self.dtype.to_real())

    def _stored(self, steering: Tensor | DelaySteering) -> Tensor | DelaySteering:
        """Wideband steering, whole and with cells innermost, which is twice as fast, if it fits."""
        size = math.prod(steering.shape) * self.dtype.itemsize
        room = steering_room(self.device, self.memory_gb)
        if isinstance(steering, DelaySteering):
            return steering.dense() if size <= room else steering
        movable = steering.ndim == 3 and not steering.requires_grad and 2 * size <= room
        return steering.mT.contiguous().mT if movable else steering

    def _require_memory(self, what: str, rows: int, per_row: float) -> None:
        """Refuse work on `rows` waveforms that each hold `per_row` complex numbers of state."""
        antennas, samples, cells = self.antennas, self.samples, self.cells
        held: float = math.prod(self.steering.shape) if isinstance(self.steering, Tensor) else 0
        held += 6 * cells * antennas + 1.5 * self.target.numel()
        per_row += 3 * cells + (24 if self.stop_bands else 0) * antennas * samples
        if self._uses_sidelobes and not (self._uniform and self.sidelobe_norm == "integrated"):
            per_row += len(self._lags) * antennas * (5 * antennas + min(2 * samples, 200))
        needed = (held + rows * per_row) * self.dtype.itemsize
        needed += 4 * block_bytes(self.device, self.memory_gb)
        mend = "Use fewer starts, antennas, samples or cells."
        require_memory(what, needed, self.device, self.memory_gb, mend)

    def _inspect_values(self) -> None:
        """Read once, on the host, all that decides which operators the iterations use."""
        gamma = self.gamma if isinstance(self.gamma, float) else None
        self._uses_beam, self._uses_sidelobes = gamma != 0, gamma != 1
        weights, target = self.lag_weights, self.target
        self._lags, self._uniform = list(range(self.samples)), False
        if _is_constant(weights):
            self._lags = weights.nonzero().flatten().tolist() or [0]
            self._uniform = bool((weights == weights[0]).all())
        self._flat_target = (
            target.ndim > 1 and _is_constant(target) and bool((target == target[..., :1, :]).all())
        )
        if self.scaling == "paper" or self.device.type == "meta":
            return
        if self._uses_beam and check.has_values(energy := self._energy(self._by_bin().detach())):
            if not energy.isfinite().all():
                raise InputError(f"target is too large to square in {self.dtype}. Scale it down.")
            if not energy.all():
                raise InputError(
                    "target is all zero on the cells and bins that count, so the mismatch cannot "
                    "be normalized. Give it a focus, or use gamma=0 or scaling=paper."
                )
        counted = weights if self.antennas > 1 else weights[1:]
        if self._uses_sidelobes and check.has_values(counted) and not counted.any():
            raise InputError(
                "lag_weights weigh no sidelobe, so WISL cannot be normalized. "
                "Give some lag above 0 a weight, or use gamma=1 or scaling=paper."
            )


def _optional(checked: Any, name: str, value: Any, *limits: int) -> Any:
    return None if value is None else checked(name, value, *limits)


def _is_constant(tensor: Tensor) -> bool:
    return check.has_values(tensor) and not tensor.requires_grad


def _or_one(scale: Tensor) -> Tensor:
    """A term that cannot be scaled has weight 0, so any finite scale will do."""
    return torch.where(scale > 0, scale, 1).reshape(-1)
