"""The Lightning module: minimise the mean log objective after the last layer."""

import math
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from nfunroll import _checks as check
from nfunroll._tracing import own_precision
from nfunroll.problem import backend_of
from nfunroll.solvers.checkpoint import KEY
from nfunroll.solvers.unrolled import MODELS, UnrolledCyPMLI, record_of, settings_table
from nfunroll.terms.objective import Objective
from nfunroll.training.data import Batch
from nfunroll.training.gradients import backpropagated, log_objectives, perturbed

_WARM_UP = 0.03  # the share of the steps over which the learning rate rises
_RANDOM_EVERY = 3  # batches


class UnrolledTraining(LightningModule):
    """Trains `network` with Adam, at a rate that falls to 0 at the trainer's `max_steps`.

    Args:
        gradient: `backprop`, or `evolution` for pairs of perturbed runs.
        noise: the size of those perturbations.
        backprop_steps: how many steps of `backprop` open a run of `evolution`. Backprop is
            fast far from the edge of stability, but cannot see that edge and in time crosses it.
        early_weight: for `evolution`, the weight in the loss of the mean over all the layers, so
            that the network is also good when it is cut short. Problems with nulls or stop bands
            go without, since they gain most by putting those off.

    Attributes:
        history: for `train` and `validation`, a list of [step, mean log objective].
    """

    def __init__(
        self,
        network: UnrolledCyPMLI,
        learning_rate: float = 0.02,
        gradient: str = "backprop",
        noise: float = 0.1,
        backprop_steps: int = 0,
        early_weight: float = 0.0,
    ) -> None:
        super().__init__()
        self.network = network
        self.learning_rate = check.positive("learning_rate", learning_rate)
        self.gradient = check.choice("gradient", gradient, ("backprop", "evolution"))
        self.noise = check.positive("noise", noise)
        self.backprop_steps = check.whole("backprop_steps", backprop_steps, 0)
        self.early_weight = check.number("early_weight", early_weight, 0)
        self.history: dict[str, list[list[float]]] = {"train": [], "validation": []}
        self._losses: list[Tensor] = []

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.learning_rate, betas=(0.85, 0.995))

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        # A function of the step, and no scheduler's state, so that a resumed run can be longer.
        done = (self.global_step + 0.5) / self.trainer.estimated_stepping_batches
        rate = min(done / _WARM_UP, (1 + math.cos(math.pi * done)) / 2)
        optimizer.param_groups[0]["lr"] = self.learning_rate * rate

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        with own_precision(batch.problem.device):
            objective, x, _ = backend_of(batch.problem).flatten(self._starts(batch))
            table = settings_table(self.network, objective, x)
            losses, gradient = self._estimate(objective, x, table, batch.seed)
        finite = losses.isfinite()
        loss = losses.where(finite, 0).sum() / finite.sum().clamp_min(1)
        self._losses.append(loss)
        self.log_dict(
            {"train/loss": loss, "train/non_finite": (~finite).sum().float()}, batch_size=1
        )
        # Its gradient is the estimate, so Lightning and DDP treat it as any other loss.
        return (table * gradient.where(finite[:, None, None], 0)).sum() / len(x)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._score("validation/loss", batch)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self._score("test/loss", batch)

    def on_validation_end(self) -> None:
        scores = {"validation": self.trainer.callback_metrics["validation/loss"]}
        if self._losses:
            losses = [loss.to(self.device) for loss in self._losses]
            scores["train"], self._losses = torch.stack(losses).mean(), []
        for name, score in scores.items():
            self.history[name].append([self.global_step, float(score)])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[KEY], checkpoint["history"] = record_of(self.network), self.history
        checkpoint["losses_since_validation"] = self._losses

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint["history"]
        self._losses = checkpoint.get("losses_since_validation", [])

    def _starts(self, batch: Batch) -> Tensor:
        """A model that builds its own start must serve a user's too, so it sees both."""
        if not MODELS[self.network.model].builds_start or batch.seed % _RANDOM_EVERY == 0:
            return batch.starts
        return self.network.start(batch.problem, batch.seed)

    def _estimate(
        self, objective: Objective, x: Tensor, table: Tensor, seed: int
    ) -> tuple[Tensor, Tensor]:
        if self.gradient == "backprop" or self.global_step < self.backprop_steps:
            return backpropagated(self.network, objective, x, table)
        early_weight = 0 if objective.is_stiff else self.early_weight
        return perturbed(self.network, objective, x, table, self.noise, seed, early_weight)

    def _score(self, name: str, batch: Batch) -> None:
        with own_precision(batch.problem.device):
            objective, x, _ = backend_of(batch.problem).flatten(self._starts(batch))
            logs = log_objectives(self.network, objective, x)
        # A start that is built can be exact, and what the layers then add is only rounding.
        loss = (logs.amin(0) if MODELS[self.network.model].builds_start else logs[-1]).mean()
        self.log(name, loss, batch_size=1, prog_bar=True, sync_dist=True)
