"""Which folder of a sweep is a job's: the one with the hash of all that the job computes."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from nfunroll._support.files import BEST, WAVEFORM, expanded, is_file
from nfunroll._support.released import without_added_defaults
from nfunroll.cli.custom_code import source_files
from nfunroll.cli.sweep.records import read_record, write_record
from nfunroll.cli.sweep.state import Sweep
from nfunroll.io.reader import companions
from nfunroll.io.settings import named_files

# Keys that say where and how loudly a job runs, and not what it computes.
HOUSEKEEPING = ("out", "overwrite", "progress", "threads", "resume")
_LONGEST_LABEL, _LONGEST_VALUE = 80, 40


def computed(config: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key not in HOUSEKEEPING}


def config_key(config: dict[str, Any]) -> str:
    """Hash what a job computes: its config, the files that it reads, and its own code."""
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


def job_folder(out: Path, config: dict[str, Any], overrides: dict[str, str], sweep: Sweep) -> Path:
    """Return a job's folder, which is named for its overrides and keyed by its config.

    The device is no part of either, unless the sweep is over devices.
    """
    is_by_device = bool(sweep.swept & {"device", "trainer.accelerator"})
    key = config_key(config if is_by_device else on_device(config, "auto"))
    if earlier := next(out.glob(f"*_{key}"), None) or sweep.adopted.get(key):
        return earlier
    if sweep.earlier_devices:
        devices = () if is_by_device else sweep.earlier_devices
        as_released = [config, *(on_device(config, device) for device in devices)]
        if released := _released_folder(out, as_released, key, overrides):
            return released
    hidden = {"experiment"} if is_by_device else {"experiment", "device"}
    shown = {name: value for name, value in overrides.items() if name not in hidden}
    return out / f"{_label(shown, sweep.swept)}_{key}"


def _label(overrides: dict[str, str], swept: set[str]) -> str:
    """Name a job by as many whole overrides as fit, with the swept ones first if not all do."""
    words = {
        name: re.sub(r"[^A-Za-z0-9._-]+", "", f"{name.split('.')[-1]}-{_shortened(value)}")
        for name, value in overrides.items()
    }
    kept: list[str] = []
    for name in sorted(words, key=lambda name: name not in swept):
        if len("_".join(words[each] for each in [*kept, name])) <= _LONGEST_LABEL:
            kept.append(name)
    return "_".join(word for name, word in words.items() if name in kept).lstrip("._-") or "job"


def _shortened(value: str) -> str:
    """Round a long number, and keep the end of a long path. The folder's hash tells jobs apart."""
    value = re.sub(r"\d*\.\d{7,}(e[-+]?\d+)?", lambda number: f"{float(number[0]):.6g}", value)
    return value if len(value) <= _LONGEST_VALUE else value.rpartition("/")[2]


def on_device(config: dict[str, Any], device: str) -> dict[str, Any]:
    """Return the config for another device."""
    moved, trainer = config | {"device": device}, config.get("trainer")
    if isinstance(trainer, dict) and "accelerator" in trainer:
        moved["trainer"] = trainer | {"accelerator": device}
    return moved


def _released_folder(
    out: Path, configs: list[dict[str, Any]], key: str, typed: dict[str, str]
) -> Path | None:
    """Return that of the same job under an earlier release's key.

    Those keys differed in the files that they took in, and held the device. So the folder is taken
    at its word once, and its record is given today's key, by which a later change shows.
    """
    folders = []
    for config in configs:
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
    config: dict[str, Any], typed: dict[str, str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each key whose default has changed, with the config that the job had before."""
    solver = config.get("solver")
    if isinstance(solver, dict) and solver.get("checkpoint", "") is None:
        yield "solver.checkpoint", config | {"solver": solver | {"checkpoint": "momentum"}}
    if typed.get("experiment") in ("depth", "models", "tradeoff") and "constructions" not in typed:
        yield "constructions", config | {"constructions": True}


def _released_folders(out: Path, config: dict[str, Any]) -> list[Path]:
    """Return the folders that this job would have had under the hashes of earlier releases.

    Those took any string for a path, and some left out a recording's other files.
    """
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
