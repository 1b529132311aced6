"""Slips at the command line, which must cost the user neither time nor results."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nfunroll as nf
from nfunroll.comparison import curves
from nfunroll.io.spreadsheet import write_latex
from nfunroll.training import Family, ProblemData, UnrolledTraining, train

CODES = "problem=codes problem.band.samples=12"
SOLVE = f"solve {CODES} plots=false solver.iterations=3"
COMPARE = f"compare {CODES} problems=2 iterations=5 solvers=[lbfgs,cg]"


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("solve problem=saturated problem.band.sample_rate_hz=8e12", "band.sample_rate_hz"),
        ("compare problems=100000 iterations=1000000", "Lower problems"),
    ],
)
def test_a_run_that_would_never_end_is_refused_by_its_key(command, words, key):
    assert key in command(words, 2)


@pytest.mark.parametrize("overwrite", ["false", "true"])
@pytest.mark.parametrize(("first", "second"), [(SOLVE, COMPARE), (COMPARE, SOLVE)])
def test_a_command_never_overwrites_the_results_of_another(command, first, second, overwrite):
    command(f"{first} out=run")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    said = command(f"{second} out=run overwrite={overwrite}", 2)
    assert f"`nfunroll {first.split()[0]}`" in said and "overwrite=true" not in said
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before


def test_ctrl_c_in_a_comparison_keeps_the_solvers_that_finished(command, monkeypatch):
    run_solve = curves.run_solve

    def interrupted_at_cg(problem, initial, options):
        if options.solver == "cg" and options.iterations > 1:  # which is after its warm-up
            raise KeyboardInterrupt
        return run_solve(problem, initial, options)

    monkeypatch.setattr(curves, "run_solve", interrupted_at_cg)
    said = command(f"{COMPARE} out=run", 130)
    assert "only the solvers that finished" in said and "best waveform" not in said
    with Path("run/compare.csv").open(encoding="utf-8-sig") as file:
        solvers = [row["solver"] for row in csv.DictReader(file)]
    assert "lbfgs" in solvers and "cg" not in solvers


def test_a_sweep_of_starts_may_hold_null(command):
    np.save(
        "a.npy", nf.solve(nf.load_problem("codes", {"band.samples": 12}), iterations=1).waveform
    )
    command(f"{SOLVE} -m x0=a.npy,null out=sweep")
    jobs = [json.loads(path.read_text()) for path in Path("sweep").glob("*/job.json")]
    assert [job["status"] for job in jobs] == ["finished"] * 2


def test_out_is_where_it_was_typed_though_hydra_changes_the_directory(command, tmp_path):
    command(f"{SOLVE} hydra.job.chdir=true out=c")
    assert (tmp_path / "c/result.npz").is_file() and not (tmp_path / "c/c").exists()


def test_a_folders_name_keeps_the_swept_value_and_a_rerun_leaves_nothing_partial(command):
    others = "problem.array.antennas=3 problem.lags=[[1,4]] solver=exact solver.iterations=2"
    words = f"solve -m solver.rho=0.020384537257507006,0.5 {CODES} {others} plots=false out=sweep"
    command(words)
    (folder,) = Path("sweep").glob("*rho-0.0203845_*")
    (folder / "job.json").unlink()
    for place in (folder, folder.parent):
        (place / ".partial-left").mkdir()
    command(f"{words} overwrite=true")
    assert not list(Path("sweep").rglob(".partial-*"))


def test_the_report_writes_its_means_as_csv_and_latex(command):
    command(f"{SOLVE} -m problem.array.antennas=2,3 seed=0,1 out=sweep")
    command("report sweep")
    with Path("sweep/means.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    metrics = Path("sweep").glob("*antennas-2*/metrics.json")
    values = [json.loads(path.read_text())["objective"] for path in metrics]
    assert float(row["objective_mean"]) == pytest.approx(np.mean(values))
    assert float(row["objective_std"]) == pytest.approx(np.std(values, ddof=1))
    assert rf"{np.mean(values):.5g} $\pm$" in Path("sweep/means.tex").read_text()


def test_latex_gets_no_bare_star_and_no_greek_letter(tmp_path):
    write_latex([["solver"], ["*best ρ, Γ and λ_1"]], "A remark.", tmp_path / "table.tex")
    assert r"{*}best $\rho$, $\Gamma$ and $\lambda$\_1 \\" in (tmp_path / "table.tex").read_text()


def test_help_into_a_closed_pipe_ends_quietly(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    words = [sys.executable, "-m", "nfunroll", "--help"]
    ended = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_training_without_validation_is_refused_by_name(small, tmp_path):
    data = ProblemData(Family(small))
    with pytest.raises(nf.InputError, match="limit_val_batches cannot be 0"):
        train(UnrolledTraining(nf.UnrolledCyPMLI()), data, tmp_path, 1, limit_val_batches=0)
