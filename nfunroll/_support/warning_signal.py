"""SIGUSR1, by which Slurm warns that time is running out. Left alone, it would end the process.

This imports nothing large, so that the command can listen before PyTorch has loaded.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

WARNED = threading.Event()


@contextmanager
def noting_sigusr1() -> Iterator[None]:
    """Let SIGUSR1 set `WARNED` within a Slurm job, unless someone else handles it."""
    is_ours = (
        "SLURM_JOB_ID" in os.environ
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL
    )
    if is_ours:
        signal.signal(signal.SIGUSR1, lambda *_: WARNED.set())
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGUSR1, signal.SIG_DFL)
            WARNED.clear()
