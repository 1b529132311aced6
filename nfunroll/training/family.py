"""Families of problems to train on. No labels are needed: the loss is the objective."""

import copy
import dataclasses
import itertools
import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from nfunroll._support import checks as check
from nfunroll._support import limits
from nfunroll._support.memory import CPU, GB, require_memory
from nfunroll.errors import DesignWarning, InputError, call_users_code
from nfunroll.io.config import problem_config
from nfunroll.io.settings import require_data
from nfunroll.problem import (
    Problem,
    batch_of,
    repeated,
    scene_of,
    varied,
)
from nfunroll.problem.checks import checked_penalties
from nfunroll.problem.given import private_copy
from nfunroll.problem.penalties import AnyPenalty
from nfunroll.problem.traits import knows_its_places
from nfunroll.scene.scene import is_foci_alone
from nfunroll.scene.targets import Sector
from nfunroll.starts.random import random_starts
from nfunroll.terms.prepared import objective_of
from nfunroll.training.random_penalties import PARTS, DrawPenalties, Penalties, random_penalty
from nfunroll.training.scenes import drawn_foci, drawn_scene
from nfunroll.training.variants import checked_source, fingerprint, penalty_record, variant_builder

_KEPT_BYTES = 0.25 * GB  # of steering, past which a family keeps no further variant


