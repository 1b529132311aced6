"""The Lightning module: minimise the mean log objective after the last layer."""

import math
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from nfunroll._support import checks as check
from nfunroll._support.memory import CPU, require_memory
from nfunroll._support.tracing import own_precision
from nfunroll.errors import InputError
from nfunroll.layers.checkpoint import KEY, read_checkpoint, write_checkpoint
from nfunroll.layers.unrolled import MODELS, UnrolledCyPMLI, own_start, record_of, settings_table
from nfunroll.problem import flatten, moved_with_base, objective_of
from nfunroll.terms.objective import Objective
from nfunroll.training import own_modules
from nfunroll.training.data import Batch
from nfunroll.training.gradients import backpropagated, log_objectives, perturbed

_WARM_UP = 0.03  # the share of the steps over which the learning rate rises
_RANDOM_EVERY = 3  # batches
_KEPT_BY_A_LAYER = 10  # copies of the waveforms that autograd holds, at the least
_SOLVED = 1e-5  # an objective so low that a few problems below it would decide the validation


class UnrolledTraining(LightningModule):
    """Trains `network` with Adam, at a rate that falls to 0 at the trainer's `max_steps`.

    Args:
        network: an `UnrolledCyPMLI`, or any module that maps (problem, x0) to waveforms. Such a
            module is trained by `backprop`.
        gradient: `backprop`, or `evolution` for pairs of perturbed runs.
        noise: the size of those perturbations.
        backprop_steps: how many steps of `backprop` open a run of `evolution`. Backprop is
            fast far from the edge of stability, but cannot see that edge and in time crosses it.
        early_weight: for `evolution`, the weight in the loss of the mean over all the layers, so
            that the network is also good when it is cut short. Problems with nulls or stop bands
            go without, since they gain most by putting those off.

    Attributes:
        history: for `train` and `validation`, a list of [step, mean log objective].
        training_record: the families and the settings, for the checkpoints.
    """

    def __init__(
        self,
        network: nn.Module,
        learning_rate: float = 0.02,
        gradient: str = "backprop",
        noise: float = 0.1,
        backprop_steps: int = 0,
        early_weight: float = 0.0,
    ) -> None:
        super().__init__()
        if not isinstance(network, nn.Module) or next(network.parameters(), None) is None:
            raise InputError("the network must be a torch.nn.Module that has parameters.")
        self.network = network
        self.learning_rate = check.positive("learning_rate", learning_rate)
        self.gradient = check.choice("gradient", gradient, ("backprop", "evolution"))
        self.noise = check.positive("noise", noise)
        self.backprop_steps = check.whole("backprop_steps", backprop_steps, 0)
        self.early_weight = check.number("early_weight", early_weight, 0)
        learns_settings_alone = isinstance(network, UnrolledCyPMLI) and network.codebook is None
        if self.gradient == "evolution" and not learns_settings_alone:
            raise InputError(
                "gradient=evolution is for an UnrolledCyPMLI that learns no codes. Use "
                "gradient=backprop."
            )
        self.training_record: dict[str, Any] = {}
        self.history: dict[str, list[list[float]]] = {"train": [], "validation": []}
        self._losses: list[Tensor] = []

    def require_support(self, batch: Batch) -> None:
        """Refuse a family that the network cannot serve."""
        if not isinstance(self.network, UnrolledCyPMLI):
            device = next(self.network.parameters()).device
            problem, starts = moved_with_base(batch.problem, device), batch.starts.to(device)
            return own_modules.require_waveforms(self.network, problem, starts)
        rows = 2 * len(batch.starts)
        MODELS[self.network.model].require_support(batch.problem, objective_of(batch.problem), rows)
        backpropagates = self.gradient == "backprop" or self.backprop_steps > 0
        if backpropagates and not self.network.activation_checkpointing:
            layers, kept = self.network.layers, _KEPT_BY_A_LAYER * batch.starts.nbytes
            mend = (
                f"Lower layers ({layers:,}) or batch_size ({len(batch.starts):,}), or set "
                "activation_checkpointing."
            )
            require_memory("Backprop", layers * kept, CPU, None, mend)

    def record(self) -> dict[str, Any]:
        """What a checkpoint holds of the network."""
        if not isinstance(self.network, UnrolledCyPMLI):
            return own_modules.record_of(self.network, self.training_record)
        training = self.training_record or self.network.training_record
        return record_of(self.network) | {"training": training}

    def save_network(self, path: Path) -> None:
        write_checkpoint(path, self.record(), state_dict=self.network.state_dict())

    def stored_network(self, path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        """The state and the training record that `save_network` wrote."""
        content = read_checkpoint(path, any_size=True)
        released = {"weights": content[KEY]["weights"]}  # which had no state beside its record
        return content.get("state_dict", released), content[KEY]["training"]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.learning_rate, betas=(0.85, 0.995))

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        # A function of the step, and no scheduler's state, so that a resumed run can be longer.
        done = (self.global_step + 0.5) / self.trainer.estimated_stepping_batches
        rate = min(done / _WARM_UP, (1 + math.cos(math.pi * done)) / 2)
        optimizer.param_groups[0]["lr"] = self.learning_rate * rate

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        if isinstance(self.network, UnrolledCyPMLI):
            losses, surrogates = self._estimate(self.network, batch)
        else:
            surrogates = own_modules.log_objective(self.network, batch.problem, batch.starts)
            losses = surrogates.detach()
        finite = losses.isfinite()
        loss = losses.where(finite, 0).sum() / finite.sum().clamp_min(1)
        self._losses.append(loss)
        self.log_dict(
            {"train/loss": loss, "train/non_finite": (~finite).sum().float()}, batch_size=1
        )
        return surrogates.where(finite, 0).mean()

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
        checkpoint[KEY], checkpoint["history"] = self.record(), self.history
        checkpoint["losses_since_validation"] = self._losses

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint["history"]
        self._losses = checkpoint.get("losses_since_validation", [])

    def _estimate(self, network: UnrolledCyPMLI, batch: Batch) -> tuple[Tensor, Tensor]:
        """Each problem's loss, and a stand-in whose gradient is the estimate of that loss's.

        Lightning and DDP then treat it as any other loss.
        """
        with own_precision(batch.problem.device):
            objective, x = _flat(network, batch)
            table = settings_table(network, objective, x)
            if self.gradient == "backprop" or self.global_step < self.backprop_steps:
                return backpropagated(network, objective, x, table)
            early = 0 if objective.is_stiff else self.early_weight
            losses, slope = perturbed(network, objective, x, table, self.noise, batch.seed, early)
        return losses, (table * slope).sum((1, 2))

    def _score(self, name: str, batch: Batch) -> None:
        network = self.network
        if isinstance(network, UnrolledCyPMLI):
            with own_precision(batch.problem.device):
                logs = log_objectives(network, *_flat(network, batch))
            losses = logs[-1]
            if network.codebook is not None:
                losses = logs.amin(0)
            elif MODELS[network.model].builds_start:  # which can be exact, but for rounding
                losses = logs.amin(0).clamp_min(math.log(_SOLVED))
        else:
            losses = own_modules.log_objective(network, batch.problem, batch.starts)
        self.log(name, losses.mean(), batch_size=1, prog_bar=True, sync_dist=True)


def _flat(network: UnrolledCyPMLI, batch: Batch) -> tuple[Objective, Tensor]:
    """A model that builds its start must serve a user's too, unless it learns that start."""
    model = MODELS[network.model]
    builds = model.learns_codes or (model.builds_start and batch.seed % _RANDOM_EVERY != 0)
    starts = own_start(network, batch.problem, batch.seed) if builds else batch.starts
    return flatten(batch.problem, starts)[:2]
