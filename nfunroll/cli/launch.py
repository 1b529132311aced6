"""Hands a subcommand to Hydra, with users' own files made known to it."""

import difflib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nfunroll._resources import CONF
from nfunroll.cli.console import JobsFailed
from nfunroll.cli.jobs import CONFIG_VERSION, JobFailed, Work, failures, run_job
from nfunroll.errors import InputError
from nfunroll.io.config import problem_config

_PATH_KEYS = ("out", "waveform", "x0", "solver.checkpoint")
_REPLACING = r"problem\.(grid\.\w+=(\[|\{.*start.*stop)|[\w.]+=\{.*file *:)"


def launch(command: str, work: Work, arguments: list[str]) -> None:
    _refuse_shadowed(arguments)
    program, typed = sys.argv[0], dict[str, str]()
    saved = [word.removeprefix("config=") for word in arguments if word.startswith("config=")]
    rewritten = [_rewrite(word, typed) for word in arguments if not word.startswith("config=")]
    # Hydra's parser wants the overrides in one run, with no flag between them.
    flags = [word for word in rewritten if word in ("-m", "--multirun")]
    rewritten = flags + [word for word in rewritten if word not in flags]
    name = _register_saved(command, Path(saved[-1])) if saved else command

    def task(config: DictConfig) -> None:
        sys.argv = [program, command, *arguments]  # Lightning starts other ranks from this
        run_job(command, work, config, typed)

    try:
        with (
            mock.patch("sys.argv", [program, *rewritten]),
            mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
        ):
            hydra.main(str(CONF), name, version_base="1.3")(task)()
    except JobFailed as failure:
        raise JobsFailed(failures(Path(failure.args[0]))) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_reworded(error, command)) from None


def _rewrite(word: str, typed: dict[str, str]) -> str:
    """An override as Hydra can take it. `typed` gains what each rewritten value was."""
    key, _, value = word.partition("=")
    if key == "problem":
        return "problem=" + ",".join(_register_problem(name, typed) for name in value.split(","))
    # Hydra's grammar has no room in a bare path for = or ( or letters outside ASCII.
    if key in _PATH_KEYS and not re.fullmatch(r"null|['\"].*|.*\$\{.*", value):
        whole = key == "out" or Path(value).exists()
        return f"{key}=" + ",".join(map(quoted, [value] if whole else value.split(",")))
    if re.match(_REPLACING, word):
        # Hydra merges a list or a mapping into what is there, and cannot where the kinds differ.
        choices = {f"${{oc.decode:{quoted(item)}}}": item for item in _top_level(value)}
        typed.update(choices)
        return f"{key}=" + ",".join(map(quoted, choices))
    return word


def _top_level(text: str) -> Iterator[str]:
    """The parts of `text` between commas that are in no brackets."""
    depth = start = 0
    for place, mark in enumerate(text):
        depth += (mark in "[{") - (mark in "]}")
        if mark == "," and depth == 0:
            yield text[start:place]
            start = place + 1
    yield text[start:]


def quoted(text: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), text) + "'"


def _register_problem(name: str, typed: dict[str, str]) -> str:
    path = Path(name.strip("'\""))
    if path.suffix not in (".yaml", ".yml"):
        return name
    alias = f"file_{len(typed)}"
    ConfigStore.instance().store(alias, problem_config(path), group="problem")
    typed[alias] = str(path)
    return alias


def _register_saved(command: str, path: Path) -> str:
    """A result's config.yaml, on top of today's defaults for any key that it lacks."""
    try:
        saved: Any = OmegaConf.to_container(OmegaConf.load(path))
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(
            f"cannot read config={path}: {error}. Give a result's config.yaml."
        ) from None
    if not isinstance(saved, dict) or saved.pop("command", None) != command:
        raise InputError(
            f"{path} was not saved by `nfunroll {command}`. Give a config.yaml that was."
        )
    if saved.pop("format_version", 0) not in range(1, CONFIG_VERSION + 1):
        raise InputError(f"{path} is in a config format that is newer than this nfunroll. Upgrade.")
    saved.pop("versions", None)
    base: Any = OmegaConf.to_container(OmegaConf.load(CONF / f"{command}.yaml"))
    base["defaults"] = [entry for entry in base["defaults"] if isinstance(entry, str)]
    ConfigStore.instance().store("saved", OmegaConf.merge(base, saved))
    return "saved"


def _refuse_shadowed(arguments: list[str]) -> None:
    """Hydra would silently take a shipped file over a user's of the same name."""
    words = [
        part for word in arguments for part in (word.split("=", 1) if word[:1] == "-" else [word])
    ]
    for flag, folder in zip(words, words[1:], strict=False):
        if flag in ("--config-dir", "-cd"):
            for path in Path(folder).glob("*/*.yaml"):
                if (CONF / path.relative_to(folder)).exists():
                    raise InputError(
                        f"{path} has the name of a shipped config, which would win. Rename it."
                    )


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
        text += "\nThe joblib and submitit launchers are the extras nfunroll[joblib] and nfunroll[slurm]."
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
