"""Training under Slurm, with mock variables."""

import json
import os
import signal
import socket
from pathlib import Path

import pytest
import torch
from lightning.pytorch.plugins.environments import SLURMEnvironment

import nfunroll as nf
from nfunroll.cli import main
from nfunroll.training import UnrolledTraining
from nfunroll.training.slurm import environment, has_tasks, job_id
from tests.training.test_training import TINY, weights


@pytest.fixture
def slurm(tmp_path):
    """Sets SLURM_ variables, with a `scontrol` that writes down what it is asked."""
    tools = tmp_path / "tools"
    tools.mkdir()
    (tools / "scontrol").write_text(f'#!/bin/sh\necho "$@" >> {tools}/asked\n')
    (tools / "scontrol").chmod(0o755)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    addresses = {"PATH": str(tools), "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}
    before = dict(os.environ)
    os.environ.update(addresses)

    def allocate(**variables):
        variables = {"JOB_ID": 77, "JOB_NAME": "design", "NTASKS": 1, "PROCID": 0} | variables
        variables = {"LOCALID": variables["PROCID"], "NODEID": 0} | variables
        os.environ.update({f"SLURM_{name}": str(value) for name, value in variables.items()})

    yield allocate
    os.environ.clear()
    os.environ.update(before)


class Killed(BaseException):
    pass


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text()) | {"seconds": None}


@pytest.mark.parametrize(
    ("signal_step", "words"),  # within an epoch, at its end, and after it
    [(2, ""), (4, ""), (4, "overwrite=true"), (5, "")],
)
def test_a_requeued_training_ends_where_an_unbroken_one_does(
    command, slurm, monkeypatch, signal_step, words
):
    words = f"{TINY} trainer.max_steps=12 {words}"
    command(f"{words} out=whole")
    step, steps = UnrolledTraining.training_step, []

    def under_slurm(module, *arguments):
        if Path("tools/asked").exists() and "SLURM_RESTART_COUNT" not in os.environ:
            raise Killed
        if module.global_step == signal_step:
            signal.raise_signal(signal.SIGUSR1)
        steps.append(module.global_step)
        return step(module, *arguments)

    monkeypatch.setattr(UnrolledTraining, "training_step", under_slurm)
    slurm()
    with pytest.raises(Killed):
        command(words)
    slurm(RESTART_COUNT=1)
    command(words)
    (folder,) = Path("outputs").iterdir()
    assert Path("tools/asked").read_text() == "requeue 77\n" and steps == list(range(12))
    assert metrics(folder) == metrics("whole")
    ends = [torch.load(Path(name, "last.ckpt")) for name in (folder, "whole")]
    assert ends[0]["history"] == ends[1]["history"]
    assert torch.equal(ends[0]["nfunroll"]["weights"], ends[1]["nfunroll"]["weights"])


def test_lightnings_own_requeue_file_is_never_loaded(command, slurm):
    command(f"{TINY} trainer.max_steps=5 seed=1 out=alone")
    command(f"{TINY} trainer.max_steps=5 out=run")
    Path("run/last.ckpt").rename("run/hpc_ckpt_1.ckpt")
    slurm()
    command(f"{TINY} trainer.max_steps=5 seed=1 overwrite=true out=run")
    assert metrics("run") == metrics("alone")


def test_a_requeued_job_leaves_another_jobs_training_alone(command, slurm):
    command(f"{TINY} trainer.max_steps=5 out=run")
    slurm(RESTART_COUNT=1)
    assert "overwrite=true" in command(f"{TINY} trainer.max_steps=9 out=run", 2)


def test_tasks_that_do_not_fit_the_devices(command, slurm):
    slurm(NTASKS=4)
    assert "trainer.devices=4" in command(f"{TINY} trainer.max_steps=1 out=script")
    slurm(NTASKS=4, STEP_ID=0)
    assert "--ntasks-per-node=1" in command(f"{TINY} out=srun", 2)
    assert not Path("srun").exists()


