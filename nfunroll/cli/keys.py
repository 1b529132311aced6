"""What each command takes, read from its configs and their comments without loading PyTorch."""

import argparse
import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import yaml

from nfunroll._support.files import expanded
from nfunroll._support.resources import CONF

COMMANDS = ("solve", "evaluate", "simulate", "train", "compare")  # those that Hydra runs
_GROUPS = {
    "problem": "a shipped problem, or the path of your own YAML",
    "solver": "the algorithm",
    "experiment": "a whole sweep",
    "comparison": "a whole comparison, which experiment=NAME gives too",
    "data": "the problems to train on",
    "model": "the kind of network",
    "trainer": "one process, or several",
    "logger": "where the loss is logged",
}
_WITHOUT_KEYS = ("problem", "experiment", "comparison")  # of their own, beside the listed ones
_CHECK = """\
usage: nfunroll check [device=cuda] [iterations=30] [problems=NAME,NAME]

Solves the shipped problems on that device and on the CPU, compares and times both, and prints a
table. It also tries a batch, two trainings, an export and CUDA graphs. The exit code is 1 if the
two disagree."""
_EXPORT = """\
usage: nfunroll export checkpoint=NAME|PATH out=FILE [problem=NAME|FILE] [problem.KEY=VALUE ...]
Writes a trained network as FILE.onnx, for ONNX Runtime, or as FILE.pt2, for torch.export.load.
The problem sets the input shapes and everything that is built in. By default it is the one in
the training's folder. overwrite=true replaces an earlier file."""
_LINE = re.compile(r"(?P<indent> *)(?P<key>\w+):(?P<value>[^#]*)(#(?P<meaning>.*))?")


class Key(NamedTuple):
    name: str  # dotted, as on the command line
    default: str
    meaning: str


def help_text(command: str) -> str:
    if command == "report":
        return report_parser().format_help().rstrip()
    if command in ("check", "export"):
        return _CHECK if command == "check" else _EXPORT
    lines = [f"usage: nfunroll {command} [-m] [config=FILE] [GROUP=OPTION ...] [KEY=VALUE ...]", ""]
    lines += _table(
        [
            ("-m", "sweep, with lists of values such as seed=0,1,2"),
            ("config=FILE", "start from the config.yaml of an earlier run"),
            ("--cfg job", "print every setting, and stop"),
        ]
    )
    lines += ["", "Groups, with their defaults:"]
    for group, default in groups_of(command).items():
        options = ", ".join(sorted(path.stem for path in (CONF / group).glob("*.yaml")))
        lines += _table([(f"{group}={default or 'null'}", _GROUPS[group]), ("", options)])
    lines += ["", "Keys and their defaults:"]
    lines += _table([(key.name + key.default, key.meaning) for key in keys_of(command)])
    return "\n".join(lines)


def report_parser() -> argparse.ArgumentParser:
    def folder(text: str) -> Path:
        return expanded(text.removeprefix("out="))

    parser = argparse.ArgumentParser("nfunroll report", description="Tabulate and draw a sweep.")
    parser.add_argument("folder", type=folder, help="the sweep's out")
    as_list = partial(str.split, sep=",")
    parser.add_argument("--metrics", type=as_list, help="columns to show, as a,b")
    parser.add_argument("--x", "-x", metavar="KEY", help="the swept key or metric on the x axis")
    return parser


@cache
def keys_of(command: str) -> list[Key]:
    keys = list(_keys_in(CONF / f"{command}.yaml"))
    for base in _defaults(command):
        if isinstance(base, str) and base != "_self_":
            file, _, section = base.partition("@")
            keys += _keys_in(CONF / f"{file}.yaml", section)
    for group in (group for group in groups_of(command) if group not in _WITHOUT_KEYS):
        options = sorted((CONF / group).glob("*.yaml"))
        found = [key for path in options for key in _keys_in(path, group)]
        for name in dict.fromkeys(key.name for key in found):
            meanings = (key.meaning for key in found if key.name == name and key.meaning)
            keys.append(Key(name, "", next(meanings, "")))
    return keys


def may_be_added(command: str, key: str) -> bool:
    """Tell whether a key is one that the configs need not hold, but that needs no `+` either.

    Those are the keys within a listed key's value, such as a focus's `width_deg`, which their own
    reader checks; and those of only some models, since the default model follows the problem.
    """
    listed = [known.name for known in keys_of(command)]
    is_of_a_model = key.startswith("model.") and key in listed and key not in _of_every_model()
    return is_of_a_model or any(key.startswith(f"{name}.") for name in listed)


@cache
def _of_every_model() -> set[str]:
    options = (CONF / "model").glob("*.yaml")
    return set.intersection(*({key.name for key in _keys_in(path, "model")} for path in options))


def _defaults(command: str) -> list[str | dict[str, str | None]]:
    return yaml.safe_load((CONF / f"{command}.yaml").read_bytes())["defaults"]


def groups_of(command: str) -> dict[str, str | None]:
    chosen = (entry for entry in _defaults(command) if isinstance(entry, dict))
    return {group: option for entry in chosen for group, option in entry.items()}


def _keys_in(path: Path, section: str = "") -> Iterator[Key]:
    """Yield each key of a YAML that has a value or a comment. What lies below one is its value."""
    parents: list[str] = []
    for line in path.read_text("utf-8").splitlines():
        match = _LINE.fullmatch(line)
        if match is None or (depth := len(match["indent"]) // 2) > len(parents):
            continue
        parents, value = parents[:depth], match["value"].strip()
        if match["key"] in ("hydra", "defaults"):
            continue
        if not (value or match["meaning"]):
            parents.append(match["key"])
            continue
        is_fixed = section != "problem" and value != "null" and "${" not in value
        name = ".".join(filter(None, [section, *parents, match["key"]]))
        yield Key(name, f"={value}" if is_fixed else "", (match["meaning"] or "").strip())


def _table(rows: list[tuple[str, str]]) -> list[str]:
    return [f"  {name:<31} {text}" for name, text in rows]
