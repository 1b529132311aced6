"""What happens beside the steps: checkpoints, a requeue, and the count of progress."""

import math
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

from nfunroll._support.files import BEST, LAST, remove
from nfunroll._support.progress import Progress
from nfunroll._support.warning_signal import WARNED
from nfunroll.errors import InputError
from nfunroll.training import slurm
from nfunroll.training.module import UnrolledTraining

SLURM_JOB = "slurm_job"  # in last.ckpt, the job that wrote it


class CheckpointWriter(Callback):
    """Writes the checkpoints, each all at once, between steps, and only while the loss is finite.

    Once Slurm has warned, it writes last.ckpt after the step in hand and requeues the job.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module, UnrolledTraining)
        loss = float(trainer.callback_metrics["validation/loss"])
        if not math.isfinite(loss):
            raise InputError(
                f"training diverged: the validation loss is {loss} at step {trainer.global_step}. "
                "Earlier checkpoints are kept. Lower model.learning_rate."
            )
        is_best = all(loss < earlier for _, earlier in module.history["validation"])
        if trainer.is_global_zero and is_best:
            module.training_record |= {"step": trainer.global_step, "loss": loss}
            module.save_network(self._folder / BEST)

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        ends_step = (batch_idx + 1) % trainer.accumulate_grad_batches == 0
        ends_epoch = trainer.is_last_batch or trainer.global_step == trainer.max_steps
        if ends_step and not ends_epoch and self._must_requeue(trainer):
            self._save_last(trainer, requeue=True)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._save_last(trainer, self._must_requeue(trainer))

    def on_save_checkpoint(
        self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint[SLURM_JOB] = slurm.job_id()

    def _must_requeue(self, trainer: Trainer) -> bool:
        """Tell every rank the same, though the signal may reach them in different steps."""
        if slurm.job_id() is None:
            return False
        return trainer.strategy.reduce_boolean_decision(WARNED.is_set(), all=False)

    def _save_last(self, trainer: Trainer, requeue: bool) -> None:
        partial = self._folder / f".partial-{LAST}"
        if trainer.is_global_zero:
            remove(partial)
        trainer.save_checkpoint(partial, weights_only=False)
        if trainer.is_global_zero:
            partial.replace(self._folder / LAST)
        if requeue:
            WARNED.clear()
        if requeue and trainer.is_global_zero:
            slurm.requeue()


class StepProgress(Callback):
    """One count over all the steps, since epochs here are only the gaps between validations."""

    _progress = Progress("training", 0, shown=False)

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        is_shown = trainer.is_global_zero
        self._progress = Progress("training", trainer.max_steps, is_shown, trainer.global_step)

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        assert isinstance(module, UnrolledTraining)
        loss = module.history["validation"][-1][1]
        objective = module.history.objective(loss)
        self._progress.update(trainer.global_step, f"validation objective {objective:.5g}")

    def teardown(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        self._progress.close()

    def on_exception(self, *_: Any, **__: Any) -> None:
        self._progress.close()
