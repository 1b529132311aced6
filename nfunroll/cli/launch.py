"""Hands a subcommand to Hydra, and puts Hydra's errors in users' terms."""

import difflib
import os
import re
import sys
from pathlib import Path

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from nfunroll._support.files import expanded
from nfunroll._support.resources import CONF
from nfunroll.cli.console import is_expected
from nfunroll.cli.jobs import JobFailed, Work, run_job
from nfunroll.cli.keys import COMMANDS, keys_of
from nfunroll.cli.overrides import check_config_dirs, register_saved, rewrite
from nfunroll.cli.records import sweep_error
from nfunroll.errors import InputError


def launch(command: str, work: Work, arguments: list[str]) -> None:
    check_config_dirs(arguments)
    program, typed = sys.argv[0], dict[str, str]()
    saved = [word.removeprefix("config=") for word in arguments if word.startswith("config=")]
    rewritten = [rewrite(word, typed) for word in arguments if not word.startswith("config=")]
    # Hydra's parser wants the overrides in one run, with no flag between them.
    flags = [word for word in rewritten if word in ("-m", "--multirun")]
    rewritten = flags + [word for word in rewritten if word not in flags]
    name = register_saved(command, expanded(saved[-1])) if saved else command

    refusals: list[BaseException] = []

    def task(config: DictConfig) -> None:
        sys.argv = [program, command, *arguments]  # Lightning starts other ranks from this
        try:
            run_job(command, work, config, typed)
        except Exception as error:  # raised through Hydra, it would get a heading of Hydra's
            in_sweep = HydraConfig.get().mode == RunMode.MULTIRUN  # maybe in another process
            if in_sweep or not is_expected(error):
                raise
            refusals.append(error)

    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors come here, and Hydra prints none
    before, sys.argv = sys.argv, [program, *rewritten]
    try:
        hydra.main(str(CONF), name, version_base="1.3")(task)()
    except JobFailed as failure:
        raise sweep_error(Path(failure.args[0])) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_reworded(error, command)) from None
    finally:
        sys.argv = before
    if refusals:
        raise refusals[0]


def _reworded(error: Exception, command: str) -> str:
    text = str(error).split("Config search path:")[0].strip()
    if unknown := re.match(r"Could not override '([^']+)'\.", text):
        key, keys = unknown[1], sorted({key.name for name in COMMANDS for key in keys_of(name)})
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
