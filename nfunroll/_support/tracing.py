"""Working under PyTorch's tools: compile, export, vmap, fake tensors, autocast and TF32."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake

_MODES = torch._C._TorchDispatchModeKey
_FUNCTORCH = torch._C._functorch
_BACKENDS = ("cuda", "mkldnn")
_USERS_DEVICE: ContextVar[torch.device | None] = ContextVar("users_device", default=None)


def has_values(tensor: Tensor) -> bool:
    """Tell whether the host can read a tensor's numbers.

    It cannot while a graph is recorded, under `vmap`, or if the tensor is fake.
    """
    if is_recorded() or torch._C._get_dispatch_mode(_MODES.FAKE) is not None:
        return False
    return not (tensor.is_meta or is_fake(tensor) or is_mapped(tensor))


def is_mapped(tensor: Tensor) -> bool:
    """Tell whether `vmap` has given a tensor a hidden batch."""
    while _FUNCTORCH.is_functorch_wrapped_tensor(tensor):
        if _FUNCTORCH.is_batchedtensor(tensor):
            return True
        tensor = _FUNCTORCH.get_unwrapped(tensor)
    return False


def is_recorded() -> bool:
    """Tell whether the operations go into a graph, which keeps whichever branch was taken."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return True
    return torch._C._get_dispatch_mode(_MODES.PROXY) is not None


def is_exported() -> bool:
    """Tell whether the operations go into a program that will run elsewhere."""
    is_compiled = torch.compiler.is_compiling()
    return not is_compiled and torch._C._get_dispatch_mode(_MODES.PROXY) is not None


def is_traced() -> bool:
    """Tell whether new tensors may be stand-ins, which must not be kept or changed in place."""
    if is_recorded() or torch._C._are_functorch_transforms_active():
        return True
    return torch._C._get_dispatch_mode(_MODES.FAKE) is not None


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Turn off autocast, TF32 and any default device, and leave them as they were.

    Deep sidelobes are small differences of large sums, which 10 bits cannot hold.
    """
    casts = device.type in ("cpu", "cuda") and torch.is_autocast_enabled(device.type)
    with torch.autocast(device.type, enabled=False) if casts else nullcontext():
        if torch.compiler.is_compiling():  # a graph cannot hold a global setting
            yield
        else:
            with _FULL_PRODUCTS, on_the_host():
                yield


@contextmanager
def on_the_host() -> Iterator[None]:
    """Make tensors that name no device on the CPU, whatever default the user has set."""
    if (default := torch.get_default_device()).type == "cpu":
        yield
        return
    token = _USERS_DEVICE.set(default)
    try:
        with torch.device("cpu"):
            yield
    finally:
        _USERS_DEVICE.reset(token)


def on_the_users_device() -> AbstractContextManager[object]:
    """Restore the user's default device within `on_the_host`, while their own code runs."""
    default = None if torch.compiler.is_compiling() else _USERS_DEVICE.get()
    return nullcontext() if default is None else default


class _FullProducts:
    """TF32 is a setting of the whole process, so it stays off until the last thread has left."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._restore: Callable[[], None] | None = None

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._restore is None and {"tf32", "bf16"} & _settings_in_force():
                self._restore = _turn_off_tf32()

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0 and self._restore is not None:
                self._restore()
                self._restore = None


def _settings_in_force() -> set[str]:
    return {torch._C._get_fp32_precision_getter(backend, "matmul") for backend in _BACKENDS}


def _turn_off_tf32() -> Callable[[], None]:
    """Turn off TF32 in matrix products, and return a function that undoes that."""
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:  # the caller chose for each backend, and there is no overall setting
        overall = "highest"
    chosen = _explicit_settings()
    torch.set_float32_matmul_precision("highest")

    def restore() -> None:
        torch.set_float32_matmul_precision(overall)
        for backend, setting in chosen.items():
            torch._C._set_fp32_precision_setter(backend, "matmul", setting)

    return restore


def _explicit_settings() -> dict[str, str]:
    """Return the float32 precision that each backend has set for its own matrix products.

    One that inherits reads as its parent's, so the parents are unset while it is read.
    """
    read, write = torch._C._get_fp32_precision_getter, torch._C._set_fp32_precision_setter
    parents = {}
    for backend in ("generic", *_BACKENDS):
        parents[backend] = read(backend, "all")
        write(backend, "all", "none")
    explicit = {backend: read(backend, "matmul") for backend in _BACKENDS}
    for backend, setting in parents.items():
        write(backend, "all", setting)
    return explicit


_FULL_PRODUCTS = _FullProducts()
