"""Training under Slurm: who starts the ranks, and going on after a requeue.

Lightning's own requeue is turned off. It saves in the middle of a step, and later loads that file
wherever no other checkpoint is named, even to test or to start afresh.
"""

import os
import shutil
import subprocess

from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
)

from nfunroll.errors import InputError, warn

_INTERACTIVE_STEPS = 2**32 - 256  # Slurm numbers a shell's own step from here up


def job_id() -> str | None:
    """As `scontrol` wants it; None outside a batch job, since no other can be requeued."""
    if _job_name() in ("bash", "interactive"):
        return None
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ.get('SLURM_ARRAY_TASK_ID', 0)}"
    return os.environ.get("SLURM_JOB_ID")


def run_name() -> str | None:
    """What all the ranks of a run share, also after a requeue."""
    if job_id() is None and has_tasks():
        return f"{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID', 0)}"
    return job_id()


def was_requeued() -> bool:
    return job_id() is not None and _count("SLURM_RESTART_COUNT", 0) > 0


def has_tasks() -> bool:
    """Whether this process is one of Slurm's tasks, and not a command in an interactive shell.

    Tasks that `srun` starts inside `salloc` keep its name `interactive`, but have a step.
    """
    if _job_name() == "interactive" and "SLURM_PTY_PORT" not in os.environ:
        is_task = _count("SLURM_STEP_ID", _INTERACTIVE_STEPS) < _INTERACTIVE_STEPS
        return "SLURM_NTASKS" in os.environ and (is_task or _count("SLURM_PROCID", 0) > 0)
    return "SLURM_NTASKS" in os.environ and _job_name() not in ("bash", "interactive")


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


def requeue() -> None:
    """Ask Slurm to end this job and to start it again."""
    try:
        subprocess.run(["scontrol", "requeue", str(job_id())], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        warn(f"The job was not requeued ({error}). When it ends, go on with resume=true.")


def _job_name() -> str | None:
    return os.environ.get("SLURM_JOB_NAME")


def _count(name: str, default: int) -> int:
    text = os.environ.get(name, str(default))
    if not text.isdigit():
        raise InputError(f"the environment's {name} must be a whole number, not {text!r}.")
    return int(text)
