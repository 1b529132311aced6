"""`nfunroll train`: train an unrolled network on a family of problems."""

import logging
import sys
import time
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from nfunroll._support import checks as check
from nfunroll._support import limits
from nfunroll._support.files import (
    CONFIG,
    LAST,
    METRICS,
    expanded,
    is_file,
    remove,
    require_free,
    staging,
)
from nfunroll._support.hardware import find_device
from nfunroll._support.memory import CPU, GB, require_memory
from nfunroll.cli.commands.models import training_of
from nfunroll.cli.commands.trained import OUTPUTS, report_training
from nfunroll.cli.jobs import Job
from nfunroll.cli.keys import groups_of
from nfunroll.cli.launch import launch
from nfunroll.cli.overrides import quoted
from nfunroll.cli.sweep.folders import config_key
from nfunroll.errors import InputError, warn
from nfunroll.terms.costs import iteration_cost
from nfunroll.training import Family, ProblemData, UnrolledTraining, slurm, train
from nfunroll.training.family import base_problems
from nfunroll.training.module import rate_for_depth
from nfunroll.training.run import resumes_by_itself

# In an evaluation's nanoseconds: what a batch costs however small, and all of steered's steps.
_BATCH_NANOSECONDS, _STEERED_NANOSECONDS = 5e6, 8e9
_RANK_BYTES = 0.3 * GB  # of PyTorch and Lightning alone
_VALIDATIONS, _USUAL_MOST_FOCI = 4, 3
_OF_EVOLUTION = {"model.noise", "model.backprop_steps", "model.early_weight"}


def main(arguments: list[str]) -> None:
    launch("train", work, [*_saved_settings(arguments), *arguments], _choices)


def _saved_settings(arguments: list[str]) -> list[str]:
    """Name the config that `resume=true out=DIR` goes on with, unless the command picks its own."""
    typed = dict(word.lstrip("+").partition("=")[::2] for word in arguments)
    chooses_config = typed.keys() & {"config", "-m", "--multirun", *groups_of("train")}
    if typed.get("resume", "").lower() != "true" or "out" not in typed or chooses_config:
        return []
    saved = expanded(typed["out"].strip("'\"")) / CONFIG
    return [f"config={saved}"] if is_file(saved) else []


def work(job: Job) -> None:
    config, started = job.config, time.perf_counter()
    if job.is_named_for_the_time and (slurm_job := slurm.run_name()):
        # Its ranks, and its run after a requeue, must all come to the same folder.
        job = replace(job, folder=job.folder.with_name(f"slurm_{slurm_job}_{config_key(config)}"))
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
    max_steps, val_every, hardware = check.call("trainer", _trainer, config["trainer"])
    if job.in_sweep and hardware["strategy"] != "auto":
        raise InputError(
            "a sweep cannot use DDP, since each rank would run the whole sweep again. Give each "
            "job one device and run them side by side with hydra/launcher=joblib, or drop -m."
        )
    families = _families(config)
    sizes = {k: v for k, v in config["data"].items() if k != "families" and v is not None}
    data = ProblemData(families, seed=config["seed"], steps_per_epoch=val_every, **sizes)
    module = training_of(config["model"], config["seed"])
    _warn_of_idle_keys(job, module)
    resume = check.flag("resume", config["resume"]) or (job.in_sweep and not config["overwrite"])
    goes_on = (resume or resumes_by_itself(job.folder)) and (job.folder / LAST).is_file()
    logger = check.call("logger", lambda name: _logger(name, job.folder), config["logger"])

    def claim_folder() -> None:
        require_free(job.folder, [METRICS], goes_on or job.overwrite)
        if config["resume"] and not goes_on:
            warn(f"{job.folder} holds no {LAST} to resume from, so training starts afresh.")
        for outdated in OUTPUTS:
            remove(job.folder / outdated)
        with staging(job.folder, overwrite=True) as stage:
            job.write_config(stage)

    sys.argv.append(f"out={quoted(str(job.folder))}")  # the default holds the time, so ranks differ
    try:
        metrics = train(
            module,
            data,
            job.folder,
            max_steps,
            resume=resume,
            overwrite=job.overwrite,
            on_start=claim_folder,
            logger=logger,
            enable_progress_bar=job.shows_progress,
            **hardware,
        )
    except MisconfigurationException as error:
        raise InputError(f"the trainer's settings do not fit this machine: {error}") from None
    except SystemExit:  # how Lightning ends on Ctrl-C and on SIGTERM
        print(f"Resume from the last checkpoint with resume=true out={job.folder}", file=sys.stderr)
        raise KeyboardInterrupt from None
    if metrics is not None:
        report_training(job, module, data, metrics | {"seconds": time.perf_counter() - started})


