"""One training run in one folder: fit, keep the best and the last, resume, and test."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment

from nfunroll._support import checks as check
from nfunroll._support.files import BEST, LAST, expanded, remove, require_free, require_same_kind
from nfunroll._support.released import without_added_defaults
from nfunroll._support.warning_signal import noting_sigusr1
from nfunroll._version import __version__
from nfunroll.errors import InputError, showing_users_frames, warn
from nfunroll.layers.checkpoint import KEY, read_checkpoint
from nfunroll.layers.network import as_network
from nfunroll.layers.unrolled import UnrolledCyPMLI
from nfunroll.training import slurm
from nfunroll.training.callbacks import SLURM_JOB, CheckpointWriter, StepProgress
from nfunroll.training.codes import fill_codebooks
from nfunroll.training.data import ProblemData, data_for
from nfunroll.training.module import (
    UnrolledTraining,
    held_out_objectives,
    require_room_for_backprop,
)
from nfunroll.training.scores import means_of

_ROUNDING = 1e-4  # of a loss
_NOISE = (
    *("does not have many workers", "is smaller than the logging", "LeafSpec", "is recommended"),
    "command is available on your system but is not used",  # slurm.py gives its own advice
    "ended before the epoch ended",  # the step chooses each batch, so a resumed epoch is right
    "which is newer than your current Lightning",  # our own version says what a checkpoint holds
)


@contextmanager
def _without_lightnings_noise() -> Iterator[None]:
    with warnings.catch_warnings():
        for text in _NOISE:
            warnings.filterwarnings("ignore", f".*{text}")
        yield


@showing_users_frames
@noting_sigusr1()
@_without_lightnings_noise()
def train(
    module: UnrolledTraining,
    data: ProblemData,
    folder: str | os.PathLike[str],
    max_steps: int,
    *,
    resume: bool = False,
    overwrite: bool = False,
    on_start: Callable[[], None] = lambda: None,
    **trainer_options: Any,
) -> dict[str, float] | None:
    """Train, leaving best.ckpt and last.ckpt in `folder` and the best weights in the network.

    Under Slurm, SIGUSR1 saves and requeues the job, which then resumes by itself.

    Args:
        module: the network and its training settings.
        data: the families that its problems are drawn from.
        folder: the output folder, which is created if necessary.
        max_steps: the optimiser's steps in all, those before a resume included.
        resume: go on from last.ckpt, and end where an unbroken run would. Where there is none,
            start afresh.
        overwrite: replace the checkpoints of an earlier run.
        on_start: called on the first rank after all the inputs have been checked.
        trainer_options: passed to Lightning's `Trainer`.

    Returns:
        The best network's step and its mean objectives; None on every rank except the first. The
        means are geometric, or plain if an objective is negative. `initial_objective` is the mean
        at step 0. `untrained_objective` is the same, except that for `rho_gamma` it always uses the
        paper's ρ and γ.

    Raises:
        InputError: if the network does not support a family, the folder is taken, a resumed run has
            other settings, or the loss diverges.

    Examples:
        >>> from nfunroll.training import Family
        >>> module = UnrolledTraining(UnrolledCyPMLI(8))
        >>> scores = train(module, ProblemData([Family("focus")]), "run", 200)  # doctest: +SKIP
    """
    folder = expanded(folder)
    require_same_kind(folder, "train")
    max_steps = check.whole("max_steps", max_steps)
    is_requeued = resumes_by_itself(folder)
    resuming = (resume or is_requeued) and (folder / LAST).is_file()
    network = module.network
    data = data_for(network, data)
    trainer = _trainer(folder, max_steps, CheckpointWriter(folder), trainer_options)
    for index in range(len(data.families)):
        module.require_support(batch := data.held_out_batch(index))
        require_room_for_backprop(module, batch, trainer.strategy.root_device)
    _require_other_nodes(trainer)
    module.training_record = _recipe(module, data, trainer)
    if resuming:
        _require_same_recipe(folder / LAST, module)
    else:
        may_replace = overwrite or (is_requeued and _holds_nothing_learned(folder))
        _on_the_first_rank(trainer, partial(_require_unused, folder, resume, may_replace))
    fill_codebooks(network, data.families, data.seed, solves=not resuming)
    _on_the_first_rank(trainer, on_start)
    if not resuming:
        _on_the_first_rank(trainer, partial(remove, folder / LAST))
        trainer.validate(module, data, verbose=False)  # the untrained network is the one to beat
    trainer.fit(module, data, ckpt_path=folder / LAST if resuming else None, weights_only=True)
    if module.history["validation"][-1][0] != trainer.global_step:
        trainer.validate(module, data, verbose=False)
    trainer.strategy.barrier()
    best = module.stored_network(folder / BEST) if trainer.is_global_zero else ({}, {})
    state, module.training_record = trainer.strategy.broadcast(best)
    module.network.load_state_dict(state)
    if (unrolled := as_network(network).unrolled) is not None:
        unrolled.training_record = module.training_record
    test = trainer.test(module, data, verbose=False)[0]["test/loss"]
    if not trainer.is_global_zero:
        return None
    history, best_step = module.history, module.training_record["step"]
    losses = {int(step): loss for step, loss in history["validation"]}
    untrained = initial = history["validation"][0][1]
    if unrolled is not None and unrolled.model == "rho_gamma":
        means = _papers_means(unrolled, data, trainer.strategy.root_device)
        untrained = means[history.is_linear]
        if type(network) is UnrolledCyPMLI and losses[best_step] > untrained + _ROUNDING:
            warn(
                "The trained network is worse than the paper's untrained ρ. Train for more steps, "
                "or set model.loading, which also selects the settings for a short training."
            )
    return {
        "steps": trainer.global_step,
        "best_step": best_step,
        "untrained_objective": history.objective(untrained),
        "initial_objective": history.objective(initial),
        "validation_objective": history.objective(losses[best_step]),
        "test_objective": history.objective(test),
    }


@torch.no_grad()
def _papers_means(like: UnrolledCyPMLI, data: ProblemData, device: torch.device) -> list[float]:
    """Return both means of the validation, for that network at the paper's ρ and γ."""
    untrained = as_network(UnrolledCyPMLI(like.layers, loading=like.loading))
    indices = range(data.held_out_batches * len(data.families))
    batches = (data.transfer_batch_to_device(data.held_out_batch(k), device, 0) for k in indices)
    each = [means_of(held_out_objectives(untrained, batch)) for batch in batches]
    return torch.stack(each).mean(0).tolist()


