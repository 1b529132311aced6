"""The Lightning module: minimise the mean log objective after the last layer."""

import math
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from nfunroll._support import checks as check
from nfunroll._support.memory import CPU, require_memory
from nfunroll._support.tracing import full_precision
from nfunroll.errors import InputError
from nfunroll.layers import custom_modules
from nfunroll.layers.checkpoint import KEY, read_checkpoint, state_in, write_checkpoint
from nfunroll.layers.unrolled import (
    MODELS,
    UnrolledCyPMLI,
    has_a_start,
    is_only_its_layers,
    record_of,
    start_of,
)
from nfunroll.terms.prepared import moved_with_base, objective_of
from nfunroll.training.codes import fill_codebooks
from nfunroll.training.data import Batch, ProblemData
from nfunroll.training.gradients import backpropagated, log_objectives, logarithm, perturbed

_WARM_UP = 0.03  # the share of the steps over which the learning rate rises
_RANDOM_EVERY = 3  # batches
_KEPT_BY_A_LAYER = 10  # copies of the waveforms that autograd holds, at the least
_SOLVED = 1e-5  # an objective so low that a few problems below it would decide the validation


class UnrolledTraining(LightningModule):
    """Trains `network` with Adam, at a rate that falls to 0 at the trainer's `max_steps`.

    It works under any Lightning `Trainer`. An optimiser or a scheduler from your own
    `configure_optimizers` keeps its own rate.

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
        arguments: for a module of your own, the plain values that its class was built with. The
            checkpoints keep them, so that `solve` needs only the class.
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
        if self.gradient == "evolution" and not _learns_settings_alone(network):
            raise InputError(
                "gradient=evolution is for an UnrolledCyPMLI that learns no codes, and no "
                "parameter of a subclass. Use gradient=backprop."
            )
        custom_modules.require_signature(network)
        self.training_record: dict[str, Any] = {}
        self.arguments: dict[str, Any] | None = None
        self._adam: torch.optim.Optimizer | None = None
        self.history: dict[str, list[list[float]]] = {"train": [], "validation": []}
        self._losses: list[Tensor] = []

    def require_support(self, batch: Batch) -> None:
        """Refuse a family that the network does not support."""
        if not is_only_its_layers(self.network):
            device = next(self.network.parameters()).device
            problem = moved_with_base(batch.problem, device)
            starts = batch.starts.to(device)
            with torch.no_grad(), custom_modules.in_mode(self.network, training=False):
                custom_modules.require_waveforms(
                    self.network, self.network(problem, starts), starts
                )
            return
        rows = 2 * len(batch.starts)
        MODELS[self.network.model].require_support(batch.problem, objective_of(batch.problem), rows)
        backpropagates = self.gradient == "backprop" or self.backprop_steps > 0
        if backpropagates and not self.network.activation_checkpointing:
            layers, kept = self.network.layers, _KEPT_BY_A_LAYER * batch.starts.nbytes
            fix = (
                f"Lower layers ({layers:,}) or batch_size ({len(batch.starts):,}), or set "
                "activation_checkpointing."
            )
            require_memory("Backprop", layers * kept, CPU, None, fix)

    def record(self) -> dict[str, Any]:
        """Return the network as a checkpoint holds it."""
        if isinstance(self.network, UnrolledCyPMLI):
            record = record_of(self.network)
        else:
            record = custom_modules.record_of(self.network)
        record["training"] = self.training_record or record["training"]
        return record if self.arguments is None else record | {"arguments": self.arguments}

    def save_network(self, path: Path) -> None:
        write_checkpoint(path, self.record(), state_dict=self.network.state_dict())

    def stored_network(self, path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the state and the training record that `save_network` wrote."""
        content = read_checkpoint(path, any_size=True)
        return state_in(content), content[KEY]["training"]

    def setup(self, stage: str) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if stage == "fit" and isinstance(data, ProblemData):
            fill_codebooks(self.network, data.families, data.seed)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        self._adam = torch.optim.Adam(self.parameters(), self.learning_rate, betas=(0.85, 0.995))
        return self._adam

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Set the rate of our own Adam, unless the user schedules it or the training has no end."""
        steps = self.trainer.estimated_stepping_batches
        if optimizer is not self._adam or self.trainer.lr_scheduler_configs:
            return
        if 0 < steps < math.inf:
            # It follows the step, and no scheduler's state, so that a resumed run can be longer.
            done = (self.global_step + 0.5) / steps
            rate = min(done / _WARM_UP, (1 + math.cos(math.pi * done)) / 2)
            optimizer.param_groups[0]["lr"] = self.learning_rate * rate

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        if isinstance(self.network, UnrolledCyPMLI):
            losses, surrogate_loss = self._estimate(self.network, batch)
        else:
            logs = logarithm(batch.problem.objective(self.network(batch.problem, batch.starts)))
            losses, surrogate_loss = logs.detach(), logs.where(logs.isfinite(), 0).mean()
        finite = losses.isfinite()
        loss = losses.where(finite, 0).sum() / finite.sum().clamp_min(1)
        self._losses.append(loss)
        self.log_dict(
            {"train/loss": loss, "train/non_finite": (~finite).sum().float()}, batch_size=1
        )
        return surrogate_loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._log_score("validation/loss", batch)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self._log_score("test/loss", batch)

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
        """Return each problem's loss, and a stand-in whose gradient estimates that of their mean.

        Lightning and DDP then treat it as any other loss.
        """
        problem = batch.problem
        with full_precision(problem.device), custom_modules.in_mode(network, training=True):
            x0 = _starts(network, batch)
            if self.gradient == "backprop" or self.global_step < self.backprop_steps:
                return backpropagated(network, problem, x0)
            early = 0 if objective_of(problem).is_stiff else self.early_weight
            return perturbed(network, problem, x0, self.noise, batch.seed, early)

    def _log_score(self, name: str, batch: Batch) -> None:
        self.log(name, score(self.network, batch), batch_size=1, prog_bar=True, sync_dist=True)


def score(network: nn.Module, batch: Batch) -> Tensor:
    """Return the mean log objective of what the network returns."""
    with full_precision(batch.problem.device):
        starts = _starts(network, batch)
    builds_start = isinstance(network, UnrolledCyPMLI) and MODELS[network.model].builds_start
    # From random phases, our layers are judged as they are trained: by the last, and not the best.
    with custom_modules.in_mode(network, training=is_only_its_layers(network) and not builds_start):
        losses = log_objectives(network, batch.problem, starts)[-1]
    if builds_start and network.codebook is None:  # a built start can be exact, but for rounding
        losses = losses.clamp_min(math.log(_SOLVED))
    return losses.mean()


def _starts(network: nn.Module, batch: Batch) -> Tensor:
    """Choose a batch's starts. A model that builds its own must learn to support a user's too."""
    if not isinstance(network, UnrolledCyPMLI):
        return batch.starts
    builds = MODELS[network.model].builds_start and batch.seed % _RANDOM_EVERY != 0
    if builds or has_a_start(network):
        return start_of(network, batch.problem, batch.seed)
    return batch.starts


def _learns_settings_alone(network: nn.Module) -> bool:
    if not isinstance(network, UnrolledCyPMLI) or network.codebook is not None:
        return False
    return all(own is network.weights or not own.requires_grad for own in network.parameters())
