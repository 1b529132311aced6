"""One job, alone or in a sweep: its folder, its threads, and the record of how it ended."""

import platform
import sys
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
from hydra import compose
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from nfunroll._support import checks as check
from nfunroll._support.files import CONFIG, METRICS, expanded
from nfunroll._support.memory import CPU, require_memory
from nfunroll._version import __version__
from nfunroll.cli.console import Unmet, explain, speaking
from nfunroll.cli.folders import HOUSEKEEPING, computed, job_folder
from nfunroll.cli.keys import keys_of
from nfunroll.cli.own_code import require_typed_modules
from nfunroll.cli.records import RECORD_VERSION, read_record, stored_objective, write_record
from nfunroll.cli.tuning import cores, on_threads
from nfunroll.errors import InputError

CONFIG_VERSION = 1
_THREAD_BYTES = 2**25  # a stack in each of PyTorch's pools
NO_FOLDER = "out=null names no folder. Name one, or leave `out` out for a new one."


class JobFailed(Exception):
    """A job failed, or missed a requirement. The argument is the sweep's folder."""


@dataclass(frozen=True)
class Job:
    command: str
    config: dict[str, Any]
    folder: Path
    in_sweep: bool
    overrides: dict[str, str]
    is_named_for_the_time: bool = False

    @property
    def overwrite(self) -> bool:
        """In a sweep the folder is the job's own, and holds at most an unfinished try."""
        return self.in_sweep or check.flag("overwrite", self.config["overwrite"])

    @property
    def shows_progress(self) -> bool:
        return check.flag("progress", self.config["progress"]) and not self.in_sweep

    def write_config(self, folder: Path) -> None:
        """All that is needed to run it again, as `config=FILE`."""
        names = ("torch", "numpy", "scipy", "lightning", "hydra-core")
        versions = {"nfunroll": __version__, "python": platform.python_version()}
        versions |= {name: metadata.version(name) for name in names}
        header = {"format_version": CONFIG_VERSION, "command": self.command, "versions": versions}
        (folder / CONFIG).write_text(OmegaConf.to_yaml(header | computed(self.config)), "utf-8")

    def record(self, status: str, error: str = "") -> None:
        content = {"format_version": RECORD_VERSION, "command": self.command, "status": status}
        content |= {"error": error, "seed": self.config.get("seed"), "overrides": self.overrides}
        adopted = {k: v for k, v in read_record(self.folder).items() if k == "key"}
        write_record(self.folder, content | {"threads": torch.get_num_threads()} | adopted)


Work = Callable[[Job], None]
Choose = Callable[[dict[str, Any], Collection[str]], list[str]]  # from a config and the typed keys


def run_job(
    command: str, work: Work, config: DictConfig, typed: dict[str, str], choose: Choose | None
) -> float | None:
    """Run or skip the job. In a sweep it returns its objective, which a search lowers."""
    hydra = HydraConfig.get()
    settings: Any = OmegaConf.to_container(config, resolve=True)
    overrides = dict(_as_typed(OmegaConf.to_container(hydra.overrides.task), typed))
    _require_every_key(command, settings)
    require_typed_modules(settings, overrides)
    out = expanded(str(settings["out"]))
    if hydra.mode != RunMode.MULTIRUN:
        unresolved: Any = OmegaConf.to_container(config)
        timed = "${now:" in str(unresolved["out"])
        _start(work, Job(command, settings, out, False, overrides, timed), {}, choose)
        return None
    out = expanded(hydra.sweep.dir)  # the same in every job, even where it holds the time
    job = Job(command, settings, job_folder(out, settings, overrides), True, overrides)
    earlier = read_record(job.folder)
    finished = earlier.get("status") == "finished"
    if finished and (job.folder / METRICS).is_file() and not settings["overwrite"]:
        print(f"{job.folder.name}: finished earlier, skipped")
        if earlier.get("error"):
            raise JobFailed(str(out))
        return stored_objective(job.folder)
    try:
        with speaking():
            job.record("unfinished")
            _start(work, job, hydra.launcher, choose)
    except Unmet as error:
        print(f"{job.folder.name}: {error}", file=sys.stderr)
        raise JobFailed(str(out)) from None
    except Exception as error:
        job.record("failed", explain(error))
        print(f"{job.folder.name}: failed: {explain(error)}", file=sys.stderr)
        raise JobFailed(str(out)) from None
    return stored_objective(job.folder)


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
    with on_threads(_share_of_cores(job.config["threads"], launcher)):
        if choose and (chosen := choose(job.config, job.overrides)):
            job = replace(job, config=_composed_again(job.command, chosen))
        work(job)


def _composed_again(command: str, chosen: list[str]) -> Any:
    """The job's settings with `chosen` first, so that what the user typed still wins."""
    typed: Any = OmegaConf.to_container(HydraConfig.get().overrides.task)
    return OmegaConf.to_container(compose(command, chosen + typed), resolve=True)


def _as_typed(words: Any, typed: dict[str, str]) -> Iterator[tuple[str, str]]:
    for override in OverridesParser.create().parse_overrides(words):
        value = override.value()
        text = value if isinstance(value, str) else override.get_value_element_as_str()
        if override.key_or_group not in HOUSEKEEPING:
            yield override.key_or_group, typed.get(text, text)


def _share_of_cores(threads: int | None, launcher: Any) -> int | None:
    """Parallel jobs get a share of the cores each, unless the user has set `threads`."""
    if threads is not None:
        threads = check.whole("threads", threads)
        mend = f"Lower threads ({threads:,})."
        require_memory("A stack for each thread", threads * _THREAD_BYTES, CPU, None, mend)
        return threads
    if "n_jobs" in launcher:
        jobs = launcher["n_jobs"]
        return max(1, cores() // max(1, jobs if jobs > 0 else cores() + 1 + jobs))
    return (launcher["cpus_per_task"] or 1) if "cpus_per_task" in launcher else None
