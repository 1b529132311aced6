"""Changing a problem, or handing it on, loses nothing of it."""

import copy
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import torch

import nfunroll as nf
from nfunroll.io.config import default_settings
from nfunroll.problem import KEYS, SETTINGS
from nfunroll.problem.given import SCENE_FIELDS
from nfunroll.problem.requirements import REQUIREMENTS
from nfunroll.training import Family
from tests.dense import random_case, unimodular
from tests.training.test_training import TINY

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
TRACK = Path(__file__).parents[1] / "inputs" / "track.yaml"
SMALLER = {"array.antennas": 8, "band.samples": 16, "lags": [[0, 3]]}
FLAT = nf.Penalty(lambda x: x.abs().square().mean((1, 2)), weight=0.25)


def test_the_command_and_the_docstring_have_each_declared_key():
    defaults = default_settings()
    assert defaults.keys() == {*SETTINGS, *SCENE_FIELDS, "link", "quadratic"}
    assert defaults["require"].keys() == REQUIREMENTS.keys()
    assert all(
        defaults[name] in (None, KEYS[name].default)
        for name in SETTINGS
        if name not in ("require", "tolerances")
    )
    assert all(f"\n        {name}: " in nf.Problem.__doc__ for name in KEYS)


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


def test_a_result_keeps_its_own_scene_while_the_callers_moves_on(tmp_path):
    first = nf.load_problem(TRACK, SMALLER | {"require": None, "nulls": None})
    scene, results = first.scene, [nf.solve(first, iterations=30)]
    angles = [scene.foci[0].angle_deg, -40, 0]
    for angle in angles[1:]:
        scene.target = nf.Focus(angle, 1.0)
        problem = nf.Problem.from_scene(scene, match="foci", sidelobes_of="foci")
        results.append(nf.solve(problem, iterations=30))
    scene.band.carrier_hz *= 2
    for angle, result in zip(angles, results, strict=True):
        nf.save_result(result, tmp_path, overwrite=True)
        assert nf.load_result(tmp_path).problem.scene.foci[0].angle_deg == angle
        assert result.metrics["min_gain"] > 0.9


def test_no_array_list_or_penalty_is_shared_with_the_caller():
    steering, nulls = unimodular((8, 5, 3)), torch.as_tensor(unimodular((2, 3)))
    target, require, penalty = [1.0] * 5, {"null_db": -10}, nf.Penalty(FLAT.function)
    problem = nf.Problem(
        steering, target, np.ones(8), nulls=nulls, require=require, penalties=[penalty]
    )
    before = nf.measure(x := unimodular((3, 8)), problem)
    steering[:], nulls[:], target[0], require["null_db"], penalty.weight = 1, 1, 9, -1, 5
    assert nf.measure(x, problem) == before == nf.measure(x, problem.replace())


def test_a_result_is_judged_where_learned_antennas_stood_when_it_was_solved(small):
    positions = torch.nn.Parameter(small.scene.positions_m)
    problem = small.replace(array=nf.Array(positions_m=positions))
    result = nf.solve(problem, iterations=20)
    expected = nf.measure(result.waveform, small)["min_gain"]
    positions.data *= 0.5
    assert result.metrics["min_gain"] == pytest.approx(expected, rel=1e-5)
    assert not torch.allclose(problem.replace().steering, problem.steering)


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize(
    ("name", "keys", "changes", "as_keys"),
    [
        (
            TRACK,
            {},
            {"target": nf.Focus(-70, 9.0)},
            {"target.foci": [{"angle_deg": -70, "range_m": 9}]},
        ),
        (TRACK, {"chains": 4}, {"array": nf.Array(12)}, {"array.antennas": 12}),
        ("focus", {}, {"array": nf.Array(12)}, {"array.antennas": 12}),
        ("focus", {}, {"band": nf.Band(7e10, 4e9, 16)}, {"band.carrier_hz": 7e10}),
    ],
)
def test_replace_derives_again_what_was_derived(tmp_path, is_stored, name, keys, changes, as_keys):
    problem, loaded = (nf.load_problem(name, SMALLER | keys | more) for more in ({}, as_keys))
    if is_stored:
        nf.save_result(nf.solve(problem, iterations=0), tmp_path)
        problem = nf.load_result(tmp_path).problem
    changed = problem.replace(**changes)
    assert not np.array_equal(changed.scene.grid.cells, problem.scene.grid.cells) or keys
    np.testing.assert_array_equal(changed.scene.grid.cells, loaded.scene.grid.cells)
    assert changed.chains == loaded.chains and torch.equal(changed.target, loaded.target)


