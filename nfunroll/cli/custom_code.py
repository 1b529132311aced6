"""The classes of the user's own that a job names. Only the command line may have one imported."""

import re
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from nfunroll.errors import InputError


def require_typed_modules(config: dict[str, Any], overrides: dict[str, str]) -> None:
    """Refuse a class that only a file names, such as a saved config."""
    for key, name in _named(config):
        relevant = [text for word, text in overrides.items() if f"{key}.".startswith(f"{word}.")]
        typed = " ".join(relevant)
        if str(name) not in re.findall(r"[^\s\[\]{},:'\"]+", typed) and str(name) != typed:
            raise InputError(
                f"the settings name the class {name!s:.80}, but a file may import no code. If you "
                f"trust it, name it on the command line too: {key}={name!s:.80}"
            )


def source_files(config: dict[str, Any]) -> Iterator[Path]:
    """Yield the file that each class comes from, without importing it."""
    for _, name in _named(config):
        folders, found = [*sys.path, str(Path.cwd())], None
        for part in str(name).split(".")[:-1]:
            found = PathFinder.find_spec(part, folders)
            folders = list(found.submodule_search_locations or ()) if found else []
        if found and found.origin:
            yield Path(found.origin)


def _named(config: dict[str, Any]) -> Iterator[tuple[str, object]]:
    """Yield each dotted key that names a class, and that name."""
    solvers = config.get("solvers")
    listed = enumerate(solvers) if isinstance(solvers, list) else ()
    labelled = solvers.items() if isinstance(solvers, dict) else listed
    sections = {"": config, "solver.": config.get("solver"), "model.": config.get("model")}
    sections |= {f"solvers.{label}.": entry for label, entry in labelled}
    for prefix, section in sections.items():
        if isinstance(section, dict) and section.get("module") is not None:
            yield f"{prefix}module", section["module"]
