"""What a solve and the command do to their process, and limits on memory."""

import json
import os
import threading
from pathlib import Path

import pytest
import torch

import nfunroll as nf
from nfunroll._support import threads as _threads
from nfunroll._support.memory import cgroup_limits


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


@pytest.mark.parametrize(("starts", "expected"), [(1, 1), (64, 2)])
def test_a_small_solve_takes_one_thread_and_gives_the_callers_back(
    two_threads, monkeypatch, small, starts, expected
):
    seen, fft = set(), torch.fft.fft
    monkeypatch.setattr(torch.fft, "fft", lambda *a: seen.add(torch.get_num_threads()) or fft(*a))
    nf.solve(small, iterations=2, starts=starts)
    assert seen == {expected} and torch.get_num_threads() == 2


def test_the_command_gives_the_threads_back(command):
    before = dict(os.environ)
    command("solve problem=codes solver.iterations=1 plots=false threads=3 out=run")
    assert json.loads(Path("run/job.json").read_text())["threads"] == 3
    assert torch.get_num_threads() == 1
    assert os.environ.get("OMP_NUM_THREADS") == before.get("OMP_NUM_THREADS")


@pytest.mark.skipif(not _threads._TASKS.is_dir(), reason="the watch needs Linux")
def test_contested_cores_put_the_threads_to_sleep_and_change_no_result(
    two_threads, monkeypatch, small
):
    quiet = nf.solve(small, "exact", iterations=3, starts=64, loading="bound").waveform
    queue, asleep, teams = iter(range(10**6)), threading.Event(), _threads._idle_teams
    monkeypatch.setattr(_threads, "_WATCH", _threads._Watch())
    monkeypatch.setattr(_threads, "_queued_seconds", lambda: {"main": next(queue)})
    monkeypatch.setattr(_threads, "_idle_teams", lambda count: asleep.set() or teams(count))
    with _threads.using_threads():
        assert asleep.wait(30)
        busy = nf.solve(small, "exact", iterations=3, starts=64, loading="bound").waveform
    assert torch.equal(busy, quiet)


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
