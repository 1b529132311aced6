"""A benchmark's results as a file, with all that is needed to weigh them."""

import json
import os
import platform
import subprocess
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import torch

import nfunroll as nf

RESULTS = Path(__file__).parents[1] / "results"
VERSION = 1
_LIBRARIES = ("torch", "numpy", "scipy", "lightning")


def publish(
    name: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    figures: dict[str, str],
    given: dict[str, Any],
) -> None:
    """Print each row as it is measured, and write NAME.json.

    `figures` are those that the manual quotes in its sentences, which the rows may still add to.
    Only a run with the default settings writes to the repository.
    """
    content: dict[str, Any] = {"format_version": VERSION, **_circumstances(), "header": header}
    print(markdown(header, []), flush=True)
    content["rows"] = []
    for row in rows:
        content["rows"].append([str(cell) for cell in row])
        print(_line(content["rows"][-1]), flush=True)
    print("", *(f"{key}: {text}" for key, text in figures.items()), sep="\n")
    folder = RESULTS if given["is_default"] else Path("outputs", "benchmarks")
    _write(folder / f"{name}.json", content | {"figures": figures})


def quote(name: str, figures: dict[str, str]) -> None:
    """Write NAME.json for an experiment that has figures for the manual, and no table."""
    content = {"format_version": VERSION, **_circumstances(), "figures": figures}
    _write(RESULTS / f"{name}.json", content)


def _write(path: Path, content: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", "utf-8")
    print(f"Wrote {path}")


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join([_line(header), "|" + "---|" * len(header), *map(_line, rows)])


def _line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _circumstances() -> dict[str, Any]:
    command = ["git", "-C", str(RESULTS.parent), "rev-parse", "--short", "HEAD"]
    versions = {"python": platform.python_version(), "nfunroll": nf.__version__}
    return {
        "commit": subprocess.run(command, capture_output=True, text=True).stdout.strip(),
        "machine": f"{_processor()}, {torch.get_num_threads()} threads on {os.cpu_count()} cores",
        "versions": versions | {name: metadata.version(name) for name in _LIBRARIES},
    }


def _processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.is_file() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())
