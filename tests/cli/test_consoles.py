"""Other consoles, logs and names."""

import io
import os
import re
import shutil
import stat
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import nfunroll as nf
from nfunroll._support import progress as _progress
from nfunroll._support.files import staging
from nfunroll.cli import keys
from nfunroll.cli.main import main
from tests import interface

QUICK = "problem=focus solver.iterations=2 plots=false"


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
@pytest.mark.parametrize(
    ("words", "code", "text"),
    [
        (f"solve {QUICK} out=Ωrun", 0, "P^"),
        ("solve --help", 0, "solver.rho"),
        ("evaluate waveform=größe€.mat", 2, "does not exist"),
    ],
)
def test_any_console_can_show_what_is_said(tmp_path, monkeypatch, encoding, words, code, text):
    monkeypatch.chdir(tmp_path)
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    assert main(words.split()) == code
    console.flush()
    assert text in console.buffer.getvalue().decode(encoding) and console.errors == "strict"


def test_a_log_gets_a_plain_line_now_and_then(monkeypatch, capsys):
    seconds = iter(range(10**6))
    monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    progress = _progress.Progress("solving", 86_400, shown=True)
    for second in range(86_400):
        progress.update(second, "objective 1")
    log = capsys.readouterr().err
    assert 50 < log.count("\n") < 120 and "\r" not in log


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize(
    "words",
    [
        "solve problem=focus solver.iterations=200 plots=false",
        "train problem.array.antennas=4 model.layers=2 data.held_out_batches=1 trainer.max_steps=9",
    ],
)
def test_only_a_terminal_gets_a_bar(command, monkeypatch, words, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    printed = command(words)
    assert ("\r" in printed) == terminal and bool(re.search(r"ing: \d+ of", printed)) != terminal


def test_a_sweep_over_many_files(command):
    names = [f"{'a_rather_long_name_' * 4}{number}.npy" for number in range(4)]
    for name in names:
        np.save(name, [1.0, 1, -1])
    command(f"evaluate -m waveform={','.join(names)} plots=false out=scores")
    assert len(list(Path("scores").glob("*/metrics.json"))) == 4
    assert "does not exist" in command(f"evaluate waveform={'ö' * 200}.npy", 2)


@pytest.mark.parametrize("name", ["größe.csv", "遅延.csv", "lags (1).csv", "~a&b=1.csv"])
@pytest.mark.parametrize("form", ["NAME", "'NAME'", "{file:NAME,header:false}", "{file:'NAME'}"])
def test_a_files_name_needs_no_quotes(command, name, form):
    Path(name).write_text("1 1\n2 0.5\n")
    command(["solve", *QUICK.split(), f"problem.lags={form.replace('NAME', name)}", "out=run"])
    assert nf.load_result("run").problem.lag_weights[:4].tolist() == [0, 1, 0.5, 0]


@pytest.mark.parametrize("out", ["~/sweep", "'~/sweep'"])
def test_a_tilde_is_the_home_folder(command, monkeypatch, tmp_path, out):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    command(f"solve -m {QUICK} out={out}")
    assert "1 of 1" in command("report ~/sweep")
    shutil.copy(next(Path("home/sweep").glob("*/config.yaml")), "home")
    command("solve config=~/config.yaml out=~/again")
    assert [path.name for path in Path().iterdir()] == ["home"]


def test_files_are_staged_with_the_permissions_of_any_new_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with staging(tmp_path, overwrite=False) as stage:
        assert stat.S_IMODE(stage.stat().st_mode) == stat.S_IMODE(
            (tmp_path / "plain").stat().st_mode
        )


@pytest.mark.parametrize(
    "words", ["--help", *(f"{name} --help" for name in (*keys.COMMANDS, "report"))]
)
def test_help_loads_no_large_library(words):
    code = (
        f"import sys; from nfunroll.cli.main import main; main({words.split()}); "
        "print({'torch', 'numpy', 'hydra', 'matplotlib'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, env=os.environ)
    assert printed.startswith("usage: nfunroll") and printed.endswith("set()\n")


def test_help_has_a_commands_own_groups_and_a_meaning_for_every_key(command):
    solve, train = command("solve --help"), command("train -h")
    assert "solver=auto" in solve and "trainer" not in solve
    assert "trainer=single" in train and "solver=" not in train
    found = [key for name in keys.COMMANDS for key in keys.keys_of(name)]
    assert [key.name for key in found if not key.meaning] == []
    problem = {f"problem.{key}" for key in interface.configs()["base/problem.yaml"]}
    assert problem <= {key.name for key in found}