def _choices(config: dict[str, Any], typed: Collection[str]) -> list[str]:
    """Return the defaults that follow from the problem."""
    name = config["model"]["name"]
    if name == "steered" or (name == "rho_gamma" and "model.loading" in typed):
        chosen = _for_steered(config) if name == "steered" else _for_loading(config)
        return [f"{key}={value}" for key, value in chosen.items() if key not in typed]
    if {"model", "model.name"} & set(typed) or name != "momentum":
        return []
    is_beyond = any(family.is_beyond_the_paper for family in _families(config))
    return ["model=general"] * is_beyond  # since `momentum` was not made for the radar's terms


def _for_loading(config: dict[str, Any]) -> dict[str, object]:
    """Train by backprop from the paper's ρ, which needs only a few hundred steps."""
    rate = rate_for_depth(check.whole("model.layers", config["model"]["layers"]))
    return {"model.gradient": "backprop", "model.initial_rho": "null", "model.learning_rate": rate}


def _for_steered(config: dict[str, Any]) -> dict[str, object]:
    """Size a training to take a few minutes on two cores. No clock is read, so runs repeat."""
    families = _families(config)
    problems = [next(base_problems(family)) for family in families]
    each = max((iteration_cost(problem).nanoseconds for problem in problems), default=0)
    batch_size = min(max(int(_BATCH_NANOSECONDS / (each + 1)), 2), 16)
    steps = _STEERED_NANOSECONDS / (batch_size * each + _BATCH_NANOSECONDS)
    val_every = min(max(round(steps / _VALIDATIONS), 40), 200)
    trainer = {"trainer.max_steps": _VALIDATIONS * val_every, "trainer.val_every": val_every}
    chosen: dict[str, object] = {**trainer, "data.batch_size": batch_size}
    for index, (family, problem) in enumerate(zip(families, problems, strict=True)):
        if problem.foci and (count := len(problem.foci.gains)) > family.foci[1] == _USUAL_MOST_FOCI:
            chosen[f"data.families.{index}.foci"] = f"[{count},{count}]"  # or it could not serve it
    return chosen


def _families(config: dict[str, Any]) -> list[Family]:
    given = check.keys("data", config["data"], ("families", "batch_size", "held_out_batches"))
    families = check.listed("data.families", given.get("families"))
    return [check.call("each of data.families", Family, family) for family in families]


def _warn_of_idle_keys(job: Job, module: UnrolledTraining) -> None:
    """Name what was typed, but has no say in this training."""
    if module.gradient == "backprop":
        for key in job.overrides.keys() & _OF_EVOLUTION:
            warn(f"{key} is for model.gradient=evolution, and has no effect under backprop.")
    problems = [family.get("problem") for family in job.config["data"]["families"]]
    of_the_problem = [key for key in job.overrides if key.split(".")[0] == "problem"]
    if of_the_problem and job.config["problem"] not in problems:
        warn(f"{of_the_problem[0]} has no effect, since data.families name their own problems.")


def _trainer(
    max_steps: int,
    val_every: int,
    accelerator: str,
    devices: int,
    num_nodes: int,
    strategy: str,
    log_every_n_steps: int,
    accumulate_grad_batches: int = 1,
) -> tuple[int, int, dict[str, Any]]:
    device = find_device("cuda" if accelerator == "gpu" else accelerator)
    ranks = check.whole("trainer.devices", devices) * check.whole("trainer.num_nodes", num_nodes)
    fix = f"Lower trainer.devices ({devices:,})."
    require_memory("A process for each rank", devices * _RANK_BYTES, CPU, None, fix)
    distributed = check.choice("trainer.strategy", strategy, ("auto", "ddp")) == "ddp" or ranks > 1
    hardware = {
        "accelerator": device.type,
        "devices": devices if device.index is None else [device.index + n for n in range(devices)],
        "num_nodes": num_nodes,
        "strategy": "ddp" if distributed else "auto",
        "log_every_n_steps": check.whole("trainer.log_every_n_steps", log_every_n_steps),
    }
    batches = check.whole("trainer.accumulate_grad_batches", accumulate_grad_batches)
    limits.require_at_most("trainer.accumulate_grad_batches is", batches, limits.MOST_DRAWN)
    hardware["accumulate_grad_batches"] = batches
    max_steps = check.whole("trainer.max_steps", max_steps)
    return max_steps, check.whole("trainer.val_every", val_every), hardware


def _logger(name: str, folder: Path) -> list[Any]:
    loggers: list[Any] = [CSVLogger(folder, name="logs")]
    if check.choice("logger.name", name, ("csv", "tensorboard")) == "tensorboard":
        try:
            loggers.append(TensorBoardLogger(folder, name="tensorboard"))
        except ModuleNotFoundError:
            raise InputError(
                "TensorBoard is not installed. Install nfunroll[tensorboard]."
            ) from None
    return loggers
