"""Hands a subcommand to Hydra, and puts Hydra's errors in users' terms."""

import difflib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from nfunroll._resources import CONF
from nfunroll.cli.console import EXPECTED, JobsFailed
from nfunroll.cli.jobs import JobFailed, Work, failures, run_job
from nfunroll.cli.overrides import check_config_dirs, register_saved, rewrite
from nfunroll.errors import InputError


def launch(command: str, work: Work, arguments: list[str]) -> None:
    check_config_dirs(arguments)
    program, typed = sys.argv[0], dict[str, str]()
    saved = [word.removeprefix("config=") for word in arguments if word.startswith("config=")]
    rewritten = [rewrite(word, typed) for word in arguments if not word.startswith("config=")]
    # Hydra's parser wants the overrides in one run, with no flag between them.
    flags = [word for word in rewritten if word in ("-m", "--multirun")]
    rewritten = flags + [word for word in rewritten if word not in flags]
    name = register_saved(command, Path(saved[-1]).expanduser()) if saved else command

    refusals: list[BaseException] = []

    def task(config: DictConfig) -> None:
        sys.argv = [program, command, *arguments]  # Lightning starts other ranks from this
        try:
            run_job(command, work, config, typed)
        except EXPECTED as error:  # raised through Hydra, it would get a heading of Hydra's
            if HydraConfig.get().mode == RunMode.MULTIRUN:  # this may be another process
                raise
            refusals.append(error)

    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors come here, and Hydra prints none
    before, sys.argv = sys.argv, [program, *rewritten]
    try:
        hydra.main(str(CONF), name, version_base="1.3")(task)()
    except JobFailed as failure:
        raise JobsFailed(failures(Path(failure.args[0]))) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_reworded(error, command)) from None
    finally:
        sys.argv = before
    if refusals:
        raise refusals[0]


def _reworded(error: Exception, command: str) -> str:
    text = str(error).split("Config search path:")[0].strip()
    if unknown := re.match(r"Could not override '([^']+)'\.", text):
        key, keys = unknown[1], sorted(set(_known_keys()))
        close = [
            known for known in keys if known.endswith(f".{key.split('.')[-1]}") and known != key
        ]
        close = close or difflib.get_close_matches(key, keys, n=2)
        if key in keys:
            mend = "It belongs to another solver, model or command."
        else:
            mend = f"Did you mean {' or '.join(close[:3])}?" if close else ""
        return f"there is no key '{key}' here. {mend} `nfunroll {command} --help` lists the keys."
    if "hydra/launcher" in text:
        text += "\nThe parallel launchers are the extras nfunroll[joblib] and nfunroll[slurm]."
    cause = f": {error.__cause__}" if text.startswith("Error merging") and error.__cause__ else ""
    return re.sub(r"\n\s*\n", "\n", text + cause) + f"\nSee `nfunroll {command} --help`."


def _known_keys() -> Iterator[str]:
    def walk(prefix: str, node: Any) -> Iterator[str]:
        for key, value in node.items() if isinstance(node, dict) else ():
            yield prefix + key
            yield from walk(f"{prefix}{key}.", value)

    for path in CONF.rglob("*.yaml"):
        group = path.stem if path.stem in ("problem", "read") else path.parent.name
        content = yaml.safe_load(path.read_bytes())
        content = {key: value for key, value in content.items() if key not in ("hydra", "defaults")}
        yield from walk("" if group in ("conf", "base", "experiment") else f"{group}.", content)
