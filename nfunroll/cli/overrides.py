"""Users' words as Hydra can take them, and users' own files made known to it."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from nfunroll import _checks as check
from nfunroll._files import is_file
from nfunroll._resources import CONF
from nfunroll.cli.jobs import CONFIG_VERSION
from nfunroll.errors import InputError
from nfunroll.io.config import problem_config
from nfunroll.io.settings import load_settings

_PATH_KEYS = ("out", "waveform", "x0", "solver.checkpoint")
_REPLACING = r"problem\.(grid\.\w+=(\[|\{.*start.*stop)|[\w.]+=\{.*file *:)"


def rewrite(word: str, typed: dict[str, str]) -> str:
    """An override as Hydra can take it. `typed` gains what each rewritten value was."""
    key, _, value = word.partition("=")
    if key == "problem":
        return "problem=" + ",".join(_register_problem(name, typed) for name in value.split(","))
    # Hydra's grammar has no room in a bare path for = or ( or letters outside ASCII.
    if key in _PATH_KEYS and not re.fullmatch(r"null|['\"].*|.*\$\{.*", value):
        whole = key == "out" or Path(value).exists()
        return f"{key}=" + ",".join(map(quoted, [value] if whole else value.split(",")))
    if re.match(_REPLACING, word) and not re.search("['\"]", value):
        # Hydra merges a list or a mapping into what is there, and cannot where the kinds differ.
        choices = {f'${{oc.decode:"{item}"}}': item for item in _top_level(value)}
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


def register_saved(command: str, path: Path) -> str:
    """A result's config.yaml, on top of today's defaults for any key that it lacks."""
    if not is_file(path):
        raise InputError(f"cannot read config={path}: it is no file. Give a result's config.yaml.")
    saved = load_settings(path)
    if saved.pop("command", None) != command:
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


def check_config_dirs(arguments: list[str]) -> None:
    """A user's configs must not hide behind shipped ones, and the problems there are data too."""
    words = [
        part for word in arguments for part in (word.split("=", 1) if word[:1] == "-" else [word])
    ]
    for flag, folder in itertools.pairwise(words):
        if flag not in ("--config-dir", "-cd"):
            continue
        for path in Path(folder).glob("*/*.yaml"):
            if (CONF / path.relative_to(folder)).exists():  # Hydra would take that, unasked
                raise InputError(
                    f"{path} has the name of a shipped config, which would win. Rename it."
                )
        for path in Path(folder).glob("problem/**/*.yaml"):
            _require_only_a_problem(path)


def _require_only_a_problem(path: Path) -> None:
    """Hydra reads this file itself, and would let it reach outside the key `problem`."""
    bases = check.listed("defaults", load_settings(path, may_extend=True).get("defaults"))
    package = re.search(rb"^\W*#\s*@package\s+(?!problem\s|_group_\s)", path.read_bytes(), re.M)
    if package or not all(re.fullmatch(r"(/problem/)?[\w-]+(@_here_)?", str(b)) for b in bases):
        key = "@package" if package else "defaults"
        raise InputError(
            f"{path} may not use '{key}' to reach beyond the problem. Put other settings in an "
            "experiment's config, or on the command line."
        )