def test_a_grid_stays_where_it_is_given_or_the_antennas_only_move(small):
    grid, wider = small.scene.grid, nf.Array(positions_m=1.1 * small.scene.positions_m)
    for changes in ({"array": wider}, {"array": nf.Array(12), "grid": grid}):
        np.testing.assert_array_equal(small.replace(**changes).scene.grid.cells, grid.cells)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        (TRACK, {"target.foci.0.width_deg": [2], "tolerances": [{"delay_s": 1e-12}]}),
        ("thz", {}),
        ("paper", {}),
    ],
)
def test_a_drawn_batch_is_stored_whole(tmp_path, name, keys):
    family = Family(name, vary={key: [value] for key, value in SMALLER.items()} | keys)
    drawn, x0 = family.draw(2)
    parts = {key: getattr(drawn, key) for key in ("foci", "nulls", "match", "sidelobes_of")}
    of_its_parts = nf.Problem(drawn.steering, drawn.target, drawn.lag_weights, **parts)
    for problem in (drawn, drawn.replace(gamma=0.25, doppler=0.1), of_its_parts):
        result = nf.solve(problem, iterations=2)
        nf.save_result(result, tmp_path, overwrite=True)
        again = nf.load_result(tmp_path)
        torch.testing.assert_close(again.problem.objective(x0), problem.objective(x0))
        assert again.metrics == json.loads(json.dumps(result.metrics))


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
            patch.setattr("nfunroll.cli.sweep.folders.companions", lambda _: [])
        command(sweep)
    assert "skipped" in command(sweep)
    data = Path("code/antenna_0001.iq" if format == "iq" else "code.sigmf-data")
    data.write_bytes(np.roll(np.frombuffer(data.read_bytes(), np.int16), 2).tobytes())
    assert "skipped" not in command(sweep) and len(list(Path("sweep").glob("*/metrics.json"))) == 2


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
@pytest.mark.parametrize("solver", ["lbfgs", "exact", "unrolled"])
def test_a_gamma_for_each_member_makes_a_batch_of_those_problems(solver, tmp_path):
    problem = nf.load_problem("focus", {"band.samples": 16}, precision="complex128")
    batch, options = problem.replace(gamma=[0.5, 0.9]), {"iterations": 4, "starts": 2}
    nf.save_result(nf.solve(batch, solver, **options), tmp_path)
    both = nf.load_result(tmp_path)
    for row, gamma in enumerate(both.problem.gamma.tolist()):
        alone = nf.solve(problem.replace(gamma=gamma), solver, **options).metrics
        for key in ("objective", "min_gain", "mismatch"):
            assert both.metrics[row][key] == pytest.approx(alone[key], rel=1e-6)
    assert batch.replace(gamma=0.5).batch_shape == ()
    with pytest.raises(nf.InputError, match="target is a batch of 2.*gamma is a batch of 3"):
        nf.Problem(batch.steering, batch.target, batch.lag_weights, [0.1, 0.2, 0.3])


@pytest.mark.parametrize("key", ["gamma", "penalties", "target", "lags", "max_speed_mps", "scene"])
def test_a_problem_is_frozen_and_names_replace(small, key):
    x = torch.ones(16, 24)
    before = small.objective(x)
    with pytest.raises(nf.InputError, match=rf"frozen, so its {key}.*problem\.replace\("):
        setattr(small, key, 0.9)
    with pytest.raises(AttributeError, match="replace"):
        delattr(small, key)
    small.label = "a note of the user's own"
    assert small.gamma == 0.5 and copy.deepcopy(small).objective(x) == before
