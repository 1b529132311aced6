"""Training under Slurm: who starts the ranks, and going on after a requeue.

Lightning's own requeue is turned off. It saves in the middle of a step, and later loads that file
wherever no other checkpoint is named, even to test or to start afresh.
"""

import os
import subprocess

from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
)

from nfunroll.errors import InputError, warn

_SPECIAL_STEPS = 2**32 - 256  # from here up Slurm numbers steps of its own, such as salloc's shell


def job_id() -> str | None:
    """Return the job's id as `scontrol` wants it, or None where it cannot be requeued."""
    is_interactive = _job_name() in ("bash", "interactive") or "SLURM_PTY_PORT" in os.environ
    if is_interactive and os.environ.get("ENVIRONMENT") != "BATCH":  # which sbatch sets
        return None
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ.get('SLURM_ARRAY_TASK_ID', 0)}"
    return os.environ.get("SLURM_JOB_ID")


def run_name() -> str | None:
    """Return a name that all the ranks of a run share, also after a requeue."""
    if job_id() is None and has_tasks():
        return f"{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID', 0)}"
    return job_id()


def was_requeued() -> bool:
    return job_id() is not None and _count("SLURM_RESTART_COUNT", 0) > 0


def is_in_allocation() -> bool:
    return "SLURM_NTASKS" in os.environ


def has_tasks() -> bool:
    """Tell whether `srun` started this process as one of its tasks.

    The step's number decides, since a task inherits every other variable from the shell or the
    script that called `srun`. Those have no step, or a special one. The shell of `srun --pty bash`
    is step 0 of a job that is named for it, and a command typed there is no task either.
    """
    if not is_in_allocation():
        return False
    step = _count("SLURM_STEP_ID", _SPECIAL_STEPS)
    is_sruns_shell = step == 0 and _job_name() == "bash" and "SLURM_PTY_PORT" in os.environ
    is_of_a_step = step < _SPECIAL_STEPS and not is_sruns_shell and not _runs_without_its_peers()
    return is_of_a_step or _count("SLURM_PROCID", 0) > 0


def _runs_without_its_peers() -> bool:
    """Recognise a batch script, which inherits the step of any shell that it was submitted from."""
    on_this_node = os.environ.get("SLURM_GTIDS", "").split(",")
    has_more_tasks = _count("SLURM_NTASKS", 1) > _count("SLURM_NNODES", 1)
    return on_this_node == ["0"] and has_more_tasks and os.environ.get("ENVIRONMENT") == "BATCH"


def environment(devices: int | str | list[int], nodes: int) -> ClusterEnvironment:
    """Return Slurm's tasks as the ranks, or else this one process, which starts any others."""
    tasks = _count("SLURM_NTASKS", 1)
    if isinstance(devices, list):
        devices = len(devices)
    elif isinstance(devices, str) or devices < 1:  # Lightning's "all that there are"
        devices = max(1, tasks // nodes)
    ranks = devices * nodes
    if tasks == ranks > 1 and has_tasks():
        if nodes == 1:  # Lightning asks for this even where it follows
            os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(tasks))
        if (_count("SLURM_NTASKS_PER_NODE", 0), _count("SLURM_NNODES", nodes)) == (devices, nodes):
            return SLURMEnvironment(auto_requeue=False)
    elif nodes == 1 and (tasks == 1 or not has_tasks()):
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