def test_two_ranks_train_on_their_own_problems_whoever_starts_them(spawn, command, slurm):
    words = f"{TINY} trainer.max_steps=5 device=cpu"
    command(f"{words} out=alone")
    slurm()
    del os.environ["SLURM_JOB_ID"]  # so that the ranks must agree on a folder named for the time
    process = spawn(f"{words} trainer=ddp threads=2", OMP_NUM_THREADS=None)
    assert "use it" in process.communicate(timeout=200)[0]
    (first,) = Path("outputs").iterdir()
    assert json.loads((first / "job.json").read_text())["threads"] == 2
    assert nf.UnrolledCyPMLI.load(first).training_record["ranks"] == 2
    # Had both ranks drawn the same problems, their mean gradient would be one rank's.
    assert (weights(first / "last.ckpt") - weights("alone/last.ckpt")).abs().max() > 1e-3
    tasks = []
    for rank in (0, 1):
        slurm(NTASKS=2, PROCID=rank, STEP_ID=0, JOB_NAME="interactive")  # by srun inside salloc
        tasks.append(spawn(f"{words} trainer=ddp threads=1"))
    printed = [task.communicate(timeout=200)[0] for task in tasks]
    assert [task.returncode for task in tasks] == [0, 0], printed
    (second,) = set(Path("outputs").iterdir()) - {first}
    torch.testing.assert_close(weights(second / "last.ckpt"), weights(first / "last.ckpt"))


SHELL = {"STEP_ID": 4294967290, "PTY_PORT": 1}  # salloc's, under use_interactive_step


@pytest.mark.parametrize(
    ("variables", "is_task", "job"),
    [
        ({"JOB_NAME": "interactive"}, False, None),
        ({"JOB_NAME": "interactive", "STEP_ID": 0}, True, None),
        ({"JOB_NAME": "interactive"} | SHELL, False, None),
        ({"JOB_NAME": "interactive"} | SHELL | {"STEP_ID": 0}, True, None),
        ({"JOB_NAME": "mine"} | SHELL, False, None),
        ({"JOB_NAME": "mine"} | SHELL | {"STEP_ID": 3}, True, None),
        ({"JOB_NAME": "bash", "STEP_ID": 0, "PTY_PORT": 1}, False, None),  # srun --pty bash
        ({"JOB_NAME": "bash", "STEP_ID": 0}, True, None),  # srun bash -c ...
        ({"JOB_NAME": "script"}, False, "77"),
        ({"JOB_NAME": "script", "STEP_ID": 0}, True, "77"),
    ],
)
def test_the_steps_number_tells_a_task_from_a_shell(slurm, variables, is_task, job):
    slurm(NTASKS=2, **variables)
    assert (has_tasks(), job_id()) == (is_task, job)
    assert isinstance(environment(devices=2, nodes=1), SLURMEnvironment) == is_task


@pytest.mark.parametrize(("on_this_node", "is_task"), [("0", False), ("0,1", True)])
def test_a_script_that_was_submitted_from_a_shell_is_not_of_that_shells_step(
    slurm, on_this_node, is_task
):
    slurm(NTASKS=2, NNODES=1, STEP_ID=0, PTY_PORT=1, GTIDS=on_this_node)
    os.environ["ENVIRONMENT"] = "BATCH"
    assert (has_tasks(), job_id()) == (is_task, "77")


def test_a_refusal_on_the_first_rank_ends_the_others(spawn, slurm, tmp_path):
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/metrics.json").write_text("{}")
    tasks = []
    for rank in (0, 1):
        slurm(NTASKS=2, PROCID=rank, STEP_ID=0)
        tasks.append(spawn(f"{TINY} device=cpu trainer=ddp out=taken"))
    for task in tasks:
        assert "already holds metrics.json" in task.communicate()[0] and task.returncode == 2


def test_a_warning_during_start_up_requeues_the_job(command, slurm, monkeypatch):
    run = main._run
    monkeypatch.setattr(main, "_run", lambda *a: signal.raise_signal(signal.SIGUSR1) or run(*a))
    slurm()
    command(f"{TINY} trainer.max_steps=2")
    assert Path("tools/asked").read_text() == "requeue 77\n"
