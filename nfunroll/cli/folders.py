"""Which folder of a sweep is a job's: the one with the hash of all that the job computes."""

import hashlib
import json
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from nfunroll._support.files import BEST, WAVEFORM, expanded, is_file
from nfunroll._support.released import without_added_defaults
from nfunroll.cli.own_code import source_files
from nfunroll.cli.records import read_record, write_record
from nfunroll.io.reader import companions
from nfunroll.io.settings import named_files

# Keys that say where and how loudly a job runs, and not what it computes.
HOUSEKEEPING = ("out", "overwrite", "progress", "threads", "resume")


def computed(config: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key not in HOUSEKEEPING}


def config_key(config: dict[str, Any]) -> str:
    """A hash of what a job computes: its config, the files that it reads, and its own code."""
    return _hash(config, _files_at([*named_files(computed(config)), *source_files(config)]))


def _files_at(paths: Iterable[Path], with_companions: bool = True) -> tuple[Path, ...]:
    files: list[Path] = []
    for path in paths:
        files += [path, path / BEST, path / WAVEFORM]
        files += companions(path) if with_companions else []
    return tuple(filter(is_file, files))


def _hash(config: dict[str, Any], files: Iterable[Path]) -> str:
    settings = without_added_defaults(computed(config))
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    for path in files:
        with path.open("rb") as file:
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
    earlier = next(out.glob(f"*_{key}"), None) or _released_folder(
        out, config, key, label, overrides
    )
    return earlier or out / f"{label}_{key}"


def _released_folder(
    out: Path, config: dict[str, Any], key: str, label: str, typed: Collection[str]
) -> Path | None:
    """That of the same job under an earlier release's key.

    Those keys differed in the files that they took in. So the folder is taken at its word once, and
    its record is given today's key, by which a later change shows.
    """
    folders = [f for f in out.glob(f"{label}_*") if read_record(f).get("key") == key]
    folders += _released_folders(out, config)
    for name, then in _under_earlier_defaults(config, typed):
        found = _released_folders(out, then)  # but a job that chose that value is another job
        folders += [f for f in found if name not in read_record(f).get("overrides", ())]
    for folder in folders:
        if (record := read_record(folder)).get("key", key) == key:
            write_record(folder, record | {"key": key})
            return folder
    return None


def _under_earlier_defaults(
    config: dict[str, Any], typed: Collection[str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each key whose default has changed, with the config that the job had before."""
    solver = config.get("solver")
    if isinstance(solver, dict) and solver.get("checkpoint", "") is None:
        yield "solver.checkpoint", config | {"solver": solver | {"checkpoint": "momentum"}}
    if "experiment" in typed and "constructions" not in typed:
        yield "constructions", config | {"constructions": True}


def _released_folders(out: Path, config: dict[str, Any]) -> list[Path]:
    """The releases took any string for a path, and two left out a recording's other files."""
    settings = without_added_defaults(computed(config))
    readings = (list(named_files(settings)), list(map(expanded, _strings(settings))))
    taken = dict.fromkeys(_files_at(paths, whole) for paths in readings for whole in (False, True))
    return [folder for files in taken for folder in out.glob(f"*_{_hash(config, files)}")]


def _strings(node: Any) -> Iterator[str]:
    if isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _strings(item)
    elif isinstance(node, str):
        yield node
