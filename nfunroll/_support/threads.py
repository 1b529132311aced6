"""CPU threads that are fast on an idle machine, and do not collapse on a busy one.

Between PyTorch's operations its OpenMP threads spin. That is the fastest way to wait until another
process wants a core, and then it costs a time slice at each operation. Fewer threads would mend
that, but would round differently, so that a result depended on the load. We keep the threads, and
make them sleep in place of spinning for as long as the cores are contested.

GNU OpenMP, which PyTorch uses on Linux, all but stops spinning whenever it manages more threads
than there are cores (see GOMP_SPINCOUNT in its manual). So a few idle teams of threads are a switch
for that, and one that needs no environment variable set before PyTorch loads.
"""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import torch

_TASKS = Path("/proc/self/task")
_SAMPLE_SECONDS = 0.1
_CONTESTED = 0.25  # of a sample, spent by our threads in the queue for a core
_SLEEP_SECONDS = 2.0  # before spinning is tried again
_PARALLEL_ELEMENTS = 2**16  # enough for PyTorch to start a team


def cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Run on `count` threads, or on the caller's, and leave the caller's setting as it was."""
    before = torch.get_num_threads()
    if count not in (None, before):
        torch.set_num_threads(count or before)
    try:
        with _WATCH.over(torch.get_num_threads()):
            yield
    finally:
        if torch.get_num_threads() != before:
            torch.set_num_threads(before)


class _Watch:
    """Looks ten times a second at whether our threads wait for cores, and puts them to sleep."""

    def __init__(self) -> None:
        self._running = threading.Lock()
        self._sleep_until = 0.0  # outlasts a watch, for the sake of a loop of short solves

    @contextmanager
    def over(self, threads: int) -> Iterator[None]:
        if threads == 1 or not _TASKS.is_dir() or not self._running.acquire(blocking=False):
            yield
            return
        ended = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(threads, ended), daemon=True)
        try:
            watcher.start()
            yield
        finally:
            ended.set()
            self._running.release()

    def _watch(self, threads: int, ended: threading.Event) -> None:
        while not ended.is_set():
            if (left := self._sleep_until - time.monotonic()) > 0:
                with _idle_teams(threads):
                    ended.wait(left)
            started, queued = time.monotonic(), _queued_seconds()
            if ended.wait(_SAMPLE_SECONDS):
                return
            waited = sum(now - queued.get(task, now) for task, now in _queued_seconds().items())
            if waited > _CONTESTED * (time.monotonic() - started):
                self._sleep_until = time.monotonic() + _SLEEP_SECONDS


def _queued_seconds() -> dict[str, float]:
    """For each of our other threads, how long it has been ready to run but without a core."""
    queued = {}
    for task in {task.name for task in _TASKS.iterdir()} - {str(threading.get_native_id())}:
        with suppress(OSError, IndexError):  # the thread has ended, or the kernel keeps no count
            queued[task] = int((_TASKS / task / "schedstat").read_bytes().split()[1]) / 1e9
    return queued


@contextmanager
def _idle_teams(threads: int) -> Iterator[None]:
    """More OpenMP threads than cores. A team lasts as long as the thread that started it."""
    dismissed = threading.Event()

    def lead() -> None:
        torch.ones(_PARALLEL_ELEMENTS, device="cpu")
        dismissed.wait()

    try:
        for _ in range(math.ceil(max(1, cores() + 1 - threads) / (threads - 1))):
            with suppress(RuntimeError):  # no more threads are allowed, so we go on spinning
                threading.Thread(target=lead, daemon=True).start()
        yield
    finally:
        dismissed.set()


_WATCH = _Watch()
