"""`nfunroll solve` and `nfunroll evaluate`, as a user types them."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import nfunroll as nf
from nfunroll._support.resources import CONF
from tests.dense import unimodular

QUICK = "problem=focus solver.iterations=5 plots=false"
GARAGE = """\
array: {positions_m: {file: antennas.csv, unit: mm}}
band: {carrier_hz: .14e12, bandwidth_hz: 4e9, samples: 16}
grid:
  angles_deg: {start: -60, stop: 60, count: 25}
  ranges_m: [0.01, 0.02]
target:
  pattern: lobe.csv
cell_weights: [{angles_deg: [20, 30], weight: 0}]
lags: lags.txt
"""


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


@pytest.mark.draws
def test_solve_prints_a_summary_and_writes_everything(command):
    printed = command(
        "solve problem=focus solver.iterations=60 seed=3 out=run export=[mat,csv,sigmf_ci16,iq]"
    )
    for word in (
        "objective",
        "mismatch",
        "gain",
        "peak at",
        "WISL",
        "dB at the foci",
        "iteration limit",
    ):
        assert word in printed
    pictures = {path.stem for path in Path("run").glob("*.png")}
    assert pictures == {
        "correlations",
        "ambiguity",
        "range_angle",
        "against_frequency",
        "convergence",
    }
    expected = nf.solve(nf.load_problem("focus"), iterations=60, seed=3)
    np.testing.assert_array_equal(np.load("run/waveform.npy"), expected.waveform)
    assert metrics("run")["objective"] == expected.metrics["objective"]
    for name in ("waveform.mat", "waveform.csv", "waveform_ci16.sigmf-meta", "waveform_iq"):
        np.testing.assert_allclose(nf.read(f"run/{name}"), expected.waveform, atol=3e-5)
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    assert config["seed"] == 3 and config["versions"]["nfunroll"] == nf.__version__
    assert [path.name for path in Path().iterdir()] == ["run"]


@pytest.mark.parametrize("name", [path.stem for path in (CONF / "problem").glob("*.yaml")])
@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_every_problem_runs_and_is_the_one_that_python_loads(command, name):
    smaller = {"array.antennas": 16} if name == "crossing" else {}  # whose judge takes seconds
    problem, words = nf.load_problem(name, smaller), "problem.array.antennas=16" * len(smaller)
    words += " solver.iterations=3 plots=false out=run"
    command(f"solve problem={name} {words}", 3 * bool(problem.require))
    x = np.load("run/waveform.npy")
    assert float(problem.objective(x)) == pytest.approx(metrics("run")["objective"])


@pytest.mark.parametrize("name", [path.stem for path in (CONF / "solver").glob("*.yaml")])
def test_every_solver_runs(command, name):
    command(f"solve {QUICK} solver={name} out=run" + " problem.gamma=0" * (name in ("can", "mm")))
    assert metrics("run")["iterations"] == 5


@pytest.mark.parametrize(
    ("words", "picture", "line"),
    [
        ("problem=few_bits", "phases", "4 phases"),
        (
            "problem=focus problem.stop_bands_hz=[[141e9,141.4e9]]",
            "spectrum",
            "relative to the pass band",
        ),
        ("problem=peak problem.array.antennas=1", "correlations", "merit factor"),
        (
            "problem=focus problem.array.antennas=4 problem.array.rows=3 problem.grid.elevations_deg=[-20,0,20]",
            "range_angle",
            "12 antennas",
        ),
        (
            "problem=focus problem.grid.angles_deg=[22] problem.grid.ranges_m=[0.045]",
            "against_frequency",
            "off the grid",
        ),
    ],
)
@pytest.mark.draws
def test_each_kind_of_problem_has_its_line_and_its_picture(command, words, picture, line):
    assert line in command(f"solve {words} solver.iterations=20 out=run")
    assert Path(f"run/{picture}.png").stat().st_size > 10_000


def test_a_users_own_yaml_with_its_files(command):
    folder = Path("my scenes")
    folder.mkdir()
    (folder / "focus.yaml").write_text(GARAGE, "utf-8-sig")
    (folder / "antennas.csv").write_text("0\n1\n2.1\n3\n4.2\n")
    (folder / "lobe.csv").write_text("angle,dB\n-20,-30\n0,0\n20,-30\n")
    (folder / "lags.txt").write_text("1 1\n2 0.5\n")
    printed = command(
        ["solve", "problem=my scenes/focus.yaml", "problem.gamma=0.8", "plots=false", "out=a=1 (é)"]
    )
    assert "5 positions in mm" in printed and "in dB" in printed
    problem = nf.load_result("a=1 (é)").problem
    assert (problem.antennas, problem.gamma, problem.lag_weights[:4].tolist()) == (
        5,
        0.8,
        [0, 1, 0.5, 0],
    )


def test_a_users_yaml_can_extend_a_shipped_problem_but_not_hide_behind_it(command):
    Path("mine/problem").mkdir(parents=True)
    Path("mine/problem/short.yaml").write_text("defaults: [focus, _self_]\nband: {samples: 20}\n")
    for out, words in enumerate(
        ["problem=mine/problem/short.yaml", "--config-dir mine problem=short"]
    ):
        command(f"solve {words} solver.iterations=1 plots=false out={out}")
        assert (metrics(str(out))["antennas"], metrics(str(out))["samples"]) == (16, 20)
    Path("mine/problem/thz.yaml").write_text("gamma: 0\n")
    assert "Rename it" in command("solve --config-dir mine", 2)


def test_a_saved_config_and_a_warm_start(command):
    command(
        "solve problem=focus solver=exact solver.rho=9 solver.iterations=3 seed=4 plots=false out=first"
    )
    command("solve config=first/config.yaml out=again")
    np.testing.assert_array_equal(np.load("first/waveform.npy"), np.load("again/waveform.npy"))
    command(f"solve {QUICK} x0=first out=warm")
    assert float(nf.load_result("warm").history[0]) == pytest.approx(metrics("first")["objective"])


def test_an_earlier_result_is_replaced_only_when_asked(command):
    command(f"solve {QUICK} out=run export=csv")
    before = metrics("run")
    assert "overwrite=true" in command(f"solve {QUICK} out=run seed=1", 2)
    assert "`nfunroll solve`" in command("evaluate waveform=run out=run overwrite=true", 2)
    assert metrics("run") == before
    Path("run/notes.txt").write_text("mine")
    command(f"solve {QUICK} out=run seed=1 overwrite=true")
    assert (
        metrics("run") != before
        and Path("run/notes.txt").exists()
        and not Path("run/waveform.csv").exists()
    )


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("solve gamma=0.3", "Did you mean problem.gamma"),
        ("solve problem.gama=0.3", "Did you mean problem.gamma"),
        ("solve +problem.gama=0.3", "no key 'gama'"),
        ("solve +speed=9", "no key 'speed'"),
        ("solve solver.rho=3", "another solver"),
        ("solve problem=garage", "Could not find 'problem/garage'"),
        ("solve problem=garage.yaml", "no problem 'garage.yaml'"),
        ("solve problem.gamma=1.5", "gamma must be in"),
        ("solve problem.gamma=0.1,0.2", "multirun"),
        ("solve problem.lags=[[1", "--help"),
        ("solve problem=focus device=cuda:99", "is absent"),
        ("solve problem=focus export=[wav]", "must be one of"),
        ("solve problem=few_bits solver=exact", "does not support phase_levels"),
        (
            "solve problem=focus solver=unrolled solver.checkpoint=epoch=3.ckpt",
            "epoch=3.ckpt does not exist",
        ),
        ("solve problem=focus out=/dev/null/x", "cannot write"),
        ("solve out=null", "out=null names no folder"),
        ("train -m seed=0,1 out=null", "out=null names no folder"),
        ("solve config=none.yaml", "cannot read"),
        ("evaluate", "name the file"),
        ("evaluate waveform=none.mat", "does not exist"),
        ("report nowhere", "not a folder"),
        ("design", "no command 'design'"),
    ],
)
def test_bad_input_gets_a_message_and_writes_nothing(command, words, text):
    printed = command(words, 2)
    assert printed.startswith("error: ") and text in printed
    assert not list(Path().iterdir())


def test_evaluate_alone_and_against_a_problem(command):
    x = unimodular((16, 64))
    np.savetxt("x.txt", np.degrees(np.angle(x.T)))
    assert "phases in degrees, a sequence a column" in command("evaluate waveform=x.txt out=alone")
    assert metrics("alone")["isl"] == pytest.approx(
        nf.measure(x)["isl"]
    ) and "objective" not in metrics("alone")
    assert {path.stem for path in Path("alone").glob("*.png")} == {"correlations", "ambiguity"}
    command("evaluate waveform=x.txt problem=focus plots=false out=judged")
    assert metrics("judged")["objective"] == pytest.approx(
        float(nf.load_problem("focus").objective(x))
    )
    assert "but the problem is (4, 64)" in command("evaluate waveform=x.txt problem=codes", 2)


def test_evaluate_takes_the_option_that_it_asks_for(command):
    Path("bits.csv").write_text("0 0 0 0 0 1 1 0 0 1 0 1 0\n")
    assert "read.values=bits" in command("evaluate waveform=bits.csv", 2)
    command("evaluate waveform=bits.csv read.values=bits plots=false out=run")
    assert metrics("run")["merit_factor"] == pytest.approx(169 / 12)


def test_ctrl_c_writes_the_best_waveform_so_far(spawn, tmp_path):
    process = spawn(
        "solve problem=focus solver.iterations=9999999 solver.tolerance=0 plots=false out=run"
    )
    while "objective" not in (line := process.stdout.readline()):
        assert line
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[0] and process.returncode == 130
    result = nf.load_result(tmp_path / "run")
    assert result.status == "interrupted" and result.objective < result.history[0]


def test_importing_the_library_loads_no_framework():
    code = "import sys, nfunroll; print({'lightning', 'hydra', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
