"""What a release let people write and store still works.

The files in tests/stored are never written again. A new format adds its own beside them.
"""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import nfunroll as nf
from experiments.reference import definitions
from nfunroll._support import released as _released
from nfunroll._support.resources import CHECKPOINTS
from nfunroll.operators.spectra import passing_shares
from nfunroll.terms.focus_gain import Gains
from tests import interface

RELEASES = V1, V2, V3, V4 = [Path(__file__).parent / "stored" / f"v{k}" for k in range(1, 5)]
each_release = pytest.mark.parametrize(
    "release",
    [json.loads((folder / "interface.json").read_text("utf-8")) for folder in RELEASES],
    ids=[folder.name for folder in RELEASES],
)
SWEEP = "solve -m problem=codes problem.band.samples=12 solver.iterations=5 plots=false out=sweep"
TRAINING = (
    "train problem.array.antennas=4 problem.band.samples=12 model.layers=4 data.batch_size=4 "
    "data.held_out_batches=1 trainer.val_every=5 progress=false trainer.max_steps=20"
)
RADAR_TRAINING = (
    "train problem=radar.yaml problem.require=null problem.nulls.0.ranges_m=[0.1,1] model.layers=4 "
    "data.batch_size=2 data.held_out_batches=1 trainer.val_every=5 progress=false "
    "trainer.max_steps=20"
)
STEERED_TRAINING = (
    "train problem=tracker.yaml model=steered model.layers=3 data.batch_size=2 "
    "data.families.0.foci=[2,2] data.held_out_batches=1 trainer.val_every=5 progress=false "
    "trainer.max_steps=20"
)
V4_SIZE = "problem.array.antennas=4 problem.band.samples=12 progress=false"
V4_TRAINING = (
    f"train {V4_SIZE} data.batch_size=4 data.held_out_batches=1 trainer.val_every=5 "
    "trainer.max_steps=20"
)
RHO_GAMMA_TRAINING = f"{V4_TRAINING} model=rho_gamma model.layers=4 model.backprop_steps=12"
OWN_CLASS = "model.module=stored_networks.Own"
OWN_TRAINING = f"{V4_TRAINING} model=own {OWN_CLASS} model.arguments.layers=3"


@pytest.fixture
def in_v4(command, monkeypatch):
    """Works in a copy of the fourth release's folder, from which its classes are imported."""
    shutil.copytree(V4, ".", dirs_exist_ok=True)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("stored_networks", None)


@pytest.fixture
def released_objective(monkeypatch):
    """Undo two corrected results: a gain over the band that is not stopped, and no echo's delay."""
    for module in ("terms.ambiguity", "starts.beams"):
        monkeypatch.setattr(f"nfunroll.{module}.focus_delays", lambda _: None)
    corrected = Gains.__init__

    def as_released(gains, problem, *others):
        corrected(gains, problem, *others)
        shares = passing_shares(problem.stop_bands, gains._arrivals.bins, gains._arrivals.is_long)
        gains._on_bins = torch.as_tensor(shares / gains.full_power).to(gains._on_bins)

    monkeypatch.setattr(Gains, "__init__", as_released)


@each_release
def test_released_names_take_their_released_arguments(release):
    today = interface.names()
    for name, released in release["names"].items():
        assert name in today, name
        if released is None:
            continue
        required = {
            argument[0] for argument in released if len(argument) == 2
        }  # may gain a default
        today[name] = [a[:2] if a[0] in required else a for a in today[name]]
        positional = [argument for argument in released if argument[1].startswith("POSITIONAL")]
        assert today[name][: len(positional)] == positional, name
        assert all(argument in today[name] for argument in released), name
        added = [argument for argument in today[name] if argument not in released]
        assert all(len(argument) == 3 or "VAR" in argument[1] for argument in added), name


@each_release
def test_released_configs_keep_their_keys_and_values(release):
    today = interface.configs()
    assert today["solver/unrolled.yaml"]["checkpoint"] is None  # the best, which was momentum
    unrolled = release["configs"]["solver/unrolled.yaml"]
    today["solver/unrolled.yaml"]["checkpoint"] = unrolled["checkpoint"]
    for file, released in release["configs"].items():
        assert {key: today[file].get(key, "gone") for key in released} == released, file
    assert all((CHECKPOINTS / f"{name}.ckpt").is_file() for name in release["checkpoints"])


