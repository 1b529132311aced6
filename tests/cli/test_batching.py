"""`hydra/launcher=batched`, and what every sweep shares: its configs, its voice and its devices."""

import json
import shutil
from pathlib import Path

import pytest
import torch
import yaml

import nfunroll as nf
from nfunroll.cli.sweep import batching
from nfunroll.cli.sweep.devices import claimed_gpu
from nfunroll.solvers import plans
from nfunroll.solvers.iterates import follow

SMALL = "problem.array.antennas=6 problem.band.samples=20 problem.lags=[[1,3]]"
SWEEP = f"solve -m problem=focus {SMALL} plots=false precision=complex128 solver.iterations=6"
BATCHED = "hydra/launcher=batched"
pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")


def records(folder):
    paths = sorted(Path(folder).glob("*/job.json"))
    return {path.parent.name: json.loads(path.read_text()) for path in paths}


def sizes(folder):
    return sorted(record.get("batch_size", 0) for record in records(folder).values())


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("solver=exact solver.rho=1,900 problem.gamma=0.3,0.7,1 starts=2", [2] * 2 + [4] * 4),
        ("solver=exact_bound solver.schedule=alternating solver.rho=1,1e6", [2, 2]),
        ("problem.gamma=0.2,0.8 problem.target.foci.0.angle_deg=5,40", [2] * 4),
        ("solver=cg problem.match=foci problem.target.foci.1.range_m=0.02,0.09", [2, 2]),
        ("solver=lbfgs seed=0,1 solver.iterations=200 solver.tolerance=0.5", [2, 2]),
        ("problem.require.sidelobes_db=-3 problem.gamma=0.5,0.6 solver.iterations=40", [2, 2]),
    ],
)
def test_each_job_of_a_batch_gets_what_it_gets_alone(command, words, expected):
    command(f"{SWEEP} {words} out=alone")
    command(f"{SWEEP} {words} {BATCHED} out=together")
    assert sizes("together") == expected
    for name, record in records("alone").items():
        alone, together = (nf.load_result(f"{out}/{name}") for out in ("alone", "together"))
        torch.testing.assert_close(together.waveform, alone.waveform, atol=1e-5, rtol=0)
        torch.testing.assert_close(together.history, alone.history, atol=0, rtol=1e-6)
        for key in ("iterations", "status", "settings", "start", "network"):
            assert getattr(together, key) == getattr(alone, key), key
        assert together.problem.gamma == alone.problem.gamma
        assert sorted(records("together")[name]["warnings"]) == sorted(record["warnings"])


def test_a_failure_spoils_no_other_and_a_batch_is_split_to_fit(command):
    words = f"{SWEEP} {BATCHED} solver=exact_bound solver.rho=1,2,-1,3,4 out=sweep"
    printed = command(words, 1)
    assert "1 of the 5 jobs" in printed
    assert "A batch of 5 jobs failed" in printed and "cause was InputError: rho must" in printed
    assert sizes("sweep") == [0, 2, 2, 2, 2]
    command(
        f"{SWEEP} {BATCHED} starts=100 memory_gb=0.015 seed=0,1,2,3 hydra.launcher.max_batch_size=4 out=tight"
    )
    assert 1 < max(sizes("tight")) < 4


def test_ctrl_c_keeps_the_finished_batches_and_another_launcher_goes_on(command, monkeypatch):
    runs, lbfgs = [], plans.lbfgs_batched

    def interrupt(iterate):
        if len(runs) > 1:
            raise KeyboardInterrupt
        return iterate

    words = f"{SWEEP} solver=lbfgs seed=0,1,2,3 out=sweep"
    with monkeypatch.context() as patch:
        patch.setattr(batching, "_ON_A_CPU", (2, 1e9))
        patch.setattr(
            plans, "lbfgs_batched", lambda *a: runs.append(1) or follow(lbfgs(*a), interrupt)
        )
        command(f"{words} {BATCHED}", 130)
    assert command(words).count("skipped") == 2 and sizes("sweep") == [1, 1, 2, 2]
    assert command(f"{words} {BATCHED}").count("skipped") == 4
    assert sorted(path.name for path in Path("sweep").glob(".*")) == []


def test_a_sweeps_configs_are_those_that_hydra_composes(command):
    words = f"{SWEEP} solver=cg,exact export=[],[mat]"
    words += " problem.stop_weight=${seed} seed=1,2 solver.iterations=0"
    command(f"{words} out=ours")
    command(f"{words} ~hydra.callbacks.nfunroll out=plain")
    ours, plain = ({name.split("_")[-1] for name in records(out)} for out in ("ours", "plain"))
    assert len(ours) == 8 and ours == plain  # the hashes of their configs


def test_what_hydra_can_do_around_a_job_is_still_done(command):
    command(f"{SWEEP} {BATCHED} seed=0,1 hydra.output_subdir=hydra out=sweep")
    assert "seed=1" in yaml.safe_load(Path("sweep/hydra/overrides.yaml").read_text())
    assert sizes("sweep") == [2, 2]


def test_a_sweep_counts_its_jobs_and_says_a_repeated_warning_once(command):
    printed = command(f"{SWEEP} problem.target.foci.0.range_m=5,6,7 out=sweep")
    assert printed.count("is beyond the Fraunhofer") == 1
    assert "sweep: 1 of 3" in printed and "more warnings like those" in printed
    assert "7 m" in str(list(records("sweep").values())[-1]["warnings"]) and "7 m" not in printed


def test_another_device_runs_no_job_again_unless_devices_are_swept(command):
    command(f"{SWEEP} seed=0 device=cpu out=sweep")
    assert command(f"{SWEEP} seed=0,1 device=auto out=sweep").count("skipped") == 1
    assert "device" not in command("report sweep")
    assert next(iter(records("sweep").values()))["device"] == "cpu"
    assert "skipped" not in command(f"{SWEEP} device=cpu,auto out=both")


def test_a_released_job_that_named_its_device_is_not_run_again(command):
    command(f"{SWEEP} device=cpu,auto out=sweep")  # whose hashes hold the device, as they used to
    shutil.rmtree(next(Path("sweep").glob("*device-auto*")))
    for device in ("auto", "cpu", "cuda"):
        assert "skipped" in command(f"{SWEEP} device={device} out=sweep")


def test_parallel_jobs_take_the_least_busy_gpus(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with claimed_gpu("auto", 0, tmp_path) as under_an_old_driver:
        assert under_an_old_driver is None
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    with claimed_gpu("auto", 0, tmp_path) as first:
        with (
            claimed_gpu("cuda", 2, tmp_path) as second,
            claimed_gpu("auto", 3, tmp_path) as third,
        ):
            assert (first, second, third) == ("cuda:0", "cuda:1", "cuda:1")
        with claimed_gpu("auto", 4, tmp_path) as later, claimed_gpu("cuda:0", 5, tmp_path) as own:
            assert (later, own) == ("cuda:1", None)