def resumes_by_itself(folder: Path) -> bool:
    """Tell whether Slurm has started this job again, so that what the folder holds is its own."""
    if not slurm.was_requeued():
        return False
    last = folder / LAST
    job = slurm.job_id()
    return not last.is_file() or read_checkpoint(last, any_size=True).get(SLURM_JOB) == job


def _holds_nothing_learned(folder: Path) -> bool:
    """Tell whether any best.ckpt there is the untrained network, as an early requeue leaves it."""
    if not (folder / BEST).is_file():
        return True
    return read_checkpoint(folder / BEST, any_size=True)[KEY]["training"].get("step") == 0


def _require_unused(folder: Path, resume: bool, may_replace: bool) -> None:
    if resume and not may_replace and (folder / BEST).exists():
        raise InputError(
            f"{folder} holds no {LAST} to resume from, and starting afresh would replace its "
            f"{BEST}. Choose another folder, or allow that with overwrite=true."
        )
    require_free(folder, (BEST, LAST), may_replace)


def _require_other_nodes(trainer: Trainer) -> None:
    """Refuse to wait for machines that nothing has been told to start."""
    cluster = getattr(trainer.strategy, "cluster_environment", None)
    is_alone = isinstance(cluster, LightningEnvironment) and "MASTER_ADDR" not in os.environ
    if trainer.num_nodes > 1 and is_alone:
        raise InputError(
            f"num_nodes is {trainer.num_nodes:,}, but nothing says where the others are. Start it "
            "with srun or torchrun, set MASTER_ADDR and NODE_RANK on each node, or use one node."
        )