@each_release
def test_every_key_added_to_a_released_config_is_listed_with_its_default(release):
    today = interface.configs()
    for name in ("depth", "models", "tradeoff"):  # as their figures have always been made
        assert today[f"experiment/{name}.yaml"].pop("constructions") is False
    for file, released in release["configs"].items():
        path = Path(file)
        section = path.stem if path.stem in ("problem", "read") else path.parent.name
        listed = interface.leaves(_released.ADDED_KEYS.get(section.replace("base", ""), {}))
        listed |= interface.leaves(_released.ADDED_KEYS.get(path.stem, {}))  # such as a solver's
        for inner in ("require", "band", "array", "receivers", "link", "quadratic"):
            listed |= interface.leaves(_released.ADDED_KEYS[inner], f"{inner}.")
        for key in today[file].keys() - released.keys():
            assert listed.get(key, "absent") == today[file][key], f"{key} in {file}"


def test_an_added_key_counts_only_when_it_is_set(monkeypatch):
    monkeypatch.setitem(_released.ADDED_KEYS, "problem", {"shape": "round"})
    recipe = {"families": [{"problem": {"gamma": None, "shape": "round"}}], "shape": "round"}
    expected = {"families": [{"problem": {"gamma": None}}], "shape": "round"}
    assert _released.without_added_defaults(recipe) == expected
    changed = {"problem": {"shape": "square"}}
    assert _released.without_added_defaults(changed) == changed


def test_a_released_result_opens_and_runs_again(command):
    result = nf.load_result(V1)
    stored = result.metrics["objective"]
    assert nf.measure(result.waveform, result.problem)["objective"] == pytest.approx(stored, 1e-5)
    command(["solve", f"config={V1 / 'config.yaml'}", "out=again"])
    assert nf.load_result("again").metrics["objective"] == pytest.approx(stored, rel=1e-3)
    for model, expected in json.loads((V1 / "networks.json").read_text()).items():
        solved = nf.solve(result.problem, "unrolled", checkpoint=V1 / f"{model}.ckpt")
        assert float(solved.objective) == pytest.approx(expected, rel=1e-3)


def test_a_released_mat_file_opens():
    result = nf.load_result(V1)
    np.testing.assert_array_equal(nf.read(V1 / "waveform.mat"), result.waveform)
    positions = nf.read(V1 / "waveform.mat", "positions")
    np.testing.assert_array_equal(positions, result.problem.scene.positions_m)


def test_a_released_sweep_runs_only_its_unfinished_jobs(command):
    shutil.copytree(V1, ".", dirs_exist_ok=True)
    assert "2 of 3 jobs finished" in command("report sweep")
    assert command(f"{SWEEP} seed=0,1,2").count("skipped") == 2
    assert "3 of 3 jobs finished" in command("report sweep")
    scoring = "evaluate -m waveform=waveform.mat read.variable=waveform plots=false out=scores"
    assert "skipped" in command(scoring)


def test_a_released_result_with_the_radars_keys_opens_whole_and_runs_again(
    command, released_objective
):
    result = nf.load_result(V2 / "result")
    problem, stored = result.problem, result.metrics
    assert (problem.match, problem.correlation, problem.sidelobes_of) == (
        "foci",
        "periodic",
        "foci",
    )
    assert problem.require == {
        "sidelobes_db": -25,
        "null_db": -20,
        "stop_band_db": -10,
        "gain": 0.5,
    }
    assert (problem.scene.max_speed_mps, result.start) == (30, "steered codes")
    again = nf.measure(result.waveform, problem)
    assert again["objective"] == pytest.approx(stored["objective"], rel=1e-4)
    assert again["null_db"] == pytest.approx(stored["null_db"], abs=0.5)  # now on the whole band
    without_null = problem.replace(nulls=None, require=None)  # whose ranges were the grid's
    for key, true in definitions.judged(without_null, result.waveform).items():  # corrected
        if key in problem.require:
            assert again["requirements"][key]["reached"] == pytest.approx(true, rel=2e-3), key
    command(["solve", f"config={V2 / 'result/config.yaml'}", "out=again"])
    (expected,) = json.loads((V2 / "networks.json").read_text()).values()
    changes = {"require": None, "nulls.0.ranges_m": [0.1, 1]}
    problem = nf.load_problem(V2 / "radar.yaml", changes, precision="complex128")
    solved = nf.solve(problem, "unrolled", checkpoint=V2 / "general.ckpt")
    assert float(solved.objective) == pytest.approx(expected, rel=1e-3)


