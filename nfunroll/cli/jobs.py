"""One job, alone or in a sweep: its folder, its threads, and the record of how it ended."""

import io
import platform
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
from hydra import compose
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from nfunroll._support import checks as check
from nfunroll._support.files import CONFIG, METRICS, expanded, remove_partial, require_same_kind
from nfunroll._support.hardware import find_device
from nfunroll._support.memory import CPU, require_memory
from nfunroll._version import __version__
from nfunroll.cli.console import Unmet, explain, printing_warnings
from nfunroll.cli.custom_code import require_typed_modules
from nfunroll.cli.keys import keys_of
from nfunroll.cli.sweep.composing import parsed
from nfunroll.cli.sweep.devices import claimed_gpu
from nfunroll.cli.sweep.folders import HOUSEKEEPING, computed, job_folder, on_device
from nfunroll.cli.sweep.journal import Entry, post
from nfunroll.cli.sweep.records import RECORD_VERSION, read_record, stored_objective, write_record
from nfunroll.cli.sweep.state import Sweep
from nfunroll.cli.tuning import cores, on_threads
from nfunroll.errors import InputError
from nfunroll.io.config import has_radar
from nfunroll.io.settings import as_yaml
from nfunroll.layers.parameters import PAPER_RHO

CONFIG_VERSION = 1
_THREAD_BYTES = 2**25  # a stack in each of PyTorch's pools
NO_FOLDER = "out=null names no folder. Name one, or leave `out` out for a new one."


class JobFailed(Exception):
    """A job failed, or missed a requirement. The argument is the sweep's folder."""


@dataclass(frozen=True)
class Job:
    """One run of a command.

    Attributes:
        gpu: the one that a parallel sweep has dealt to it, which no saved config names.
        warnings: those that it has given so far in a sweep, which its record keeps.
    """

    command: str
    asked: dict[str, Any]
    folder: Path
    in_sweep: bool
    overrides: dict[str, str]
    is_named_for_the_time: bool = False
    gpu: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def config(self) -> dict[str, Any]:
        return self.asked if self.gpu is None else on_device(self.asked, self.gpu)

    @property
    def device(self) -> str:
        """The name of the device that it asks for."""
        trainer = self.config.get("trainer")
        name = trainer.get("accelerator") if isinstance(trainer, dict) else self.config["device"]
        return "cuda" if name == "gpu" else str(name)

    @property
    def is_finished(self) -> bool:
        """Whether an earlier run of its sweep has done it."""
        finished = read_record(self.folder).get("status") == "finished"
        return finished and (self.folder / METRICS).is_file() and not self.config["overwrite"]

    @property
    def overwrite(self) -> bool:
        """Whether files may be replaced. A sweep's job has a folder of its own, so it may."""
        return self.in_sweep or check.flag("overwrite", self.config["overwrite"])

    @property
    def shows_progress(self) -> bool:
        return check.flag("progress", self.config["progress"]) and not self.in_sweep

    def write_config(self, folder: Path) -> None:
        """Write all that is needed to run the job again with `config=FILE`."""
        versions = _versions()
        header = {"format_version": CONFIG_VERSION, "command": self.command, "versions": versions}
        (folder / CONFIG).write_text(as_yaml(header | computed(self.asked)), "utf-8")

    def record(self, status: str, error: str = "", **more: object) -> None:
        content = {"format_version": RECORD_VERSION, "command": self.command, "status": status}
        content |= {"error": error, "seed": self.config.get("seed"), "overrides": self.overrides}
        content |= {"threads": torch.get_num_threads(), "warnings": self.warnings, **more}
        with suppress(InputError):  # the job may have failed for want of it
            content["device"] = str(find_device(self.device))
        adopted = {k: v for k, v in read_record(self.folder).items() if k == "key"}
        write_record(self.folder, content | adopted)
        if status == "finished":
            remove_partial(self.folder)


@cache
def _versions() -> dict[str, str]:
    versions = {"nfunroll": __version__, "python": platform.python_version()}
    names = ("torch", "numpy", "scipy", "lightning", "hydra-core")
    return versions | {name: metadata.version(name) for name in names}


Work = Callable[[Job], None]
Choose = Callable[[dict[str, Any], Collection[str]], list[str]]  # from a config and the typed keys


def settings_of(config: DictConfig) -> dict[str, Any]:
    """Return a job's config as plain values, without Hydra's own part."""
    values = ((str(key), config[key]) for key in config if key != "hydra")
    return {
        key: OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        for key, value in values
    }


def job_of(sweep: Sweep, settings: dict[str, Any], words: Sequence[str], out: Path) -> Job:
    """Return a sweep's job, from its resolved config and its overrides."""
    overrides = _checked_overrides(sweep, settings, words)
    folder = job_folder(out, settings, overrides, sweep)
    return Job(sweep.command, settings, folder, True, overrides)


