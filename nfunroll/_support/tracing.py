"""Working under PyTorch's tools: compile, export, vmap, fake tensors, autocast and TF32."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake

_MODES = torch._C._TorchDispatchModeKey
_FUNCTORCH = torch._C._functorch


def has_values(tensor: Tensor) -> bool:
    """Whether the host can read its numbers: not while recording, under vmap, or if it is fake."""
    if is_recorded() or torch._C._get_dispatch_mode(_MODES.FAKE) is not None:
        return False
    return not (tensor.is_meta or is_fake(tensor) or is_mapped(tensor))


def is_mapped(tensor: Tensor) -> bool:
    """Whether `vmap` has given it a hidden batch."""
    while _FUNCTORCH.is_functorch_wrapped_tensor(tensor):
        if _FUNCTORCH.is_batchedtensor(tensor):
            return True
        tensor = _FUNCTORCH.get_unwrapped(tensor)
    return False


def is_recorded() -> bool:
    """Whether the operations go into a graph, which keeps whichever branch was taken."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return True
    return torch._C._get_dispatch_mode(_MODES.PROXY) is not None


def is_traced() -> bool:
    """Whether new tensors may be stand-ins, which must be neither kept nor changed in place."""
    if is_recorded() or torch._C._are_functorch_transforms_active():
        return True
    return torch._C._get_dispatch_mode(_MODES.FAKE) is not None


@contextmanager
def own_precision(device: torch.device) -> Iterator[None]:
    """Turn off autocast and TF32, and leave them as they were.

    Deep sidelobes are small differences of large sums, which 10 bits cannot hold.
    """
    casts = device.type in ("cpu", "cuda") and torch.is_autocast_enabled(device.type)
    with torch.autocast(device.type, enabled=False) if casts else nullcontext():
        if torch.compiler.is_compiling():  # a graph cannot hold a global setting
            yield
        else:
            with _full_products():
                yield


@contextmanager
def _full_products() -> Iterator[None]:
    backends = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)  # type: ignore[attr-defined]
    settings = [backend.fp32_precision for backend in backends]
    if not {"tf32", "bf16"} & set(settings):
        yield
        return
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:  # the caller chose for each backend, and there is no overall setting
        overall = "highest"
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(overall)
        for backend, setting in zip(backends, settings, strict=True):
            backend.fp32_precision = setting
