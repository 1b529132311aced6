"""Batches of drawn problems. Each depends on the seed, the split, the step and the rank alone."""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import nn
from torch.utils.data import DataLoader, Dataset

from nfunroll._support import checks as check
from nfunroll._support import limits
from nfunroll.errors import InputError
from nfunroll.problem import Problem
from nfunroll.terms.prepared import moved_with_base
from nfunroll.training.codes import by_count, codebooks
from nfunroll.training.family import Family, checked_families

_TRAIN, _VALIDATION, _TEST = 1, 2, 3
_STEPS_AHEAD = 2
_DISTINCT_BATCHES = 96  # a scene takes longer to prepare than `steered` takes to step through it


class Batch(NamedTuple):
    problem: Problem
    starts: torch.Tensor
    seed: int  # for whatever else a step draws


# A batch that recurs is prepared on its device once. An entry lasts as long as its problem does.
_MOVED: WeakKeyDictionary[Problem, dict[tuple[torch.device, int], Batch]] = WeakKeyDictionary()


class ProblemData(LightningDataModule):
    """A data module with new problems in each step, and fixed validation and test problems.

    Args:
        families: the `Family` objects to draw from.
        batch_size: problems in a batch, on each rank. A step takes one batch, or the trainer's
            `accumulate_grad_batches`.
        held_out_batches: how many batches of each family validate, and how many test.
        seed: the seed of the training problems. Validation and test do not depend on it.
        steps_per_epoch: training steps between validations.
    """

    def __init__(
        self,
        families: Sequence[Family],
        batch_size: int = 8,
        held_out_batches: int = 4,
        seed: int = 0,
        steps_per_epoch: int = 100,
    ) -> None:
        super().__init__()
        self.families = checked_families(families)
        self.batch_size = check.whole("batch_size", batch_size)
        self.held_out_batches = check.whole("held_out_batches", held_out_batches)
        limits.require_at_most("batch_size is", self.batch_size, limits.MOST_DRAWN)
        held_out = self.held_out_batches * self.batch_size
        limits.require_at_most("held_out_batches × batch_size is", held_out, limits.MOST_DRAWN)
        self.seed = check.whole("seed", seed, 0)
        self.steps_per_epoch = check.whole("steps_per_epoch", steps_per_epoch)
        self._distinct: int | None = None
        self._kept: dict[tuple[int, int], Batch] = {}

    def training_batch(self, step: int, rank: int = 0) -> Batch:
        if self._distinct is None:
            return self._fresh_batch(step, rank)
        key = step % self._distinct, rank
        if key not in self._kept:  # with one start for all, since they are most of its memory
            batch = self._fresh_batch(*key)
            self._kept[key] = batch._replace(starts=batch.starts[0].clone().expand_as(batch.starts))
        return self._kept[key]

    def _fresh_batch(self, step: int, rank: int) -> Batch:
        rng = np.random.default_rng([_TRAIN, self.seed, step, rank])
        weights = np.array([family.weight for family in self.families])
        return self._draw(rng.choice(len(weights), p=weights / weights.sum()), rng, "train")

    def held_out_batch(self, index: int, test: bool = False) -> Batch:
        rng = np.random.default_rng([_TEST if test else _VALIDATION, index])
        return self._draw(index % len(self.families), rng, "test" if test else "validation")

    def train_dataloader(self) -> DataLoader[Batch]:
        # A resumed loader starts again at item 0, so the trainer's step chooses the batch.
        trainer = self.trainer
        if trainer is None:
            raise InputError(
                "train_dataloader follows a Trainer's steps. In a loop of your own, call "
                "training_batch(step)."
            )
        draw: Callable[[int], Batch] = partial(
            self._for_network.training_batch, rank=trainer.global_rank
        )
        if trainer.strategy.root_device.type != "cpu":
            draw = _DrawnAhead(draw)

        def next_batch(item: int) -> Batch:
            in_a_step = trainer.accumulate_grad_batches
            return draw(trainer.global_step * in_a_step + item % in_a_step)

        return _loader(self.steps_per_epoch * trainer.accumulate_grad_batches, next_batch)

    def val_dataloader(self) -> DataLoader[Batch]:
        data = self._for_network
        return _loader(data.held_out_batches * len(data.families), data.held_out_batch)

    def test_dataloader(self) -> DataLoader[Batch]:
        data = self._for_network
        count = data.held_out_batches * len(data.families)
        return _loader(count, partial(data.held_out_batch, test=True))

    @property
    def _for_network(self) -> "ProblemData":
        """The data as the network in training needs them."""
        return self if self.trainer is None else data_for(self.trainer.lightning_module, self)

    def transfer_batch_to_device(
        self, batch: Batch, device: torch.device, dataloader_idx: int
    ) -> Batch:
        if device == batch.problem.device:  # moving it would prepare its operators again
            return batch
        moved = _MOVED.setdefault(batch.problem, {})
        if (device, batch.seed) not in moved:
            there = moved_with_base(batch.problem, device), batch.starts.to(device)
            moved[device, batch.seed] = Batch(*there, batch.seed)
        return moved[device, batch.seed]

    def _draw(self, index: int, rng: np.random.Generator, part: str) -> Batch:
        family = self.families[index]
        problem, starts = family.draw(family.batch_size or self.batch_size, rng, part=part)
        return Batch(problem, starts, int(rng.integers(2**62)))


def data_for(network: nn.Module, data: ProblemData) -> ProblemData:
    """Return the data, or for a network that learns codes a copy that suits it.

    That has a family for each number of foci, and only so many training batches, which it keeps.
    """
    if data._distinct is not None or not codebooks(network):
        return data
    other = copy.copy(data)
    other.families, other._distinct, other._kept = by_count(data.families), _DISTINCT_BATCHES, {}
    return other


class _DrawnAhead:
    """Draws the next steps' batches on a thread, so that a GPU does not wait for the CPU."""

    def __init__(self, draw: Callable[[int], Batch]) -> None:
        self._draw, self._pool = draw, ThreadPoolExecutor(1)
        self._coming: dict[int, Future[Batch]] = {}

    def __call__(self, step: int) -> Batch:
        steps = range(step, step + 1 + _STEPS_AHEAD)
        self._coming = {k: self._coming.get(k) or self._pool.submit(self._draw, k) for k in steps}
        return self._coming[step].result()


class _Drawn(Dataset[Batch]):
    def __init__(self, length: int, draw: Callable[[int], Batch]) -> None:
        self._length, self._draw = length, draw

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> Batch:
        return self._draw(index)


def _loader(length: int, draw: Callable[[int], Batch]) -> DataLoader[Batch]:
    return DataLoader(_Drawn(length, draw), batch_size=None, collate_fn=lambda batch: batch)
