"""Changing a problem, or handing it on, loses nothing of it."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import torch

import nfunroll as nf
from tests.dense import random_case, unimodular
from tests.training.test_training import TINY

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
TRACK = Path(__file__).parents[1] / "inputs" / "track.yaml"
SMALLER = {"array.antennas": 8, "band.samples": 16, "lags": [[0, 3]]}
FLAT = nf.Penalty(lambda x: x.abs().square().mean((1, 2)), weight=0.25)


def test_a_penalty_is_all_that_replace_adds():
    problem = nf.load_problem(
        TRACK, SMALLER | {"gamma": 0.7, "null_weight": 3}, precision="complex128"
    )
    changed, x = problem.replace(penalties=[FLAT]), unimodular((8, 16))
    torch.testing.assert_close(changed.objective(x), problem.objective(x) + 0.25)
    assert changed.require == problem.require and problem.penalties == []


def test_replace_is_what_loading_with_those_changes_is():
    problem, x = nf.load_problem(TRACK, SMALLER), unimodular((8, 16))
    for changes, as_keys in [
        ({"nulls": [nf.Null((40, 45))]}, {"nulls": [{"angles_deg": [40, 45]}]}),
        ({"target": nf.Focus(-30, 1.0)}, {"target.foci.0.angle_deg": -30}),
        ({"doppler": 0.5}, {"doppler": 0.5, "max_speed_mps": None}),
        ({"max_speed_mps": None, "require": None}, {"max_speed_mps": None, "require": None}),
    ]:
        ours, theirs = (
            nf.measure(x, p)
            for p in (problem.replace(**changes), nf.load_problem(TRACK, SMALLER | as_keys))
        )
        for key in ("objective", "null_db", "doppler", "requirements"):
            assert ours.get(key) == theirs.get(key), (changes, key)
    with pytest.raises(nf.InputError, match="no key 'gama'. Did you mean 'gamma'"):
        problem.replace(gama=1)


def test_a_problem_of_tensors_is_changed_by_its_arguments():
    case, x = random_case(), unimodular((3, 8))
    options = {"correlation": "periodic", "nulls": unimodular((2, 3)), "stop_bands": [(0.1, 0.2)]}
    changed = case.problem(**options).replace(doppler=0.2)
    assert changed.objective(x) == case.problem(**options, doppler=0.2).objective(x)


@pytest.mark.torch_tools
def test_a_program_that_knows_its_foci_refuses_another_target(tmp_path):
    problem, network = (
        nf.load_problem(TRACK, SMALLER | {"require": None}),
        nf.UnrolledCyPMLI(1, "momentum"),
    )
    with pytest.warns(nf.DesignWarning, match="built into the program"):
        network.export(problem, tmp_path / "a.pt2")
    program, x0 = torch.export.load(tmp_path / "a.pt2").module(), network.start(problem)
    torch.testing.assert_close(program(problem.target, x0), network(problem, x0))
    with pytest.raises(RuntimeError, match="exported for another target"):
        program(problem.replace(target=nf.Focus(-30, 1.0)).target, x0)


def test_evaluate_judges_a_result_under_its_own_problem(command):
    result = nf.solve(nf.load_problem(TRACK, SMALLER), iterations=3)
    nf.save_result(result, "design")
    assert "required" in command("evaluate waveform=design plots=false out=run")
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert metrics["null_db"] == pytest.approx(result.metrics["null_db"], abs=1e-4)
    assert "problem=design/config.yaml" in command(
        "evaluate waveform=design problem.lags=[[1,2]] plots=false"
    )


def test_the_line_that_train_prints_solves_the_problem_that_it_trained_on(command):
    printed = command([*TINY.split(), "trainer.max_steps=1", "out=a run"])
    command([*shlex.split(printed.split("use it")[1])[1:], "plots=false", "out=used"])
    assert nf.load_result("used").waveform.shape == (4, 12)


@pytest.mark.parametrize(("name", "format"), [("code", "iq"), ("code.sigmf-meta", "sigmf_ci16")])
@pytest.mark.parametrize("is_released", [False, True])
def test_a_sweep_sees_a_change_in_any_file_of_a_recording(
    command, monkeypatch, name, format, is_released
):
    sweep, scene = (
        f"evaluate -m waveform={name} plots=false out=sweep",
        nf.load_problem("codes").scene,
    )
    nf.export(unimodular((2, 8)), name, format, scene=scene)
    if format != "iq":  # as other tools write it, with no checksum
        meta = json.loads(Path(name).read_text())
        del meta["global"]["core:sha512"]
        Path(name).write_text(json.dumps(meta))
    with monkeypatch.context() as patch:
        if is_released:
            patch.setattr("nfunroll.cli.folders.companions", lambda _: [])
        command(sweep)
    assert "skipped" in command(sweep)
    data = Path("code/antenna_0001.iq" if format == "iq" else "code.sigmf-data")
    data.write_bytes(np.roll(np.frombuffer(data.read_bytes(), np.int16), 2).tobytes())
    assert "skipped" not in command(sweep) and len(list(Path("sweep").glob("*/metrics.json"))) == 2
