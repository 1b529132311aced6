"""Devices, precisions and memory."""

from functools import cache
from pathlib import Path

import psutil
import torch

from nfunroll import _checks as check
from nfunroll.errors import InputError

GB = 1e9
CPU = torch.device("cpu")
PRECISIONS = {"complex64": torch.complex64, "complex128": torch.complex128}
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def find_device(name: str | torch.device) -> torch.device:
    """The device of that name; `auto` is CUDA where there is one, else the CPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    kind, _, index = str(name).partition(":")
    if kind not in ("cpu", "cuda", "meta") or not (index.isdigit() or not index):
        raise InputError(f"device must be auto, cpu, cuda or cuda:INDEX, not {name!r}.")
    if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"device={name} is absent: PyTorch {torch.__version__} sees "
            f"{torch.cuda.device_count()} CUDA devices here. Use device=cpu, or check the driver "
            "and install a CUDA build of PyTorch."
        )
    return torch.device(name)


def find_precision(name: str | torch.dtype) -> torch.dtype:
    return PRECISIONS[check.choice("precision", str(name).removeprefix("torch."), PRECISIONS)]


@cache
def total_memory(device: torch.device) -> float:
    """Bytes that the device has, or that this container may use."""
    if device.type == "cuda" and torch.cuda.is_available():
        return torch.cuda.get_device_properties(device).total_memory
    limits = [Path(name).read_text().strip() for name in _CONTAINER_LIMITS if Path(name).is_file()]
    return min([psutil.virtual_memory().total, *(int(text) for text in limits if text.isdigit())])


@cache
def keep_heap() -> None:
    """Stop the C library from handing temporaries back to the system in every iteration.

    glibc raises its thresholds to the largest block that has been freed, up to 32 MB. Without
    this, page faults take as much as 40% of a batched iteration. Elsewhere it does nothing.
    """
    bytes(31 * 2**20)


def require_memory(
    what: str, needed: float, device: torch.device, memory_gb: float | None, mend: str
) -> None:
    """Refuse work that fits neither the device nor the user's budget."""
    total = total_memory(device)
    if needed > total:
        limit = f"the {device.type} has {total / GB:.3g} GB of memory"
    elif memory_gb is not None and needed > memory_gb * GB:
        limit, mend = f"memory_gb is {memory_gb:g}", f"Raise memory_gb. Or: {mend}"
    else:
        return
    raise InputError(f"{what} needs about {needed / GB:.3g} GB, but {limit}. {mend}")
