"""How much memory there is, how it is spent, and the refusal when work will not fit."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import psutil
import torch

from nfunroll.errors import InputError

GB = 1e9
CPU = torch.device("cpu")
_CPU_STEERING_BYTES = 2.5 * GB  # the most steering that is stored without being asked to
_CPU_BLOCK_BYTES = 2**23 + 2**20  # stays in cache
_GPU_BLOCK_SHARE = 1 / 8  # of its memory, so that few blocks, and few calls, do all the work


def block_bytes(device: torch.device, memory_gb: float | None) -> int:
    """Return the bytes that one block of work may take on this device."""
    size = _CPU_BLOCK_BYTES if device.type == "cpu" else _GPU_BLOCK_SHARE * total_memory(device)
    return int(min(size, (memory_gb or math.inf) * GB / 32))


def steering_room(device: torch.device, memory_gb: float | None) -> float:
    """Return the bytes that stored steering may take.

    That does not depend on how much is free, so that runs repeat.
    """
    room = total_memory(device) / 2
    if memory_gb is not None:
        return min(room, memory_gb * GB / 2)
    return min(room, _CPU_STEERING_BYTES) if device.type == "cpu" else room


@cache
def total_memory(device: torch.device) -> float:
    """Return the bytes that the device has, or that this process may use."""
    if device.type == "cuda" and torch.cuda.is_available():
        return torch.cuda.get_device_properties(device).total_memory
    limits = [psutil.virtual_memory().total, *cgroup_limits(Path("/"))]
    if hasattr(psutil, "RLIMIT_AS"):  # `ulimit -v`
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the memory limits of this process's control group and of each above it."""
    for line in _text(root / "proc/self/cgroup").splitlines() or ["0::/", "0:memory:/"]:
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2
            mount, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        leaf = Path(group.lstrip("/"))
        texts = (_text(mount / level / name) for level in (leaf, *leaf.parents))
        yield from (int(text) for text in texts if text.isdigit())


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def require_memory(
    what: str,
    needed: float,
    device: torch.device,
    memory_gb: float | None,
    fix: str | Callable[[], str],
) -> None:
    """Refuse work that fits neither the device nor the user's budget."""
    total = total_memory(device)
    if needed > total:
        limit = f"the {device.type} has {total / GB:.3g} GB of memory."
    elif memory_gb is not None and needed > memory_gb * GB:
        limit = f"memory_gb is {memory_gb:g}. Raise memory_gb. Or:"
    else:
        return
    fix = fix if isinstance(fix, str) else fix()
    raise InputError(f"{what} needs about {min(needed, 1e300) / GB:.3g} GB, but {limit} {fix}")
