"""Users' words as Hydra can take them, and users' own files made known to it."""

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from nfunroll._support import checks as check
from nfunroll._support.files import expanded, is_file
from nfunroll._support.resources import CONF
from nfunroll.cli.jobs import CONFIG_VERSION, NO_FOLDER
from nfunroll.cli.keys import may_be_added
from nfunroll.errors import InputError
from nfunroll.io.config import problem_config
from nfunroll.io.settings import load_settings, warn_of_outside_files

_PATH_KEYS = ("out", "waveform", "x0", "like", "solver.checkpoint")
_REPLACING = r"problem\.(grid\.\w+=(\[|\{.*start.*stop)|[\w.]+=\{.*file *:)"
# In a list or a mapping: quoted text, or a bare word.
_ITEM = re.compile(r"""'[^']*'|"[^"]*"|[^\s\[\]{},:'"][^\[\]{},:]*""")


def rewrite(command: str, word: str, typed: dict[str, str]) -> str:
    """Rewrite an override so that Hydra can take it, and note in `typed` what its value was."""
    spelled, equals, value = word.partition("=")
    key = spelled.lstrip("+")
    if word == "~out" or (key, value) == ("out", "null"):
        raise InputError(NO_FOLDER)
    if key.startswith(("-", "~")) or not equals:
        return word
    # A mapping is merged into what is there, and may bring keys that that lacks.
    if key == spelled and may_be_added(command, key + "." * value.startswith("{")):
        spelled = f"++{key}"
    return f"{spelled}={_rewritten_value(key, value, typed)}"


def _rewritten_value(key: str, value: str, typed: dict[str, str]) -> str:
    if key.isidentifier() and (CONF / key).is_dir():
        shipped = {path.stem for path in (CONF / key).glob("*.yaml")}
        value = ",".join(n.lower() if n.lower() in shipped else n for n in value.split(","))
    if key == "problem":
        return ",".join(_register_problem(name, typed) for name in value.split(","))
    if key == "out":  # Hydra makes a sweep's folder itself, and takes ~ for a name
        value = re.sub(r"^(['\"]?)(~[^/\\'\"]*)", lambda m: m[1] + str(expanded(m[2])), value)
    # Hydra's grammar has no room in a bare word for = or ( or letters outside ASCII.
    is_bare = not re.fullmatch(r"null|['\"].*|.*\$\{.*", value)
    if is_bare and (key in _PATH_KEYS or _is_an_odd_name(value)):
        whole = key == "out" or os.path.exists(value)  # noqa: PTH110  (false for a long list)
        paths = [value] if whole else value.split(",")
        return ",".join(path if path == "null" else quoted(path) for path in paths)
    if value.startswith(("[", "{")):
        value = _ITEM.sub(lambda m: quoted(m[0].strip()) if _is_an_odd_name(m[0]) else m[0], value)
    if re.match(_REPLACING, f"{key}={value}") and '"' not in value:
        # Hydra merges a list or a mapping into what is there, and cannot where the kinds differ.
        choices = {f'${{oc.decode:"{item}"}}': item for item in _top_level(value)}
        typed.update(choices)
        return ",".join(map(quoted, choices))
    return value


def _is_an_odd_name(text: str) -> bool:
    """Tell whether this is a bare word or file's name with marks that Hydra's grammar lacks."""
    if text.startswith(("[", "{", "'", '"')):
        return False
    names_a_file = re.search(r"\.[A-Za-z][\w-]*\s*$", text)
    return not text.isascii() or bool(names_a_file and re.search(r"[()=~&#!;^'\[\]]", text))


def _top_level(text: str) -> Iterator[str]:
    """Return the parts of `text` between commas that are in no brackets."""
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
    if path.suffix not in (".yaml", ".yml", ".json"):
        return name
    alias = f"file_{len(typed)}"
    ConfigStore.instance().store(alias, problem_config(path), group="problem")
    typed[alias] = str(path)
    return alias


def register_saved(command: str, path: Path) -> str:
    """Offer a result's config.yaml to Hydra, with today's defaults for any key that it lacks."""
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
    warn_of_outside_files(saved, path)
    base: Any = OmegaConf.to_container(OmegaConf.load(CONF / f"{command}.yaml"))
    base["defaults"] = [entry for entry in base["defaults"] if isinstance(entry, str)]
    ConfigStore.instance().store("saved", OmegaConf.merge(base, _with_references(saved)))
    return "saved"


def _with_references(saved: dict[str, Any]) -> dict[str, Any]:
    """Make a training refer to its problem and its device again, so that overrides reach it."""
    data, trainer = saved.get("data"), saved.get("trainer")
    families = data.get("families") if isinstance(data, dict) else None
    for family in families if isinstance(families, list) else ():
        if isinstance(family, dict) and family.get("problem", "") == saved.get("problem"):
            family["problem"] = "${problem}"
    if isinstance(trainer, dict) and trainer.get("accelerator", "") == saved.get("device"):
        trainer["accelerator"] = "${device}"
    return saved


def check_config_dirs(arguments: list[str]) -> None:
    """Refuse a user's config that a shipped one would hide, and a problem that is not data."""
    parts = (word.split("=", 1) if word.startswith("-") else [word] for word in arguments)
    words = [part for of_a_word in parts for part in of_a_word]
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
    """Refuse a problem's file that would reach outside the key `problem` when Hydra reads it."""
    bases = check.listed("defaults", load_settings(path, may_extend=True).get("defaults"))
    package = re.search(rb"^\W*#\s*@package\s+(?!problem\s|_group_\s)", path.read_bytes(), re.M)
    if package or not all(re.fullmatch(r"(/problem/)?[\w-]+(@_here_)?", str(b)) for b in bases):
        key = "@package" if package else "defaults"
        raise InputError(
            f"{path} may not use '{key}' to reach beyond the problem. Put other settings in an "
            "experiment's config, or on the command line."
        )
