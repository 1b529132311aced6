"""How the objectives of many problems become one loss.

The loss is the mean log objective, so that every problem counts by its relative gain. An objective
below zero, such as minus a rate, has no logarithm. Once a validation has seen one, the loss is the
plain mean objective, in the earlier history too.
"""

import math
from typing import Any

import torch
from torch import Tensor

TINY = 1e-30  # stands for an objective of 0 in a logarithm


def means_of(objectives: Tensor, lowest: float = 0.0) -> Tensor:
    """Return the mean log and the plain mean, as (2,). The former counts none below `lowest`."""
    return torch.stack([objectives.clamp_min(max(lowest, TINY)).log().mean(), objectives.mean()])


def finite_means_of(objectives: Tensor) -> Tensor:
    """Return the same two means, each over the objectives for which it is finite."""
    both = torch.stack([objectives.clamp_min(TINY).log(), objectives])
    counts = both.isfinite() & torch.stack([objectives >= 0, objectives.isfinite()])
    return both.where(counts, 0).sum(1) / counts.sum(1).clamp_min(1)


class History(dict[str, list[list[float]]]):
    """For `train` and `validation`, a list of [step, loss].

    Attributes:
        is_linear: whether the loss is the plain mean objective, and not the mean of its logarithm.
    """

    def __init__(self) -> None:
        super().__init__(train=[], validation=[])
        self.is_linear = False
        self._means: dict[str, list[list[float]]] = {"train": [], "validation": []}

    def add(self, name: str, step: int, loss: float, mean: float) -> None:
        self[name].append([step, loss])
        self._means[name].append([step, mean])

    def make_linear(self) -> None:
        self.is_linear = True
        self.update({name: list(entries) for name, entries in self._means.items()})

    def objective(self, loss: float) -> float:
        """Return the mean objective, geometric or plain, that a loss stands for."""
        return loss if self.is_linear else math.exp(loss)

    def state(self) -> dict[str, Any]:
        return {"history": dict(self), "mean_history": self._means, "is_linear": self.is_linear}

    def load(self, checkpoint: dict[str, Any]) -> None:
        """Take the state from a checkpoint. Before format 4 that had the geometric means alone."""
        self.update(checkpoint["history"])
        self.is_linear = checkpoint.get("is_linear", False)
        self._means = checkpoint.get("mean_history") or {
            name: [[step, math.exp(loss)] for step, loss in entries]
            for name, entries in self.items()
        }
