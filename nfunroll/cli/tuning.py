"""What the command sets in its own process, and the library never does: threads and the heap.

Between PyTorch's operations its OpenMP threads spin. That is the fastest way to wait until another
process wants a core, and then it costs a time slice at each operation. Fewer threads would fix
that, but would round differently, so that a result depended on the load. We keep the threads, and
make them sleep in place of spinning for as long as the cores are contested.

GNU OpenMP, which PyTorch uses on Linux, all but stops spinning whenever it manages more threads
than there are cores (see GOMP_SPINCOUNT in its manual). So one idle team is a switch for that.
"""

import ctypes
import os
import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import torch

from nfunroll._support.hardware import limited_threads

_TASKS = Path("/proc/self/task")
_SAMPLE_SECONDS = 0.1
_CONTESTED = 0.25  # of a sample, spent by our threads in the queue for a core
_SLEEP_SECONDS = 2.0  # before spinning is tried again
_PARALLEL_ELEMENTS = 2**16  # enough for PyTorch to start a team
_MOST_IDLE_THREADS = 8  # a job that would need more leaves enough cores free as it is
_LARGEST_KEPT, _USUAL_MAPPINGS = 31 * 2**20, 65536  # glibc's own limits, in bytes and in blocks
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX = -1, -3, -4  # of `mallopt`


def cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def on_threads(count: int | None) -> Iterator[None]:
    """Run a job on `count` threads, or on PyTorch's own number, and under the watch."""
    before, variable = torch.get_num_threads(), os.environ.get("OMP_NUM_THREADS")
    with ExitStack() as undo:
        if count is not None:
            # Lightning gives its ranks a number of its own choosing unless this is set.
            os.environ["OMP_NUM_THREADS"] = str(count)
            undo.callback(os.environ.update, {"OMP_NUM_THREADS": variable} if variable else {})
            undo.callback(os.environ.pop, "OMP_NUM_THREADS")
            torch.set_num_threads(count)
            undo.callback(torch.set_num_threads, before)
        idle, ended = max(1, cores() + 1 - torch.get_num_threads()), threading.Event()
        if torch.get_num_threads() > 1 and idle <= _MOST_IDLE_THREADS and _TASKS.is_dir():
            _start(_watch, idle, ended)
            undo.callback(ended.set)
        yield


@contextmanager
def keeping_large_blocks(block_bytes: int) -> Iterator[None]:
    """Keep temporaries beyond glibc's 32 MB in the heap, which it would map afresh each time.

    At 1,024 × 4,096 that takes as long as the arithmetic. The heap is trimmed at the end.
    """
    if block_bytes < _LARGEST_KEPT or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_MAX, 0)
    libc.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
    try:
        yield
    finally:
        libc.mallopt(_M_MMAP_MAX, _USUAL_MAPPINGS)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
        libc.malloc_trim(0)


def _watch(idle: int, ended: threading.Event) -> None:
    """Look ten times a second at whether our threads wait for cores, and put them to sleep."""
    while True:
        started, queued = time.monotonic(), _queued_seconds()
        if ended.wait(_SAMPLE_SECONDS):
            return
        waited = sum(now - queued.get(task, now) for task, now in _queued_seconds().items())
        if waited > _CONTESTED * (time.monotonic() - started):
            _start(_lead_an_idle_team, idle, ended)
            ended.wait(_SLEEP_SECONDS)


def _queued_seconds() -> dict[str, float]:
    """Return how long each of our other threads has waited for a core while ready to run."""
    queued = {}
    for task in {task.name for task in _TASKS.iterdir()} - {str(threading.get_native_id())}:
        with suppress(OSError, IndexError):  # the thread has ended, or the kernel keeps no count
            queued[task] = int((_TASKS / task / "schedstat").read_bytes().split()[1]) / 1e9
    return queued


def _lead_an_idle_team(idle: int, ended: threading.Event) -> None:
    """Start a team of OpenMP threads and keep it idle. It lasts as long as this thread does."""
    with limited_threads(idle + 1):
        torch.ones(_PARALLEL_ELEMENTS * idle, device="cpu")
    ended.wait(_SLEEP_SECONDS)


def _start(work: Callable[..., None], *arguments: object) -> None:
    with suppress(RuntimeError):  # no more threads are allowed, so we go on spinning
        threading.Thread(target=work, args=arguments, daemon=True).start()
