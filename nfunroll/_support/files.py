"""Writing so that a reader never finds half a file, and no earlier result is lost unasked."""

import json
import math
import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from nfunroll.errors import InputError

# The files that a solve and a training leave in their folders, and that others look for there.
RESULT, WAVEFORM, METRICS = "result.npz", "waveform.npy", "metrics.json"
CONFIG = "config.yaml"
BEST, LAST = "best.ckpt", "last.ckpt"
SIMULATION, FILTER = "simulation.npz", "filter.npz"
MARKER = "nfunroll_format"  # the variable that marks our own .npz and .mat files
METRICS_VERSION = 1
# The files by which the results of each command are known.
_MARKS = {
    RESULT: "solve",
    BEST: "train",
    LAST: "train",
    SIMULATION: "simulate",
    "compare.csv": "compare",
}


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` if the block ends without an error."""
    with staging(Path(path).parent, overwrite=True) as stage:
        yield stage / Path(path).name


@contextmanager
def staging(folder: Path, overwrite: bool, last: str = "") -> Iterator[Path]:
    """Yield a temporary folder, whose entries move into `folder` if the block has no error.

    `last` is the entry that marks the set as whole. It goes first and comes back last.
    """
    require_free(folder, (), overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    # Not `tempfile`, whose owner-only permissions would follow the files out of it on Windows.
    stage = folder / f".partial-{secrets.token_hex(4)}"
    stage.mkdir()
    try:
        yield stage
        entries = sorted(stage.iterdir(), key=lambda entry: entry.name == last)
        require_free(folder, [entry.name for entry in entries], overwrite)
        if last:
            remove(folder / last)
        for entry in entries:
            if entry.is_dir():
                remove(folder / entry.name)
            entry.replace(folder / entry.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def require_free(folder: Path, names: Collection[str], overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or that already holds any of `names`."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        why = "is not writable" if existing.is_dir() else "is a file"
        raise InputError(f"cannot write to {folder}: {existing} {why}. Choose another folder.")
    if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {taken[0]}. Choose another folder, or replace the earlier "
            "result with overwrite=true."
        )


def require_same_kind(folder: Path, command: str) -> None:
    """Refuse a folder that holds another command's results, which `overwrite` must not replace."""
    owners = {owner for name, owner in _MARKS.items() if is_file(folder / name)}
    if is_file(folder / CONFIG):
        owners.update(re.findall(r"^command: (\w+)$", (folder / CONFIG).read_text("latin-1"), re.M))
    if others := owners - {command}:
        raise InputError(
            f"{folder} holds the results of `nfunroll {min(others)}`, whose {METRICS} would be "
            "lost. Choose another folder."
        )


def remove_partial(folder: Path, older_than: float = math.inf) -> None:
    """Remove what killed runs have left half written in a folder."""
    for entry in folder.glob(".partial-*"):
        with suppress(OSError):  # another process was faster
            if entry.stat().st_mtime < older_than:
                remove(entry)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def is_file(path: Path) -> bool:
    """Tell whether the path is a file.

    Unlike `Path.is_file`, this is false for text that cannot be a file's name, such as a very long
    one.
    """
    return os.path.isfile(path)  # noqa: PTH113


def expanded(name: str | os.PathLike[str]) -> Path:
    """Return the path with ~ expanded to the home folder.

    A name such as ~draft.csv, which is no user's, stays as it is.
    """
    return Path(os.path.expanduser(name))  # noqa: PTH111


def write_metrics(metrics: Mapping[str, object], path: Path) -> None:
    text = json.dumps({"format_version": METRICS_VERSION, **metrics}, indent=2)
    path.write_text(text + "\n", encoding="utf-8")