def run_job(sweep: Sweep, work: Work, config: DictConfig, choose: Choose | None) -> float | None:
    """Run or skip the job. In a sweep it returns its objective, which a search lowers."""
    hydra = HydraConfig.get()
    settings = settings_of(config)
    words: Any = OmegaConf.to_container(hydra.overrides.task)
    if hydra.mode != RunMode.MULTIRUN:
        overrides = _checked_overrides(sweep, settings, words)
        unresolved: Any = OmegaConf.to_container(config)
        out, timed = _folder(hydra, settings["out"]), "${now:" in str(unresolved["out"])
        _start(work, Job(sweep.command, settings, out, False, overrides, timed), {}, choose)
        return None
    out = _folder(hydra, hydra.sweep.dir)  # the same in every job, even where it holds the time
    job, journal = job_of(sweep, settings, words, out), sweep.journal_in(out)
    if job.is_finished:
        post(journal, Entry(f"{job.folder.name}: finished earlier, skipped\n", [], "", False))
        trouble = read_record(job.folder).get("error")
    else:
        is_parallel = "n_jobs" in hydra.launcher or "cpus_per_task" in hydra.launcher
        with claimed_gpu(is_parallel and job.device, hydra.job.num, journal) as gpu:
            trouble = _run_in_sweep(work, replace(job, gpu=gpu), choose, journal)
    if trouble:
        raise JobFailed(str(out))
    return stored_objective(job.folder)


def _folder(hydra: Any, name: object) -> Path:
    """Return a path from where the command was typed, even if Hydra has changed the directory."""
    return Path(hydra.runtime.cwd if hydra.job.chdir else "", expanded(str(name)))


def _run_in_sweep(work: Work, job: Job, choose: Choose | None, journal: Path) -> str:
    """Run a job, post all that it says, and return what went wrong, if anything did."""
    printed, trouble = io.StringIO(), ""
    try:
        with redirect_stdout(printed), printing_warnings(job.warnings.append):
            job.record("unfinished")
            _start(work, job, HydraConfig.get().launcher, choose)
    except Unmet as error:
        trouble = f"{job.folder.name}: {error}"
    except Exception as error:
        job.record("failed", explain(error, job.command))
        trouble = f"{job.folder.name}: failed: {explain(error, job.command)}"
    finally:
        post(journal, Entry(printed.getvalue(), job.warnings, trouble))
    return trouble


def _checked_overrides(
    sweep: Sweep, settings: dict[str, Any], words: Sequence[str]
) -> dict[str, str]:
    """Return what was typed, once the settings are checked and have the problem's default ρ."""
    overrides = dict(_as_typed(words, sweep.typed))
    _require_every_key(sweep.command, settings)
    require_typed_modules(settings, overrides)
    if not sweep.is_saved and "solver.rho" not in overrides:
        _set_default_rho(settings)
    return overrides


def _set_default_rho(settings: dict[str, Any]) -> None:
    """Turn the paper's ρ of solver=exact into 0 for a problem with no radar, as in Python."""
    solver, problem = settings.get("solver"), settings["problem"]
    if isinstance(solver, dict) and solver.get("rho") == PAPER_RHO and not has_radar(problem):
        solver["rho"] = 0.0


def _require_every_key(command: str, settings: dict[str, Any]) -> None:
    """Refuse a config from which Hydra's `~key` has deleted one, or whose `out` is no name."""
    if missing := sorted(_sections(command) - settings.keys()):
        raise InputError(f"nfunroll {command} needs the key '{missing[0]}'. Do not delete it.")
    if not isinstance(settings["out"], str | int | float):
        raise InputError(NO_FOLDER)


def _sections(command: str) -> set[str]:
    return {key.name.split(".")[0] for key in keys_of(command)}


def _start(work: Work, job: Job, launcher: Any, choose: Choose | None) -> None:
    check.keys(f"nfunroll {job.command}", job.config, sorted(_sections(job.command)))
    require_same_kind(job.folder, job.command)
    with on_threads(share_of_cores(job.config["threads"], launcher)):
        if choose and (chosen := choose(job.asked, job.overrides)):
            job = replace(job, asked=_composed_again(job.command, chosen))
        work(job)


def _composed_again(command: str, chosen: list[str]) -> Any:
    """Compose the job's settings with `chosen` first, so that what the user typed still wins."""
    typed: Any = OmegaConf.to_container(HydraConfig.get().overrides.task)
    return OmegaConf.to_container(compose(command, chosen + typed), resolve=True)


def _as_typed(words: Sequence[str], typed: dict[str, str]) -> Iterator[tuple[str, str]]:
    for override in map(parsed, words):
        value = override.value()
        text = value if isinstance(value, str) else override.get_value_element_as_str()
        if override.key_or_group not in HOUSEKEEPING:
            yield override.key_or_group, typed.get(text, text)


def share_of_cores(threads: int | None, launcher: Any) -> int | None:
    """Parallel jobs get a share of the cores each, unless the user has set `threads`."""
    if threads is not None:
        threads = check.whole("threads", threads)
        fix = f"Lower threads ({threads:,})."
        require_memory("A stack for each thread", threads * _THREAD_BYTES, CPU, None, fix)
        return threads
    if "n_jobs" in launcher:
        jobs = launcher["n_jobs"]
        return max(1, cores() // max(1, jobs if jobs > 0 else cores() + 1 + jobs))
    return (launcher["cpus_per_task"] or 1) if "cpus_per_task" in launcher else None
