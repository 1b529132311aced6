"""Training under Slurm: who starts the ranks, and going on after a requeue.

Lightning's own requeue is turned off. It saves in the middle of a step, and later loads that file
wherever no other checkpoint is named, even to test or to start afresh.
"""

import os
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
)

from nfunroll.errors import InputError, warn


def job_id() -> str | None:
    """As `scontrol` wants it; None outside a batch job."""
    if _is_interactive():
        return None
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ.get('SLURM_ARRAY_TASK_ID', 0)}"
    return os.environ.get("SLURM_JOB_ID")


def was_requeued() -> bool:
    return job_id() is not None and _count("SLURM_RESTART_COUNT", 0) > 0


def has_tasks() -> bool:
    """Whether Lightning would take this process for one of Slurm's tasks."""
    return "SLURM_NTASKS" in os.environ and not _is_interactive()


def environment(devices: int | str | list[int], nodes: int) -> ClusterEnvironment:
    """Slurm's tasks as the ranks, or else this one process, which starts any others itself."""
    tasks = _count("SLURM_NTASKS", 1)
    if isinstance(devices, list):
        devices = len(devices)
    elif isinstance(devices, str) or devices < 1:  # Lightning's "all that there are"
        devices = max(1, tasks // nodes)
    ranks = devices * nodes
    under_srun = "SLURM_STEP_ID" in os.environ or _count("SLURM_PROCID", 0) > 0
    if tasks == ranks > 1 and (under_srun or not shutil.which("srun")):
        if nodes == 1:  # Lightning asks for this even where it follows
            os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(tasks))
        if (_count("SLURM_NTASKS_PER_NODE", 0), _count("SLURM_NNODES", nodes)) == (devices, nodes):
            return SLURMEnvironment(auto_requeue=False)
    elif nodes == 1 and (tasks == 1 or not under_srun):
        if tasks > ranks:
            warn(
                f"Slurm has {tasks} tasks, but trainer.devices is {devices}. To use them all, set "
                f"trainer=ddp trainer.devices={tasks}, and start the command with srun."
            )
        return LightningEnvironment()
    raise InputError(
        f"Slurm's {tasks} tasks (SLURM_NTASKS) do not fit trainer.devices={devices} and "
        f"trainer.num_nodes={nodes}. Start it with `srun --nodes={nodes} "
        f"--ntasks-per-node={devices}`, or change those two keys."
    )


@contextmanager
def noting_sigusr1(asked: threading.Event) -> Iterator[None]:
    """Slurm's warning that time is running out sets `asked`, unless someone else handles it."""
    is_ours = (
        job_id() is not None
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL
    )
    if is_ours:
        signal.signal(signal.SIGUSR1, lambda *_: asked.set())
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGUSR1, signal.SIG_DFL)


def requeue() -> None:
    """Ask Slurm to end this job and to start it again."""
    try:
        subprocess.run(["scontrol", "requeue", str(job_id())], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        warn(f"The job was not requeued ({error}). When it ends, go on with resume=true.")


def _is_interactive() -> bool:
    return SLURMEnvironment.job_name() in ("bash", "interactive")


def _count(name: str, default: int) -> int:
    text = os.environ.get(name, str(default))
    if not text.isdigit():
        raise InputError(f"the environment's {name} must be a whole number, not {text!r}.")
    return int(text)
