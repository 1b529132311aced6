"""Sweeps, their launchers, and `nfunroll report`."""

import csv
import importlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

SWEEP = "solve -m problem=codes problem.band.samples=12 solver.iterations=5 plots=false out=sweep"


def summary(folder="sweep"):
    with Path(folder, "summary.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.draws
def test_a_sweep_ends_in_a_table_and_a_figure(command):
    command(f"{SWEEP} problem.array.antennas=2,3 seed=0,1,2")
    printed, rows = command("report sweep"), summary()
    assert [(row["problem.array.antennas"], row["seed"]) for row in rows] == [
        (m, s) for m in "23" for s in "012"
    ]
    for row in rows:
        assert row["status"] == "finished" and row["antennas"] == row["problem.array.antennas"]
        assert (
            float(row["objective"])
            == json.loads(Path("sweep", row["job"], "metrics.json").read_text())["objective"]
        )
    values = [float(row["objective"]) for row in rows[:3]]
    assert f"{np.mean(values):.5g} ± {np.std(values, ddof=1):.2g}" in printed
    assert (
        Path("sweep/summary.pdf").read_bytes()[:4] == b"%PDF" and Path("sweep/summary.png").exists()
    )


def test_a_failed_job_is_recorded_and_the_rest_finish(command):
    assert "2 of the 4 jobs" in command(f"{SWEEP} problem.array.antennas=0,2 solver=lbfgs,exact", 1)
    command("report sweep")
    assert [row["status"] for row in summary()] == ["failed", "failed", "finished", "finished"]
    assert "antennas must be a whole number" in summary()[0]["error"]


def test_running_again_skips_only_what_finished_with_the_same_config(command):
    command(f"{SWEEP} seed=0,1,2")
    first, second, third = sorted(Path("sweep").glob("*/"))
    shutil.rmtree(second)
    (third / "job.json").write_text('{"status": "unfinished"}')
    written = (first / "metrics.json").stat().st_mtime_ns
    assert command(f"{SWEEP} seed=2,1,0,3").count("skipped") == 1
    assert (first / "metrics.json").stat().st_mtime_ns == written and len(
        list(Path("sweep").glob("*/metrics.json"))
    ) == 4
    assert "skipped" not in command(f"{SWEEP} seed=0 solver.tolerance=0.1")


def test_a_job_runs_again_when_a_file_that_it_names_has_changed(command):
    for text, skips in (("1 1\n2 1\n", 0), ("1 1\n2 1\n", 1), ("1 1\n3 1\n", 0)):
        Path("lags.txt").write_text(text)
        assert command(f"{SWEEP} problem.lags=lags.txt").count("skipped") == skips
    assert "1 of 2 jobs finished" in command("report sweep")  # and they are not averaged
    assert {row["status"] for row in summary()} == {"finished", "superseded"}


@pytest.mark.parametrize("word", ["unrolled", "momentum", "all", "spherical"])
def test_a_folder_that_is_named_like_a_setting_is_no_input(command, word):
    sweep = f"{SWEEP} solver=unrolled solver.checkpoint=momentum"
    command(sweep)
    Path(word).mkdir()
    shutil.copy(next(Path("sweep").glob("*/waveform.npy")), word)
    assert "skipped" in command(sweep)


def test_a_released_job_whose_hash_took_in_such_a_folder_is_not_run_again(command, monkeypatch):
    Path("lbfgs").mkdir()
    Path("lbfgs/waveform.npy").write_text("of another solve")
    with monkeypatch.context() as patch:
        patch.setattr("nfunroll.cli.sweep.folders.named_files", lambda _: [Path("lbfgs")])
        command(f"{SWEEP} solver=lbfgs")
    assert "skipped" in command(f"{SWEEP} solver=lbfgs")
    shutil.rmtree("lbfgs")
    assert "skipped" in command(f"{SWEEP} solver=lbfgs")


@pytest.mark.draws
def test_users_text_stays_text_in_a_spreadsheet(command):
    command([*SWEEP.split(), "problem.scaling='=1+1','@é','1-8',-2"], 1)
    command("report sweep")
    assert {row["problem.scaling"] for row in summary()} == {"'=1+1", "'@é", "'1-8", "-2"}


@pytest.mark.parametrize("has_slurm", [False, True])
def test_a_cluster_that_is_absent_or_refuses_is_named(command, tmp_path, monkeypatch, has_slurm):
    monkeypatch.setenv("PATH", str(tmp_path))
    for tool in ["srun", "sbatch"] * has_slurm:
        Path(tool).write_text("#!/bin/sh\necho invalid partition >&2; exit 1\n")
        Path(tool).chmod(0o755)
    printed = command(f"{SWEEP} seed=0,1 hydra/launcher=submitit_slurm", 1)
    assert ("invalid partition" if has_slurm else "srun") in printed and "=joblib" in printed


@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
def test_launchers_run_jobs_side_by_side(command, tmp_path, launcher):
    Path("mine.yaml").write_text("defaults: [codes]\n")
    words = SWEEP.replace("problem=codes", "problem=mine.yaml")
    assert "1 of the 2 jobs" in command(
        f"{words} problem.array.antennas=0,2 hydra/launcher={launcher}", 1
    )
    command("report sweep")
    assert [(row["problem"], row["status"]) for row in summary()] == [
        ("mine.yaml", "failed"),
        ("mine.yaml", "finished"),
    ]
    threads = json.loads(Path("sweep", summary()[1]["job"], "job.json").read_text())["threads"]
    assert threads == (max(1, len(os.sched_getaffinity(0)) // 2) if "joblib" in launcher else 1)


SEARCH = "hydra/sweeper=optuna hydra.sweeper.n_jobs=1 hydra.sweeper.sampler.seed=0 out=search"
TINY = "problem=focus problem.array.antennas=4 problem.band.samples=12"


@pytest.fixture
def optuna():
    """Without its log, which would go on writing to the first test's stream."""
    importlib.import_module("optuna").logging.disable_default_handler()


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("solve solver=exact_bound solver.iterations=4 plots=false", "solver.rho"),
        ("train model.layers=2 data.held_out_batches=1 trainer.max_steps=2", "model.learning_rate"),
    ],
)
def test_optuna_gets_the_objective_and_the_report_names_its_best_job(command, optuna, words, key):
    search = f"{words} -m {TINY} {SEARCH} hydra.sweeper.n_trials=2 {key}=interval(0.01,0.5)"
    command(search)
    found = Path("search/optimization_results.yaml").read_text()
    assert command(search).count("skipped") == 2
    assert Path("search/optimization_results.yaml").read_text() == found
    best, printed = yaml.safe_load(found), command("report search --x seconds")
    assert f"objective {best['best_value']:.6g}, {key}={best['best_params'][key]}" in printed
    assert f"Choose one of: {key}" in command("report search --x depth", 2)


def test_a_search_in_which_every_job_fails_says_so(command, optuna):
    words = f"solve -m {TINY} {SEARCH} hydra.sweeper.n_trials=1 problem.gamma=interval(2,3)"
    assert "gamma must be" in command(words, 1)
    assert "could not go on" in command(f"{words} hydra.sweeper.max_failure_rate=1", 2)
