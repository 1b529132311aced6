"""Importing, building and loading a user's own network by the name of its class.

A checkpoint holds such a module's weights, its arguments and its name, but never its code. Its
class is imported only by the name that the caller gives.
"""

import importlib
import os
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import torch
from torch import nn

from nfunroll.errors import InputError, call_users_code, warn
from nfunroll.layers.checkpoint import (
    KEY,
    class_name,
    load_weights,
    read_checkpoint,
)
from nfunroll.layers.unrolled import UnrolledCyPMLI


def class_named(name: object) -> type[nn.Module]:
    """Import a module's class by its dotted name, from Python's path or the working folder."""
    kind = _imported(name) if isinstance(name, str) else name
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise InputError(
            f"module must name a subclass of torch.nn.Module, as in mine.Own, and {name!r:.60} is "
            "none. A module that is already built goes in `checkpoint`."
        )
    return kind


def _imported(name: str) -> object:
    file, _, attribute = name.rpartition(".")
    if not all(part.isidentifier() for part in (*file.split("."), attribute)) or attribute == "py":
        raise InputError(
            f"module must be a file's name and a class, as in mine.Own for the class Own in "
            f"mine.py, not {name!r}."
        )
    if not {"", str(Path.cwd())} & set(sys.path):
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        source = importlib.import_module(file)
    except Exception as error:  # it is the user's own code, and may raise anything
        raise InputError(
            f"cannot import {file} for module={name}: {type(error).__name__}: {error}. It must lie "
            "in the working folder or on PYTHONPATH, and run without an error."
        ) from error
    if not hasattr(source, attribute):
        raise InputError(
            f"{source.__file__ or file} has no class {attribute}. Check module={name}."
        )
    return getattr(source, attribute)


def new_module(kind: type[nn.Module], arguments: object, seed: int = 0) -> nn.Module:
    """Build a module, with whatever it draws at random fixed by `seed`."""
    if not isinstance(arguments, Mapping):
        raise InputError(f"arguments must hold keys, as in {{layers: 4}}, not {arguments!r:.60}.")
    try:
        with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
            torch.random.default_generator.manual_seed(seed)
            return call_users_code(partial(kind, **arguments))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"cannot build {kind.__name__} from the arguments {dict(arguments)}: {error}. Give "
            "those that it takes under `arguments`, as in model.arguments.layers=4."
        ) from error


def load_module(
    name: object, checkpoint: str | os.PathLike[str] | None, arguments: object
) -> nn.Module:
    """Build the named class, and give it a checkpoint's weights. `arguments` win over its own."""
    kind = class_named(name)
    if checkpoint is None:
        module = new_module(kind, arguments or {})
        if any(values.requires_grad for values in module.parameters()):
            warn(f"{kind.__name__} runs untrained, since no checkpoint is given.")
        return module
    content = read_checkpoint(checkpoint, any_size=True)
    record = content[KEY]
    trained_as = str(record.get("module", kind.__name__))
    if trained_as.rpartition(".")[2] != kind.__name__:
        warn(f"{checkpoint} was trained as {trained_as}, and now runs as {class_name(kind)}.")
    stored = record.get("arguments")
    if stored is None and not arguments and issubclass(kind, UnrolledCyPMLI):
        return kind.load(checkpoint)
    if isinstance(stored, Mapping) and isinstance(arguments or {}, Mapping):
        arguments = {**stored, **(arguments or {})}  # type: ignore[dict-item]
    module = new_module(kind, arguments or {})
    load_weights(module, content, checkpoint)
    return module
