"""The Lightning module: minimise the objective after the last layer, as `scores` averages it."""

import math
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from nfunroll._support import checks as check
from nfunroll._support.memory import require_memory
from nfunroll.errors import InputError
from nfunroll.layers.checkpoint import KEY, read_checkpoint, state_in, write_checkpoint
from nfunroll.layers.network import Network, as_network
from nfunroll.layers.parameters import Default
from nfunroll.terms.prepared import moved_with_base, objective_of
from nfunroll.training.codes import fill_codebooks
from nfunroll.training.data import Batch, ProblemData
from nfunroll.training.gradients import backpropagated, perturbed, run_watched
from nfunroll.training.scores import History, finite_means_of, means_of

_RATE = Default(0.02)
_WARM_UP = 0.03  # the share of the steps over which the learning rate rises
_KEPT_BY_A_LAYER = 10  # copies of the waveforms that autograd holds, at the least


class UnrolledTraining(LightningModule):
    """Trains `network` with Adam, at a rate that falls to 0 at the trainer's `max_steps`.

    It works under any Lightning `Trainer`. An optimiser or a scheduler from your own
    `configure_optimizers` keeps its own rate.

    Args:
        network: an `UnrolledCyPMLI`, or any module that maps (problem, x0) to waveforms. Such a
            module is trained by `backprop`.
        learning_rate: Adam's peak learning rate. If it is not given, then for `rho_gamma` with the
            loading `rms` or `eig` it is 1.5 / layers, and at most 0.15.
        gradient: `backprop`, or `evolution` for pairs of perturbed runs.
        noise: the size of those perturbations.
        backprop_steps: the steps of `backprop` before `evolution` takes over. Backprop is
            fast far from the edge of stability, but cannot see that edge and in time crosses it.
        early_weight: for `evolution`, the weight in the loss of the mean over all the layers, so
            that the network is also good when it is cut short. It is not applied to problems with
            nulls or stop bands, which early layers best ignore.

    Attributes:
        history: for `train` and `validation`, a list of [step, loss]. The loss is the mean log
            objective, or the plain mean objective once a validation has seen one below zero.
        training_record: the families and the settings, for the checkpoints.
        arguments: for a module of your own, the plain values that its class was built with. The
            checkpoints keep them, so that `solve` needs only the class.
    """

    def __init__(
        self,
        network: nn.Module,
        learning_rate: float = _RATE,
        gradient: str = "backprop",
        noise: float = 0.1,
        backprop_steps: int = 0,
        early_weight: float = 0.0,
    ) -> None:
        super().__init__()
        if not isinstance(network, nn.Module) or next(network.parameters(), None) is None:
            raise InputError("the network must be a torch.nn.Module that has parameters.")
        self.network, self._wrapped = network, as_network(network)
        learning_rate = _default_rate(self._wrapped) if learning_rate is _RATE else learning_rate
        self.learning_rate = check.positive("learning_rate", learning_rate)
        self.gradient = check.choice("gradient", gradient, ("backprop", "evolution"))
        self.noise = check.positive("noise", noise)
        self.backprop_steps = check.whole("backprop_steps", backprop_steps, 0)
        self.early_weight = check.number("early_weight", early_weight, 0)
        if self.gradient == "evolution" and not _learns_settings_alone(self._wrapped):
            raise InputError(
                "gradient=evolution is for an UnrolledCyPMLI that learns no codes, and no "
                "parameter of a subclass. Use gradient=backprop."
            )
        self.training_record: dict[str, Any] = {}
        self.arguments: dict[str, Any] | None = None
        self._adam: torch.optim.Optimizer | None = None
        self.history = History()
        # Both means of each batch, since the last validation and in the present one.
        self._trained, self._scored = list[Tensor](), list[Tensor]()

    def require_support(self, batch: Batch) -> None:
        """Refuse a family that the network does not support."""
        network = self._wrapped
        network.require_support(batch.problem, 2 * len(batch.starts))
        if network.layers is None:  # only a call shows what it supports
            device = next(self.network.parameters()).device
            with torch.no_grad(), network.in_mode(training=False):
                x = network(moved_with_base(batch.problem, device), batch.starts.to(device))
            network.require_waveforms(x)

    def record(self) -> dict[str, Any]:
        """Return the network as a checkpoint holds it."""
        record = self._wrapped.record()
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
        network, problem = self._wrapped, batch.problem
        with network.while_learning():
            x0 = network.training_start(problem, batch.starts, batch.seed)
            if self.gradient == "backprop" or self.global_step < self.backprop_steps:
                objectives, surrogate_loss = backpropagated(network, problem, x0)
            else:
                early = 0 if objective_of(problem).is_stiff else self.early_weight
                objectives, surrogate_loss = perturbed(
                    network, problem, x0, self.noise, batch.seed, early
                )
        self._trained.append(means := finite_means_of(objectives))
        failed = (~objectives.isfinite()).view(-1, len(x0)).any(0).sum().float()
        loss = means[int(self.history.is_linear)]
        self.log_dict({"train/loss": loss, "train/non_finite": failed}, batch_size=1)
        return surrogate_loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._log_score("validation/loss", batch, batch_idx)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self._log_score("test/loss", batch, batch_idx)

    def on_validation_end(self) -> None:
        step, history = self.global_step, self.history
        loss = float(self.trainer.callback_metrics["validation/loss"])
        history.add("validation", step, loss, _mean(self._scored)[1] if self._scored else loss)
        if self._trained:
            means, self._trained = _mean(self._trained), []
            history.add("train", step, means[history.is_linear], means[1])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= {KEY: self.record(), "losses_since_validation": self._trained}
        checkpoint |= self.history.state()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history.load(checkpoint)
        stored = checkpoint.get("losses_since_validation", [])  # before format 4, the logs alone
        self._trained = [loss if loss.ndim else torch.stack([loss, loss.exp()]) for loss in stored]

    def _log_score(self, name: str, batch: Batch, index: int) -> None:
        """Log a held-out batch's loss, which Lightning averages over the batches."""
        objectives = held_out_objectives(self._wrapped, batch, f" at step {self.global_step}")
        earlier, correction = self._scored[:index], 0.0
        if not self.history.is_linear and objective_of(batch.problem).is_negative(objectives):
            self.history.make_linear()
            correction = sum(float(mean - mean_log) for mean_log, mean in earlier)  # logged as logs
        self._scored = [*earlier, means := means_of(objectives, self._wrapped.lowest_score)]
        loss = means[int(self.history.is_linear)] + correction
        self.log(name, loss, batch_size=1, prog_bar=True, sync_dist=True)


