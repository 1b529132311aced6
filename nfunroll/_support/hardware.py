"""Devices and precisions by name, and the threads of one call."""

import re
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
    if kind == "cuda":
        _require_usable_gpu(name, int(index or 0))
    return torch.device(name)


def usable_gpus() -> int:
    """Count the CUDA devices. `device_count` alone also counts those whose driver is too old."""
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def _require_usable_gpu(name: str, index: int) -> None:
    build = f"PyTorch {torch.__version__}"
    if index >= usable_gpus():
        raise InputError(
            f"device={name} is absent: {build} can use {usable_gpus()} CUDA devices here. Use "
            "device=cpu, or install a CUDA build of PyTorch and a driver that is new enough for it."
        )
    try:
        major, minor = torch.cuda.get_device_capability(index)
    except RuntimeError as error:  # Lightning makes `is_available` a mere count of the devices
        raise InputError(f"{build} cannot start {name}. Use device=cpu, or fix: {error}") from None
    kernels = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()))
    # A binary (sm) runs on later GPUs of its own generation, and PTX (compute) on all later ones.
    if kernels and not any(
        (int(first), int(second)) <= (major, minor) and (form == "compute" or int(first) == major)
        for form, first, second in kernels
    ):
        raise InputError(
            f"{build} has no kernels for {name}, whose compute capability is {major}.{minor}. It "
            f"was built for {', '.join(torch.cuda.get_arch_list())}. Install a build that lists "
            f"sm_{major}{minor}, or use device=cpu."
        )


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
