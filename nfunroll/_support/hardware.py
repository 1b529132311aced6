"""Devices and precisions by name, and the threads of one call."""

from contextlib import AbstractContextManager
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

from nfunroll._support import checks as check
from nfunroll.errors import InputError

PRECISIONS = {"complex64": torch.complex64, "complex128": torch.complex128}


def find_device(name: str | torch.device) -> torch.device:
    """Return the device of that name; `auto` is CUDA where there is one, else the CPU."""
    name = str(name).lower()
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    kind, _, index = name.partition(":")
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


def limited_threads(count: int | None) -> AbstractContextManager[object]:
    """Limit the CPU threads of the calling thread alone.

    `torch.set_num_threads` would start a pool, and reach every thread.
    """
    torch.get_num_threads()  # or PyTorch's first operation in this thread would undo the limit
    return _openmp().limit(limits=count)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")
