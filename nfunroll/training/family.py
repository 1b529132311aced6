"""Families of problems to train on. No labels are needed: the loss is the objective."""

import dataclasses
import itertools
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from nfunroll import _checks as check
from nfunroll._memory import CPU, GB
from nfunroll._problem_checks import checked_penalties
from nfunroll.errors import DesignWarning, InputError
from nfunroll.io.config import build_scene, problem_config, problem_options
from nfunroll.io.settings import require_data
from nfunroll.problem import Problem, backend_of, posed_by, with_target
from nfunroll.scene.scene import focused_power
from nfunroll.scene.targets import Focus, Sector
from nfunroll.specification import Penalty

_SCAN = 0.85  # the largest |sin(angle)| of a drawn focus
_KEPT_BYTES = 0.25 * GB  # of steering, past which a family keeps no further variant


@dataclass
class Family:
    """A problem's array, band and grid, with targets of its own kind drawn at random.

    Foci are drawn evenly in sin(angle) and in 1/range over the grid, and a one-cell sector
    moves to any cell. Any other target stays as it is, and only the starts change.

    Args:
        problem: a shipped name, a YAML file, or its settings.
        foci: the fewest and the most foci in a target.
        vary: for dotted keys of the problem, values to draw from, once for each batch.
        weight: how often it is drawn, beside other families.
        batch_size: in place of the data's, for a family that is cheap or dear.
        penalties: terms of your own, which every drawn problem gets.
    """

    problem: str | os.PathLike[str] | Mapping[str, Any]
    foci: Sequence[int] = (1, 3)
    vary: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    weight: float = 1.0
    batch_size: int | None = None
    penalties: Sequence[Penalty] = ()

    def __post_init__(self) -> None:
        self.problem = problem_config(self.problem)
        self.foci = [check.whole("foci", count) for count in check.interval("foci", self.foci)]
        self.weight = check.positive("a family's weight", self.weight)
        if self.batch_size is not None:
            self.batch_size = check.whole("batch_size", self.batch_size)
        if not isinstance(self.vary, Mapping) or not all(
            isinstance(values, list | tuple) and values for values in self.vary.values()
        ):
            raise InputError("vary must give a list for each key, as in {gamma: [0.3, 0.7]}.")
        require_data(self.vary, "a family's vary", resolved=True)
        self.penalties = checked_penalties(self.penalties)
        self._kept: dict[tuple[int, torch.dtype], Problem] = {}
        self._variants = []
        for values in itertools.product(*self.vary.values()):
            config = problem_config(self.problem, dict(zip(self.vary, values, strict=True)))
            self._variants.append((build_scene(config), problem_options(config)))

    def draw(
        self,
        count: int,
        seed: int | np.random.Generator = 0,
        precision: torch.dtype = torch.complex64,
    ) -> tuple[Problem, torch.Tensor]:
        """A batch of `count` problems, and a random start for each."""
        rng = np.random.default_rng(seed)
        base = self._base(int(rng.integers(len(self._variants))), precision)
        targets = [torch.atleast_2d(self._target(base, rng)) for _ in range(count)]
        problem = with_target(base, torch.stack(targets))
        return problem, backend_of(problem).random_phases(count, rng)

    def record(self) -> dict[str, Any]:
        """Its settings as plain values. Of a penalty, only the name and the weight."""
        settings = {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
        settings["penalties"] = [{"name": p.name, "weight": p.weight} for p in self.penalties]
        return problem_config(settings)

    def _base(self, variant: int, precision: torch.dtype) -> Problem:
        """A variant's own problem, whose steering and operators serve all that are drawn."""
        if (variant, precision) in self._kept:
            return self._kept[variant, precision]
        scene, options = self._variants[variant]
        with warnings.catch_warnings(action="ignore", category=DesignWarning):
            base = posed_by(scene, precision, CPU, options | {"penalties": self.penalties})
        entries = sum(math.prod(kept.steering.shape) for kept in self._kept.values())
        if entries * precision.itemsize < _KEPT_BYTES:
            self._kept[variant, precision] = base
        return base

    def _target(self, base: Problem, rng: np.random.Generator) -> torch.Tensor:
        scene = base.scene
        assert scene is not None
        parts, grid = scene.target if isinstance(scene.target, list) else [], scene.grid
        if parts and len(scene.foci) == len(parts):
            count = rng.integers(self.foci[0], self.foci[1] + 1)
            foci = [
                Focus(
                    _angle(grid.angles_deg, rng),
                    1 / rng.uniform(1 / grid.ranges_m.max(), 1 / grid.ranges_m.min()),
                    _angle(grid.elevations_deg, rng),
                )
                for _ in range(count)
            ]
            share = base.antennas * base.samples / len(foci)
            return share * focused_power(dataclasses.replace(scene, target=foci), base.steering)
        if len(parts) == 1 and isinstance(parts[0], Sector) and base.target.count_nonzero() == 1:
            return base.target.roll(int(rng.integers(len(grid))))
        return base.target


def _angle(axis: np.ndarray, rng: np.random.Generator) -> float:
    sines = np.sin(np.radians(axis))
    low, high = np.clip([sines.min(), sines.max()], -_SCAN, _SCAN)
    if low == high:
        low, high = sines.min(), sines.max()
    return math.degrees(math.asin(rng.uniform(low, high)))
