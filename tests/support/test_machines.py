"""What a solve and the command do to their process, and limits on memory."""

import json
import os
import threading
from pathlib import Path

import pytest
import torch

import nfunroll as nf
from nfunroll._support.hardware import find_device
from nfunroll._support.memory import cgroup_limits
from nfunroll.cli import tuning
from nfunroll.terms.objective import Objective


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


@pytest.mark.parametrize(("starts", "expected"), [(1, 1), (64, 2)])
def test_a_small_solve_takes_one_thread_and_gives_the_callers_back(
    two_threads, monkeypatch, small, starts, expected
):
    seen, evaluate = set(), Objective.evaluate
    monkeypatch.setattr(
        Objective, "evaluate", lambda *a: seen.add(torch.get_num_threads()) or evaluate(*a)
    )
    nf.solve(small, iterations=2, starts=starts)
    assert seen == {expected} and torch.get_num_threads() == 2


def test_the_command_gives_the_threads_back(command):
    before = dict(os.environ)
    command("solve problem=codes solver.iterations=1 plots=false threads=3 out=run")
    assert json.loads(Path("run/job.json").read_text())["threads"] == 3
    assert torch.get_num_threads() == 1
    assert os.environ.get("OMP_NUM_THREADS") == before.get("OMP_NUM_THREADS")


@pytest.mark.skipif(not tuning._TASKS.is_dir(), reason="the watch needs Linux")
@pytest.mark.parametrize(
    ("cores", "threads", "watches"), [(2, 2, True), (9, 2, True), (128, 2, False)]
)
def test_contested_cores_put_the_commands_threads_to_sleep_and_change_no_result(
    two_threads, monkeypatch, small, cores, threads, watches
):
    quiet = nf.solve(small, "exact", iterations=3, starts=64, loading="bound").waveform
    queue, asleep, limit = iter(range(10**6)), threading.Event(), tuning.limited_threads
    monkeypatch.setattr(tuning, "cores", lambda: cores)
    monkeypatch.setattr(tuning, "_queued_seconds", lambda: {"main": next(queue)})
    monkeypatch.setattr(tuning, "limited_threads", lambda count: asleep.set() or limit(count))
    before = len(list(tuning._TASKS.iterdir()))
    started, start = [], tuning._start
    monkeypatch.setattr(tuning, "_start", lambda work, *a: started.append(work) or start(work, *a))
    with tuning.on_threads(threads):
        assert (tuning._watch in started) == watches
        if watches:
            asleep.wait()
        busy = nf.solve(small, "exact", iterations=3, starts=64, loading="bound").waveform
        assert len(list(tuning._TASKS.iterdir())) <= before + 2 + tuning._MOST_IDLE_THREADS
    assert torch.equal(busy, quiet)


def test_from_python_nothing_starts_a_thread_or_sets_the_allocator(two_threads, monkeypatch, small):
    def forbidden(*_):
        raise AssertionError

    large = nf.Problem(torch.ones(1, 1024), [1], torch.ones(4096), gamma=1)
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", forbidden)
        patch.setattr(torch, "set_num_threads", forbidden)
        patch.setattr(tuning.platform, "libc_ver", forbidden)
        patch.setattr("sys.stderr.isatty", lambda: True)
        result = nf.solve(small, iterations=10, progress=True)
        nf.simulate(result, [nf.Scatterer(22, 0.5)], periods=2)
        assert nf.solve(large, "lbfgs", iterations=0).waveform.shape == (1024, 4096)


@pytest.mark.parametrize(
    ("line", "mount", "name"),
    [
        ("0::/slurm/job_7/step_0", "", "memory.max"),
        ("4:cpu,memory:/slurm/job_7/step_0", "memory", "memory.limit_in_bytes"),
    ],
)
def test_a_limit_on_any_group_above_the_process_counts(tmp_path, line, mount, name):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"5:pids:/other\n{line}\n")
    for group, limit in {
        "": "max",
        "slurm/job_7": 2000,
        "slurm/job_7/step_0": 9000,
        "slurm/job_8": 5,
    }.items():
        folder = tmp_path / "sys/fs/cgroup" / mount / group
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{limit}\n")
    assert sorted(cgroup_limits(tmp_path)) == [2000, 9000]


@pytest.mark.parametrize("sweep", ["", "-m"])
def test_a_failed_allocation_is_explained(command, monkeypatch, sweep):
    monkeypatch.setattr(torch.fft, "fft", lambda *_: torch.empty(2**58, dtype=torch.uint8))
    assert "the memory ran out" in command(f"solve {sweep} problem=focus", 1)


@pytest.mark.parametrize(
    ("is_available", "capability", "text"),
    [
        (False, (8, 0), "can use 0 CUDA devices.*driver"),
        (True, (7, 0), "no kernels for cuda.*lists sm_70"),
        (True, (9, 0), "no kernels for cuda.*lists sm_90"),
        (True, (8, 6), None),
        (True, (13, 0), None),
    ],
)
def test_a_gpu_needs_a_driver_and_kernels(is_available, capability, text, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: is_available)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75", "sm_80", "compute_120"])
    if text is None:
        assert find_device("cuda").type == "cuda"
    else:
        with pytest.raises(nf.InputError, match=text):
            find_device("cuda")


def test_a_driver_that_fails_only_when_the_gpu_starts_is_explained(monkeypatch):
    def start(_):
        raise RuntimeError("The NVIDIA driver on your system is too old")

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_capability", start)
    with pytest.raises(nf.InputError, match="cannot start cuda.*driver on your system is too old"):
        find_device("cuda")