def require_room_for_backprop(module: UnrolledTraining, batch: Batch, device: torch.device) -> None:
    """Refuse a batch whose backward pass would not fit the device that trains on it."""
    layers = as_network(module.network).layers
    backpropagates = module.gradient == "backprop" or module.backprop_steps
    if layers is not None and backpropagates and not module.network.activation_checkpointing:
        fix = (
            f"Lower layers ({layers:,}) or batch_size ({len(batch.starts):,}), or set "
            "activation_checkpointing."
        )
        kept = layers * _KEPT_BY_A_LAYER * batch.starts.nbytes
        require_memory("Backprop", kept, device, None, fix)


def rate_for_depth(layers: int) -> float:
    """Return the best rate for backprop through `rho_gamma`: 1.5 / layers, and at most 0.15."""
    return round(1.5 / max(layers, 10), 4)


def _default_rate(network: Network) -> float:
    if network.unrolled is None or network.unrolled.loading == "bound":
        return _RATE  # which a training that an earlier release began must keep, to resume
    return rate_for_depth(network.unrolled.layers)


def held_out_objectives(network: Network, batch: Batch, when: str = "") -> Tensor:
    """Return the objective of each waveform that the network returns, which must be unimodular."""
    starts = network.training_start(batch.problem, batch.starts, batch.seed)
    with network.in_mode(training=network.scores_last_layer):
        x, objectives = run_watched(network, batch.problem, starts)
    network.require_waveforms(x, when, allows_nan=True)
    return objectives[-1]


def _mean(of_batches: list[Tensor]) -> list[float]:
    return torch.stack([means.cpu() for means in of_batches]).mean(0).tolist()


def _learns_settings_alone(network: Network) -> bool:
    if (unrolled := network.unrolled) is None or network.learns_codes:
        return False
    return all(part is unrolled.weights or not part.requires_grad for part in unrolled.parameters())
