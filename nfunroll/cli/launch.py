"""Hands a subcommand to Hydra, and puts Hydra's errors in users' terms."""

import difflib
import io
import os
import re
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nfunroll._support.files import expanded
from nfunroll._support.resources import CONF
from nfunroll.cli.console import Failed, is_expected
from nfunroll.cli.jobs import Choose, JobFailed, Work, run_job
from nfunroll.cli.keys import COMMANDS, keys_of
from nfunroll.cli.overrides import check_config_dirs, register_saved, rewrite
from nfunroll.cli.sweep.records import sweep_error
from nfunroll.cli.sweep.state import Sweep, hosting
from nfunroll.errors import InputError


def launch(command: str, work: Work, arguments: list[str], choose: Choose | None = None) -> None:
    """Run a subcommand under Hydra.

    `choose` gives more overrides, for the defaults that depend on the other settings.
    """
    check_config_dirs(arguments)
    program, typed = sys.argv[0], dict[str, str]()
    saved = [word.removeprefix("config=") for word in arguments if word.startswith("config=")]
    words = [rewrite(command, word, typed) for word in arguments if not word.startswith("config=")]
    # Hydra's parser wants the overrides in one run, with no flag between them.
    words.sort(key=lambda word: word not in ("-m", "--multirun"))
    name = register_saved(command, expanded(saved[-1])) if saved else command
    choose = None if saved else choose  # a saved config has chosen everything
    sweep, refusals = Sweep(command, typed, bool(saved)), list[BaseException]()

    def task(config: DictConfig) -> float | None:
        sys.argv = [program, command, *arguments]  # Lightning starts other ranks from this
        try:
            return run_job(sweep, work, config, choose)
        except Exception as error:  # raised through Hydra, it would get a heading of Hydra's
            in_sweep = HydraConfig.get().mode == RunMode.MULTIRUN  # maybe in another process
            if in_sweep or not is_expected(error):
                raise
            refusals.append(error)
            return None

    def run_hydra(words: list[str]) -> None:
        sys.argv = [program, *words]
        with hosting(sweep):
            hydra.main(str(CONF), name, version_base="1.3")(task)()

    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors come here, and Hydra prints none
    before = sys.argv
    try:
        if choose and any(re.match(r"--cfg\b|-c$", word) for word in words):
            words = _with_choices(words, choose, run_hydra)
        run_hydra(words)
    except JobFailed as failure:
        raise sweep_error(Path(failure.args[0])) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_reworded(error, command)) from None
    except Exception as error:
        if _raised_in(error).startswith(("optuna.", "hydra_plugins.hydra_optuna")):
            raise InputError(
                f"the search could not go on: {error} Check the keys of hydra.sweeper, and why any "
                "jobs above have failed."
            ) from None
        if not (isinstance(error, RuntimeError) and _raised_in(error).startswith("submitit.")):
            raise
        raise Failed(
            f"the launcher could not run the jobs: {str(error).strip()}\nCheck the cluster and the "
            "keys of hydra.launcher, or use hydra/launcher=joblib on this machine."
        ) from None
    finally:
        sys.argv = before
    if refusals:
        raise refusals[0]


def _with_choices(
    words: list[str], choose: Choose, run_hydra: Callable[[list[str]], None]
) -> list[str]:
    """Add the chosen overrides for `--cfg`, under which no job starts that could choose."""
    with redirect_stdout(io.StringIO()) as printed:
        run_hydra([*words, "--cfg=job", "--package=_global_", "--resolve"])
    config: Any = OmegaConf.to_container(OmegaConf.create(printed.getvalue()))
    places = [k for k, word in enumerate(words) if "=" in word and not word.startswith("-")]
    chosen = choose(config, [words[k].split("=")[0].lstrip("+") for k in places])
    first = min(places, default=0)
    return [*words[:first], *chosen, *words[first:]]


def _raised_in(error: Exception) -> str:
    """Return the module, since not all of a plugin's errors have a class of their own."""
    *_, (frame, _line) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals.get("__name__", "")


def _reworded(error: Exception, command: str) -> str:
    text = str(error).split("Config search path:")[0].strip()
    if unknown := re.match(r"Could not override '([^']+)'\.", text):
        key, keys = unknown[1], sorted({key.name for name in COMMANDS for key in keys_of(name)})
        last_part = key.split(".")[-1]
        close = [known for known in keys if known.endswith(f".{last_part}") and known != key]
        close = close or difflib.get_close_matches(key, keys, n=2)
        if key in keys:
            fix = "It belongs to another solver, model or command."
        else:
            fix = f"Did you mean {' or '.join(close[:3])}?" if close else ""
        return f"there is no key '{key}' here. {fix} `nfunroll {command} --help` lists the keys."
    if "hydra/launcher" in text:
        text += "\nThe parallel launchers are the extras nfunroll[joblib] and nfunroll[slurm]."
    if "hydra/sweeper" in text or "does not support sweep type" in text:
        text += "\nA search needs hydra/sweeper=optuna, which is the extra nfunroll[optuna]."
    cause = f": {error.__cause__}" if text.startswith("Error merging") and error.__cause__ else ""
    return re.sub(r"\n\s*\n", "\n", text + cause) + f"\nSee `nfunroll {command} --help`."
