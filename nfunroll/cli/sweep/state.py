"""One sweep as a whole, under any launcher: what its jobs share, and how it begins and ends."""

import math
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nfunroll._support.files import expanded
from nfunroll.cli.sweep.composing import SweepLoader
from nfunroll.cli.sweep.journal import Journal
from nfunroll.cli.sweep.records import RECORD, read_record

_ONE_BY_ONE = {"_target_": "hydra_plugins.nfunroll_launcher.BatchedLauncher", "max_batch_size": 1}


@dataclass
class Sweep:
    """The state that the jobs of one command share. It is sent to those that run elsewhere.

    Attributes:
        typed: for each value that was rewritten for Hydra, what the user typed.
        is_saved: whether the settings come from an earlier run's config.
        swept: the keys that take several values.
        earlier_devices: those that the jobs which were in its folder before had asked for.
        adopted: the folders of an earlier release's jobs, by the keys that they have been given.
    """

    command: str
    typed: dict[str, str]
    is_saved: bool = False
    swept: set[str] = field(default_factory=set)
    earlier_devices: set[str] = field(default_factory=set)
    adopted: dict[str, Path] = field(default_factory=dict)
    token: str = field(default_factory=lambda: secrets.token_hex(4))

    def journal_in(self, out: Path) -> Path:
        return out / f".partial-{self.token}"


@dataclass
class Host:
    """The sweep in the command's own process, with Hydra's side of it once it has begun."""

    sweep: Sweep
    at_the_end: ExitStack
    master: DictConfig | None = None
    loader: SweepLoader | None = None


HOST: ContextVar[Host | None] = ContextVar("host", default=None)


@contextmanager
def hosting(sweep: Sweep) -> Iterator[None]:
    with ExitStack() as at_the_end:
        at_the_end.callback(HOST.reset, HOST.set(Host(sweep, at_the_end)))
        yield


class SweepStart(Callback):
    """Hydra calls this once it knows that the command is a sweep, and before any job."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        host, hydra = HOST.get(), GlobalHydra.instance().hydra
        if host is None or hydra is None:
            return
        host.master, host.loader = config, SweepLoader(hydra.config_loader)
        hydra.config_loader = host.loader  # type: ignore[assignment]
        if config.hydra.launcher["_target_"].endswith(".BasicLauncher"):
            config.hydra.launcher = _ONE_BY_ONE
        try:
            _begin(host, config)
        except (OSError, HydraException, OmegaConfBaseException):
            return  # Hydra meets the same fault next, and raises it, which a callback cannot


def _begin(host: Host, config: DictConfig) -> None:
    out, sweeper, sweep = expanded(config.hydra.sweep.dir), config.hydra.sweeper, host.sweep
    words = [f"{key}={values}" for key, values in (sweeper.get("params") or {}).items()]
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task)
    overrides = OverridesParser.create(host.loader).parse_overrides(words + typed)  # type: ignore[arg-type]
    counts = {override.key_or_group: _choices(override) for override in overrides}
    sweep.swept = {key for key, count in counts.items() if count > 1}
    for folder in (path.parent for path in out.glob(f"*/{RECORD}")):
        record = read_record(folder)
        sweep.earlier_devices.add(str(record.get("overrides", {}).get("device", "auto")))
        if "key" in record:
            sweep.adopted[str(record["key"])] = folder
    jobs = sweeper.get("n_trials") or math.prod(counts.values())
    journal = Journal(sweep.journal_in(out).absolute(), jobs, config.get("progress") is True)
    host.at_the_end.callback(journal.close)


def _choices(override: Override) -> int:
    """Count the values that an override sweeps over."""
    if not override.is_discrete_sweep():
        return 1
    return sum(1 for _ in override.sweep_string_iterator())