def _on_the_first_rank(trainer: Trainer, action: Callable[[], None]) -> None:
    """Run `action` on rank 0. If it fails there, end the other ranks too, which would wait."""
    cluster = getattr(trainer.strategy, "cluster_environment", None)
    starts_the_others_later = isinstance(cluster, LightningEnvironment)
    if trainer.world_size == 1 or starts_the_others_later:
        return action() if trainer.is_global_zero else None
    trainer.strategy.setup_environment()  # which joins the ranks, so that they can be told
    refusal = None
    try:
        if trainer.is_global_zero:
            action()
    except Exception as error:
        refusal = str(error)
        raise
    finally:
        refusal = trainer.strategy.broadcast(refusal)
    if refusal is not None:
        raise InputError(f"rank 0 has stopped: {refusal}")


def _trainer(
    folder: Path, max_steps: int, writer: CheckpointWriter, given: dict[str, Any]
) -> Trainer:
    options: dict[str, Any] = {"accelerator": "cpu", "devices": 1, "logger": False} | given
    progress = [StepProgress()] if options.pop("enable_progress_bar", True) else []
    custom = options.get("callbacks") or []
    custom = [custom] if isinstance(custom, Callback) else list(custom)
    options["callbacks"] = [writer, *progress, *custom]
    if slurm.is_in_allocation():
        folder = folder / "slurm"  # where Lightning finds no hpc_ckpt_*.ckpt to load unasked
        if "plugins" not in options and not TorchElasticEnvironment.detect():
            options["plugins"] = slurm.environment(options["devices"], options.get("num_nodes", 1))
    defaults: dict[str, Any] = {
        "max_epochs": -1,
        "default_root_dir": folder,
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in custom),
        "enable_model_summary": False,
        "inference_mode": False,
    }
    # Each of these would spoil the history, or give every rank the same problems.
    fixed: dict[str, Any] = {"num_sanity_val_steps": 0, "use_distributed_sampler": False}
    for name, value in fixed.items():
        if options.get(name, value) != value:
            raise InputError(f"train needs {name}={value}. Leave it out, or use a plain Trainer.")
    for name in ("limit_val_batches", "limit_test_batches"):
        if options.get(name) == 0:
            raise InputError(
                f"train picks and scores its best network on held-out problems, so {name} cannot "
                "be 0. Leave it out, or use a plain Trainer."
            )
    return Trainer(max_steps=max_steps, enable_progress_bar=False, **(defaults | options | fixed))


def _recipe(module: UnrolledTraining, data: ProblemData, trainer: Trainer) -> dict[str, Any]:
    return {
        "families": [family.record() for family in data.families],
        **{key: getattr(data, key) for key in ("batch_size", "held_out_batches", "seed")},
        **{key: getattr(module, key) for key in ("learning_rate", "gradient", "noise")},
        "backprop_steps": module.backprop_steps,
        "early_weight": module.early_weight,
        "ranks": trainer.world_size,
        "accumulate_grad_batches": trainer.accumulate_grad_batches,
        "nfunroll": __version__,
    }


def _require_same_recipe(path: Path, module: UnrolledTraining) -> None:
    content = read_checkpoint(path, any_size=True)
    if "history" not in content:
        raise InputError(f"{path} holds a network but no state of training, so it cannot resume.")
    records = content[KEY], module.record()
    stored, wanted = (record | without_added_defaults(record["training"]) for record in records)
    unchecked = {"weights", "codes", "radar", "training", "nfunroll", "version", "module"}
    unchecked |= {"step", "loss"}  # of the best network so far
    if "module" not in stored:  # an earlier format, which kept none
        unchecked.add("arguments")
    for key in sorted((wanted.keys() | stored.keys()) - unchecked):
        if stored.get(key) != wanted.get(key):
            raise InputError(
                f"{path} was trained with other {key} than this run asks for. "
                "Resume with the first run's settings, or train in another folder."
            )
