"""The record of a problem: its arguments as they were given, in a copy that no caller holds."""

import copy
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.hardware import find_device, find_precision
from nfunroll.errors import InputError
from nfunroll.problem.parts import Places
from nfunroll.problem.penalties import Link, Penalty, Quadratic
from nfunroll.scene.elements import ElementPattern
from nfunroll.scene.geometry import Array, Band, DefaultGrid, Grid
from nfunroll.scene.grids import default_grid, grid_from_axes
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import Focus, Null, Pattern, Region, Sector

SCENE_FIELDS = tuple(field.name for field in dataclasses.fields(Scene))
_OF_A_SCENE = (Scene, Array, Band, Grid, Focus, Sector, Region, Pattern, Null, ElementPattern)
_MUTABLE = (*_OF_A_SCENE, Link, Quadratic, Penalty)


@dataclass(frozen=True, eq=False)
class Given:
    """The arguments that a problem is derived from. Nothing in it changes once it is made.

    Attributes:
        arguments: those of `Problem` that were given. They win over what a scene supplies. A
            problem with no radar has `antennas` and `samples` in the place of its tensors.
        scene: it supplies the steering, the target, the lags, the foci and the nulls.
        members: for a batch, a scene for each problem, with its own target and nulls.
        grid_axes: the scene's grid as a YAML gave it, where an axis may follow the array.
        dtype, device: where they are None, they follow the steering.
    """

    arguments: Mapping[str, Any]
    scene: Scene | None = None
    members: tuple[Scene, ...] = ()
    grid_axes: Mapping[str, Any] | None = None
    dtype: torch.dtype | None = None
    device: torch.device | None = None

    @property
    def learns_positions(self) -> bool:
        positions = None if self.scene is None else self.scene.array.positions_m
        return getattr(positions, "requires_grad", False)

    def with_arguments(self, changes: Mapping[str, Any]) -> "Given":
        return replace(self, arguments={**self.arguments, **changes})

    def with_changes(self, changes: Mapping[str, Any]) -> "Given":
        """Change a scene's record: its fields, its options, its precision or its device.

        None puts an option back to its default.
        """
        fields = {name: value for name, value in changes.items() if name in SCENE_FIELDS}
        options = {**self.arguments, **{k: v for k, v in changes.items() if k not in fields}}
        dtype = find_precision(options.pop("precision", None) or self.dtype or "complex64")
        device = find_device(options.pop("device", None) or self.device or "cpu")
        options = {name: value for name, value in options.items() if value is not None}
        other = replace(self, arguments=options, dtype=dtype, device=device)
        other = other._with_scene(fields)
        if "doppler" in options and other.scene and other.scene.max_speed_mps is not None:
            raise InputError(
                "max_speed_mps and doppler say the same thing. Keep one, and set the other to null."
            )
        return other

    def _with_scene(self, changes: Mapping[str, Any]) -> "Given":
        """Change fields of the scene, check it again, and lay out any grid that is derived."""
        assert self.scene is not None
        axes = None if "grid" in changes else self.grid_axes
        scene = replace(self.scene, **changes)
        if not scene.has_values_on_cells:  # which belong to the grid that they came with
            if isinstance(scene.grid, DefaultGrid):
                scene.grid = default_grid(scene.foci, self.arguments.get("gamma"))
            elif axes is not None and _is_another_radar(scene, self.scene):
                scene.grid = grid_from_axes(axes, scene.array, scene.band)
        return replace(self, scene=scene, grid_axes=axes)


def _is_another_radar(scene: Scene, before: Scene) -> bool:
    """Tell whether a grid that follows the array and the band must be laid out again.

    Antennas that are only moved keep their grid, so that the objective stays a smooth function of
    their positions, and its gradient is the true one.
    """
    is_only_moved = scene.array.positions_m is not None and len(scene.array) == len(before.array)
    return scene.band != before.band or not (scene.array is before.array or is_only_moved)


def private_copy(value: Any, detach: bool = False) -> Any:
    """Copy an argument deeply, so that its owner cannot change a problem afterwards.

    A tensor that is being learned stays shared, since its optimiser must reach the problem, unless
    `detach` asks for its present values.
    """
    if isinstance(value, Tensor):
        return value if value.requires_grad and not detach else _cloned(value.detach())
    if isinstance(value, np.ndarray):
        return _copied(value)
    if isinstance(value, _MUTABLE):
        other = copy.copy(value)
        vars(other).update(private_copy(vars(value), detach))
        return other
    if isinstance(value, Mapping):
        return {name: private_copy(item, detach) for name, item in value.items()}
    if isinstance(value, list | tuple) and not isinstance(value, Places):
        items = [private_copy(item, detach) for item in value]
        return items if isinstance(value, list) else tuple(items)
    is_another_librarys_array = hasattr(value, "__array__") and not np.isscalar(value)
    return np.array(value) if is_another_librarys_array else value


def _cloned(values: Tensor) -> Tensor:
    """Copy a tensor. Wideband steering gets its cells innermost, as it will be stored."""
    with torch.inference_mode(False):
        if values.ndim == 3 and values.is_complex():
            return values.mT.clone(memory_format=torch.contiguous_format).mT
        return values.clone()


def _copied(values: np.ndarray) -> np.ndarray:
    """Copy a NumPy array in the same way."""
    if values.ndim == 3 and np.iscomplexobj(values):
        return values.swapaxes(1, 2).copy().swapaxes(1, 2)
    return values.copy()
