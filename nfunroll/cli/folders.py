"""Which folder of a sweep is a job's: the one with the hash of all that the job computes."""

import hashlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nfunroll._support.files import BEST, WAVEFORM, expanded, is_file
from nfunroll._support.released import without_added_defaults
from nfunroll.cli.records import read_record, write_record
from nfunroll.io.reader import companions

# Keys that say where and how loudly a job runs, and not what it computes.
HOUSEKEEPING = ("out", "overwrite", "progress", "threads", "resume")


def computed(config: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key not in HOUSEKEEPING}


def config_key(config: dict[str, Any], with_companions: bool = True) -> str:
    """A hash of what a job computes: its config, and the files that a read of its names takes."""
    settings = without_added_defaults(computed(config))
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    for path in _named_paths(settings):
        files = [path, path / BEST, path / WAVEFORM, *(companions(path) if with_companions else ())]
        for name in filter(is_file, files):
            with name.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:10]


def job_folder(out: Path, config: dict[str, Any], overrides: dict[str, str]) -> Path:
    """Named for the overrides, and keyed by the config."""
    key = config_key(config)
    words = [
        f"{name.split('.')[-1]}-{value}"
        for name, value in overrides.items()
        if name != "experiment"
    ]
    label = re.sub(r"[^A-Za-z0-9._-]+", "", "_".join(words))[-80:].lstrip("._-") or "job"
    earlier = next(out.glob(f"*_{key}"), None) or _released_folder(out, config, key)
    return earlier or out / f"{label}_{key}"


def _released_folder(out: Path, config: dict[str, Any], key: str) -> Path | None:
    """That of the same job under an earlier release's key.

    Those keys left out a recording's other files. So the folder is taken at its word once, and its
    record is given today's key, by which a later change shows.
    """
    folders = list(out.glob(f"*_{config_key(config, with_companions=False)}"))
    solver = config.get("solver")
    if isinstance(solver, dict) and solver.get("checkpoint", "") is None:  # it was `momentum`
        then = config_key(config | {"solver": solver | {"checkpoint": "momentum"}}, False)
        chose = {f: read_record(f).get("overrides", ()) for f in out.glob(f"*_{then}")}
        folders += [folder for folder, keys in chose.items() if "solver.checkpoint" not in keys]
    for folder in folders:
        if (record := read_record(folder)).get("key", key) == key:
            write_record(folder, record | {"key": key})
            return folder
    return None


def _named_paths(node: Any) -> Iterator[Path]:
    if isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _named_paths(item)
    elif isinstance(node, str):
        yield expanded(node)