def test_a_released_result_for_hardware_opens_whole_and_runs_again(command):
    result = nf.load_result(V3 / "result")
    problem, stored = result.problem, result.metrics
    assert (problem.chains, problem.shifter_levels) == (np.repeat(range(4), 3).tolist(), 16)
    assert problem.scene.foci[0].extent == (2, 0, 0.01) and problem.tolerances["phase_deg"] == 2
    with np.load(V3 / "result/result.npz") as arrays:
        np.testing.assert_allclose(result.weights, arrays["weights"], atol=1e-6)
    again = nf.measure(result.waveform, problem)
    assert again["objective"] == pytest.approx(stored["objective"], rel=1e-4)
    for key, row in stored["requirements"].items():
        today = {name: again["requirements"][key][name] for name in row}
        assert today == pytest.approx(row, rel=2e-3), key  # on other points, of the true echo
    assert "NOT MET" not in command(["solve", f"config={V3 / 'result/config.yaml'}", "out=again"])


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_a_released_batch_of_tensors_opens_whole(released_objective):
    result = nf.load_result(V3 / "tensors")
    for row, stored in enumerate(result.metrics):
        again = nf.measure(result.waveform[row], result.problem, row)
        for key in ("objective", "wisl", "isl"):
            assert again[key] == pytest.approx(stored[key], rel=1e-6), key
        assert again["null_db"] == pytest.approx(stored["null_db"], abs=0.01)


def test_a_released_steered_network_gives_what_it_gave():
    (expected,) = json.loads((V3 / "networks.json").read_text()).values()
    problem = nf.load_problem(V3 / "tracker.yaml", precision="complex128")
    solved = nf.solve(problem, "unrolled", checkpoint=V3 / "steered.ckpt")
    assert float(solved.objective) == pytest.approx(expected, rel=1e-3)


def test_a_released_result_for_real_antennas_opens_whole_and_runs_again(command):
    result = nf.load_result(V4 / "result")
    problem, stored = result.problem, result.metrics
    assert problem.oversampling == 2 and problem.scene.spreading
    again = nf.measure(result.waveform, problem)
    assert again["objective"] == pytest.approx(stored["objective"], rel=1e-4)
    assert again["requirements"].keys() == stored["requirements"].keys()
    for key, row in stored["requirements"].items():
        assert again["requirements"][key] == pytest.approx(row, rel=1e-3), key
    assert "NOT MET" not in command(["solve", f"config={V4 / 'result/config.yaml'}", "out=again"])


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
@pytest.mark.parametrize(
    ("name", "module"),
    [("rho_gamma", None), ("own", "stored_networks.Own"), ("subclass", "stored_networks.Twice")],
)
def test_a_released_checkpoint_of_any_class_gives_what_it_gave(in_v4, name, module):
    size = {"array.antennas": 4, "band.samples": 12}
    problem = nf.load_problem("focus", size, precision="complex128")
    solved = nf.solve(problem, "unrolled", checkpoint=f"{name}.ckpt", module=module)
    expected = json.loads((V4 / "networks.json").read_text())[name]
    assert float(solved.objective) == pytest.approx(expected, rel=1e-6)


def test_a_released_comparison_is_skipped_in_a_sweep_and_gives_its_table_again(command, in_v4):
    (folder,) = Path("comparisons").iterdir()
    words = "compare module=stored_networks.Own"
    solvers = "solvers=[exact_bound,rho_gamma.ckpt,own.ckpt,lbfgs] problems=3 iterations=8"
    assert "skipped" in command(f"{words} -m {V4_SIZE} {solvers} out=comparisons")
    command(f"{words} config={folder}/config.yaml out=again")
    for name in ("compare.csv", "curves.csv"):
        stored, again = (
            list(csv.DictReader(Path(place, name).read_text().splitlines()))
            for place in (folder, "again")
        )
        assert stored[0].keys() <= again[0].keys()
        today = {(row["solver"], row["evaluations"]): float(row["objective"]) for row in again}
        for row in (row for row in stored if not row["solver"].startswith("best constant")):
            objective = today[row["solver"], row["evaluations"]]
            assert objective == pytest.approx(float(row["objective"]), rel=1e-3)