@dataclass
class Family:
    """A distribution of training problems: one radar, with random targets and random data.

    Foci are drawn evenly in sin(angle) and in 1/range over the grid. Sectors and nulls keep their
    width and move in angle, and a null that is behind a focus stays behind it. A pattern stays as
    it is, and only the starts change. A link or a quadratic that its config draws at random, as in
    `isac` and `uqp`, is drawn anew for each problem.

    Args:
        problem: a shipped name, a YAML file, its settings, or a `Problem`. Of a problem that has
            no scene, only the starts change.
        foci: the fewest and the most foci in a target.
        vary: for dotted keys of the problem, values to draw from, once for each batch. For a
            `Problem` the keys are those of its `replace`.
        weight: how often this family is drawn, relative to others.
        batch_size: overrides the batch size of `ProblemData` for this family.
        penalties: further terms, which every drawn problem gets. Data with a leading axis of many
            problems, here or in `problem`, is a stored set, from which each batch takes some rows.
        move_sectors: whether sectors move. By default they do, except in the paper's problem, where
            only a sector of one cell moves, to any other cell.
        stand_ins: the lowest and highest weight of a random penalty that each batch also gets,
            such as a link to a few users, so that the network learns to support unknown ones.
        draw_penalties: `draw_penalties(count, generator)` returns the terms for a batch of `count`
            problems, drawn with that seeded `torch.Generator`. They replace any of the same names.
        split: the shares of a stored set that train, validate and test, in the order of its rows.
    """

    problem: str | os.PathLike[str] | Mapping[str, Any] | Problem
    foci: Sequence[int] = (1, 3)
    vary: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    weight: float = 1.0
    batch_size: int | None = None
    penalties: Sequence[AnyPenalty] = ()
    move_sectors: bool | None = None
    stand_ins: Sequence[float] | None = None
    draw_penalties: DrawPenalties | None = None
    split: Sequence[float] = (0.8, 0.1, 0.1)

    def __post_init__(self) -> None:
        self.problem = checked_source(self.problem)
        self.foci = [check.whole("foci", count) for count in check.interval("foci", self.foci)]
        limits.require_at_most("a family's foci go up to", self.foci[1], limits.MOST_FOCI)
        self.weight = check.positive("a family's weight", self.weight)
        if self.batch_size is not None:
            self.batch_size = check.whole("batch_size", self.batch_size)
        if not isinstance(self.vary, Mapping) or not all(
            isinstance(values, list | tuple) and values for values in self.vary.values()
        ):
            raise InputError("vary must give a list for each key, as in {gamma: [0.3, 0.7]}.")
        variants = math.prod(map(len, self.vary.values()))
        limits.require_at_most("a family's vary gives", variants, limits.MOST_VARIANTS, " variants")
        require_data(self.vary, "a family's vary", resolved=True)
        self.penalties = checked_penalties("penalties", self.penalties)
        self.move_sectors = check.optional(check.flag, "move_sectors", self.move_sectors)
        if self.stand_ins is not None:
            ends = check.interval("stand_ins", self.stand_ins)
            self.stand_ins = [check.positive("each end of stand_ins", end) for end in ends]
        if not (self.draw_penalties is None or callable(self.draw_penalties)):
            raise InputError("draw_penalties must be a function of (count, generator).")
        shares = check.listed("split", self.split)
        self.split = [check.number("each of split", share, 0) for share in shares]
        if len(self.split) != len(PARTS) or not any(self.split):
            raise InputError(
                f"split must be three shares, for {', '.join(PARTS)}, not {self.split}."
            )
        self._kept: dict[tuple[int, torch.dtype], tuple[Problem, Penalties]] = {}
        self._variants = [
            variant_builder(self.problem, dict(zip(self.vary, values, strict=True)))
            for values in itertools.product(*self.vary.values())
        ]

    def draw(
        self,
        count: int,
        seed: int | np.random.Generator = 0,
        precision: torch.dtype = torch.complex64,
        part: str = "train",
    ) -> tuple[Problem, torch.Tensor]:
        """Draw a batch of problems, and a random start for each.

        Args:
            count: the size B of the batch.
            seed: the same one gives the same batch.
            precision: `torch.complex64` or `torch.complex128`.
            part: that of a stored set to draw from: `train`, `validation` or `test`.

        Returns:
            The batch as one `Problem`, and its starts (B, M, N).

        Examples:
            >>> problem, starts = Family("focus").draw(3)
            >>> problem.objective(starts).shape
            torch.Size([3])
        """
        rng = np.random.default_rng(seed)
        base, penalties = self._base(int(rng.integers(len(self._variants))), precision)
        _require_room(base, check.whole("count", count))
        if scene_of(base) is None:
            problem = repeated(base, count)
        elif self.move_sectors or knows_its_places(base) or "radar" in objective_of(base).origins:
            problem = self._scenes(base, count, rng)
        else:
            problem = self._targets(base, count, rng)
        if penalties.vary or self.draw_penalties:
            rows = penalties.rows(check.choice("part", part, PARTS), self.split, count, rng)
            problem = self._with_drawn_terms(problem, penalties, rows, rng)
        if self.stand_ins is not None:
            penalty = random_penalty((base.antennas, base.samples), self.stand_ins, rng)
            problem = varied(problem, penalties=[*problem.penalties, penalty])
        return problem, random_starts(problem, count, rng)

    @property
    def is_beyond_the_paper(self) -> bool:
        """Whether its first variant has a term that the paper's problem lacks."""
        return "radar" in objective_of(next(base_problems(self))).origins

    def record(self) -> dict[str, Any]:
        """Return the family's settings as plain values. Code and data are only named or hashed."""
        settings = {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
        settings["penalties"] = list(map(penalty_record, self.penalties))
        settings["draw_penalties"] = self.draw_penalties is not None or None
        if isinstance(self.problem, Problem):
            settings["problem"] = fingerprint(self.problem)
        return problem_config(settings)

    def _base(self, variant: int, precision: torch.dtype) -> tuple[Problem, Penalties]:
        """Return a variant's problem, whose operators all the drawn ones share, and its terms."""
        if (variant, precision) in self._kept:
            return self._kept[variant, precision]
        with warnings.catch_warnings(action="ignore", category=DesignWarning):
            base = self._variants[variant](precision, self.penalties)
        penalties = Penalties(base)
        base = varied(base, penalties=penalties.single) if base.batch_shape else base
        entries = sum(math.prod(kept.steering.shape) for kept, _ in self._kept.values())
        if entries * precision.itemsize < _KEPT_BYTES:
            self._kept[variant, precision] = base, penalties
        return base, penalties

    def _with_drawn_terms(
        self,
        batch: Problem,
        penalties: Penalties,
        rows: torch.Tensor | None,
        rng: np.random.Generator,
    ) -> Problem:
        (count,) = batch.batch_shape
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        terms = {term.name: term for term in penalties.drawn(rows, count, generator)}
        if self.draw_penalties is not None:
            drawn = call_users_code(self.draw_penalties, count, generator)
            drawn = checked_penalties("what draw_penalties returns", drawn)
            terms |= {term.name: term for term in drawn}
        problem = varied(batch, penalties=private_copy([*terms.values()]))
        if problem.batch_shape != (count,):
            raise InputError(
                f"draw_penalties must give data for {count} problems, not {problem.batch_shape[0]}."
            )
        return problem

    def _targets(self, base: Problem, count: int, rng: np.random.Generator) -> Problem:
        """Draw a batch in which only the target varies."""
        scene = scene_of(base)
        assert scene is not None
        if is_foci_alone(scene):
            each = [drawn_foci(scene, self._count_of_foci(rng), rng) for _ in range(count)]
            return batch_of(base, [dataclasses.replace(scene, target=foci) for foci in each])
        parts = scene.target if isinstance(scene.target, list) else []
        if len(parts) == 1 and isinstance(parts[0], Sector) and base.target.count_nonzero() == 1:
            targets = [base.target.roll(int(rng.integers(len(scene.grid)))) for _ in range(count)]
        else:
            return batch_of(base, [scene] * count)
        return batch_of(base, [dataclasses.replace(scene, target=target) for target in targets])

    def _scenes(self, base: Problem, count: int, rng: np.random.Generator) -> Problem:
        """Draw a batch for a problem whose terms also know where its foci, sectors or nulls are."""
        scene = scene_of(base)
        assert scene is not None
        knows_foci = knows_its_places(base)
        counts = [self._count_of_foci(rng) for _ in range(count)]
        counts = counts[:1] * count if knows_foci else counts  # a batch has one number of foci
        moves = self.move_sectors is not False
        return batch_of(base, [drawn_scene(scene, foci, moves, rng) for foci in counts])

    def _count_of_foci(self, rng: np.random.Generator) -> int:
        return int(rng.integers(self.foci[0], self.foci[1] + 1))


def checked_families(families: Any) -> list[Family]:
    """Return one family or several as a list."""
    each = list(families) if isinstance(families, Iterable) else [families]
    if not each:
        raise InputError("the data has no families. List at least one.")
    if not all(isinstance(family, Family) for family in each):
        raise InputError(f"families must each be a Family(problem), not {families!r:.60}.")
    return each


def _require_room(base: Problem, count: int) -> None:
    """Refuse a batch before it is drawn."""
    limits.require_at_most("batch_size is", count, limits.MOST_DRAWN)
    each = 48 * base.antennas * base.samples + 24 * base.target.numel()  # a start and a target
    require_memory("This batch", count * each, CPU, None, f"Lower batch_size ({count:,}).")


def base_problems(family: Family) -> Iterator[Problem]:
    """Yield the problem of each of a family's variants, as it was given."""
    return (family._base(variant, torch.complex64)[0] for variant in range(len(family._variants)))


def counts_of_foci(family: Family) -> range | None:
    """Return the numbers of foci that it draws, if its target is foci alone."""
    scene = scene_of(next(base_problems(family)))
    is_drawn = scene is not None and is_foci_alone(scene)
    return range(family.foci[0], family.foci[1] + 1) if is_drawn else None


def with_foci(family: Family, count: int) -> Family:
    """Return the family with just so many foci. The two share the problems that they keep."""
    other = copy.copy(family)
    other.foci = [count, count]
    return other
