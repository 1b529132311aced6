"""The checkpoint format: plain values and one tensor, so that it loads with `weights_only`."""

import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch
from torch import nn

from nfunroll._support.files import BEST, expanded, replacing
from nfunroll._support.resources import CHECKPOINTS
from nfunroll.errors import InputError, is_out_of_memory

KEY = "nfunroll"
VERSION = 4  # docs/development.md says what each version lacks
CUSTOM_MODULE = "own module"  # the model of a user's network, whose weights are under state_dict
_FIELDS = {"model": str, "layers": int, "weights": torch.Tensor, "training": dict}
_MAX_BYTES = 64e6


def shipped_names() -> list[str]:
    return sorted(path.stem for path in CHECKPOINTS.glob("*.ckpt"))


def checkpoint_path(name: str | os.PathLike[str]) -> Path:
    """Return a checkpoint's file, given by shipped name, by path, or by its training's folder."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(
            f"checkpoint must be a shipped name, a path or a torch.nn.Module, not {name!r:.60}."
        )
    path = CHECKPOINTS / f"{name}.ckpt" if name in shipped_names() else expanded(name)
    path = path / BEST if path.is_dir() else path
    if not path.is_file():
        raise InputError(
            f"the checkpoint {path} does not exist. Give the path of a best.ckpt from "
            f"`nfunroll train`, or one of: {', '.join(shipped_names())}."
        )
    return path


def write_checkpoint(path: Path, record: dict[str, Any], **beside: Any) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        torch.save({KEY: record, **beside}, file)


def read_checkpoint(name: str | os.PathLike[str], any_size: bool = False) -> dict[str, Any]:
    """Read and check a checkpoint, without running any code from it.

    `any_size` lifts the limit for those of the training in hand, which may hold a large module.
    """
    path = checkpoint_path(name)
    fix = "Copy it again, or make one with `nfunroll train`."
    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
            small = sum(member.file_size for member in archive.infolist()) <= _MAX_BYTES
            sound = (small or any_size) and archive.testzip() is None
            content = torch.load(path, "cpu", weights_only=True) if sound else None
    except Exception as error:  # torch has many errors for a file that is not its own
        if is_out_of_memory(error):
            raise
        raise InputError(f"{path} is truncated, or is no nfunroll checkpoint. {fix}") from None
    record = content.get(KEY) if isinstance(content, dict) else None
    if not isinstance(record, dict) or not isinstance(record.get("version"), int):
        raise InputError(f"{path} is damaged, or is no nfunroll checkpoint. {fix}")
    if record["version"] > VERSION:
        raise InputError(
            f"{path} is in checkpoint format {record['version']}, and this nfunroll reads up to "
            f"{VERSION}. Upgrade nfunroll."
        )
    if not all(isinstance(record.get(field), kind) for field, kind in _FIELDS.items()):
        raise InputError(f"{path} lacks part of its network. {fix}")
    assert content is not None
    return content


def needs_custom_class(name: str | os.PathLike[str] | None) -> bool:
    """Tell whether a checkpoint needs a class of the user's own."""
    record = {} if name is None else read_checkpoint(name, any_size=True)[KEY]
    return record.get("model") == CUSTOM_MODULE or "module" in record


def class_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def state_in(content: dict[str, Any]) -> dict[str, Any]:
    """Return a checkpoint's `state_dict`. The first format had none beside its record."""
    return content.get("state_dict", {"weights": content[KEY]["weights"]})


def load_weights(module: nn.Module, content: dict[str, Any], name: object) -> None:
    """Give a module the `state_dict` of a checkpoint, which must fit it whole."""
    try:
        state = state_in(content)
        if "pytorch-lightning_version" in content:  # whose state is that of the whole training
            state = {key.removeprefix("network."): values for key, values in state.items()}
        module.load_state_dict(state)
    except (RuntimeError, TypeError, AttributeError) as error:
        if is_out_of_memory(error):
            raise
        cause = " ".join(str(error).split("\n", 1)[-1].split())
        raise InputError(
            f"the weights in {name} do not fit {type(module).__name__}: {cause:.300} Name the "
            "class that was trained, with the arguments that it had."
        ) from None
    if not all(values.isfinite().all() for values in module.parameters()):
        raise InputError(f"the network in {name} is damaged. Copy or train it again.")