@pytest.mark.parametrize("release", [V2, V3, V4], ids=["v2", "v3", "v4"])
def test_a_released_simulation_runs_again_to_the_same_arrays(command, release):
    shutil.copytree(release, ".", dirs_exist_ok=True)
    command("simulate config=simulation/config.yaml out=again")
    for name in ("simulation.npz", "filter.npz"):
        with np.load(f"simulation/{name}") as stored, np.load(f"again/{name}") as again:
            again = dict(again)
            if "image_db" in again:  # which now goes on to the ghosts
                rows = np.isin(again["image_ranges_m"], stored["image_ranges_m"])
                again |= {key: again[key][rows] for key in ("image_ranges_m", "image_db")}
            for key in stored.keys() - {"nfunroll_format", "thresholds_db"}:  # which are corrected
                old, new = (10 ** (a[key] / 20) if "db" in key else a[key] for a in (stored, again))
                np.testing.assert_allclose(new, old, atol=1e-3, err_msg=key)
    stored, again = (
        json.loads(Path(f, "metrics.json").read_text()) for f in ("simulation", "again")
    )
    # The floor of so short a zone was taken outside it, which has been corrected.
    target = {key: value for key, value in stored["targets"][0].items() if "floor" not in key}
    assert again["targets"][0]["floor_db"] <= stored["targets"][0]["floor_db"] + 0.05
    assert {key: again["targets"][0][key] for key in target} == pytest.approx(target, abs=0.05)


@pytest.mark.parametrize("release", [V2, V3, V4], ids=["v2", "v3", "v4"])
def test_a_released_sweep_of_a_radar_runs_only_its_unfinished_jobs(command, release):
    shutil.copytree(release, ".", dirs_exist_ok=True)
    sweep = "solve -m problem=radar.yaml solver.iterations=200 plots=false out=sweep seed=0,1,2"
    assert command(sweep).count("skipped") == 2
    assert "3 of 3 jobs finished" in command("report sweep")


def test_a_released_sweep_of_a_network_is_not_run_again(command):
    shutil.copytree(V2, ".", dirs_exist_ok=True)
    sweep = (
        "solve -m problem=codes problem.band.samples=12 solver=unrolled plots=false out=networks"
    )
    assert "skipped" in command(sweep)


@pytest.mark.parametrize("how", ["sweep", "resume", "config"])
@pytest.mark.parametrize(
    ("stored", "words"),
    [(V1, TRAINING), (V2, RADAR_TRAINING), (V3, STEERED_TRAINING), (V4, RHO_GAMMA_TRAINING)],
    ids=["v1", "v2", "v3", "v4"],
)
def test_a_released_training_resumes_to_where_it_would_have_ended(
    command, released_objective, how, stored, words
):
    shutil.copytree(stored, ".", dirs_exist_ok=True)
    (folder,) = Path("trainings").iterdir()
    ways = {
        "sweep": f"{words} -m out=trainings",
        "resume": f"{words} resume=true out={folder}",
        "config": f"train config={folder}/config.yaml resume=true out={folder}",
    }
    command(ways[how])
    assert_ended_as_unbroken(folder, stored / "unbroken_training.json")


def test_a_released_training_of_a_users_class_resumes(command, in_v4):
    (folder,) = Path("own_trainings").iterdir()
    command(f"{OWN_TRAINING} -m out=own_trainings")
    assert_ended_as_unbroken(folder, V4 / "unbroken_own_training.json")


def assert_ended_as_unbroken(folder, record):
    with (folder / "logs/version_1/metrics.csv").open() as log:
        assert min(int(row["step"]) for row in csv.DictReader(log)) >= 10  # it stopped at 10
    metrics = json.loads((folder / "metrics.json").read_text())
    unbroken = json.loads(record.read_text())
    for key in ("steps", "best_step", "validation_objective", "test_objective"):
        assert metrics[key] == pytest.approx(unbroken[key], rel=1e-3)
    if "history" in unbroken:
        history = torch.load(folder / "last.ckpt")["history"]["validation"]
        np.testing.assert_allclose(history, unbroken["history"], atol=1e-3)


@pytest.mark.parametrize(
    ("choice", "key", "released"),
    [
        ("solver=unrolled", "solver.checkpoint", "momentum"),
        ("experiment=tradeoff problem.gamma=0 seed=0", "constructions", "true"),
    ],
)
def test_a_released_sweep_under_another_default_is_not_run_again(command, choice, key, released):
    words = f"{SWEEP} {choice}"
    command(f"{words} {key}={released}")  # which has the hash that the release gave it
    (record,) = Path("sweep").glob("*/job.json")
    assert "skipped" not in command(words)  # one that chose that value is another job
    shutil.rmtree(next(p for p in Path("sweep").glob("*/") if p != record.parent))
    job = json.loads(record.read_text())
    del job["overrides"][key]
    record.write_text(json.dumps(job))
    assert "skipped" in command(words)
