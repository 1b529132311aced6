"""What a release let people write and store still works.

The files in tests/stored are never written again. A new format adds its own beside them.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import nfunroll as nf
from nfunroll import _released
from nfunroll._resources import CHECKPOINTS
from tests import interface

V1 = Path(__file__).parent / "stored" / "v1"
RELEASED = json.loads((V1 / "interface.json").read_text("utf-8"))
SWEEP = "solve -m problem=codes problem.band.samples=12 solver.iterations=5 plots=false out=sweep"
TRAINING = (
    "train problem.array.antennas=4 problem.band.samples=12 model.layers=4 data.batch_size=4 "
    "data.held_out_batches=1 trainer.val_every=5 progress=false trainer.max_steps=20"
)


def test_released_names_take_their_released_arguments():
    today = interface.names()
    for name, released in RELEASED["names"].items():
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


def test_released_configs_keep_their_keys_and_values():
    today = interface.configs()
    assert today["solver/unrolled.yaml"]["checkpoint"] is None  # the best, which was momentum
    today["solver/unrolled.yaml"]["checkpoint"] = "momentum"
    for file, released in RELEASED["configs"].items():
        assert {key: today[file].get(key, "gone") for key in released} == released, file
    assert all((CHECKPOINTS / f"{name}.ckpt").is_file() for name in RELEASED["checkpoints"])


def test_every_key_added_to_a_released_config_is_listed_with_its_default():
    today = interface.configs()
    for file, released in RELEASED["configs"].items():
        path = Path(file)
        section = path.stem if path.stem in ("problem", "read") else path.parent.name
        listed = interface.leaves(_released.ADDED_KEYS.get(section.replace("base", ""), {}))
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


@pytest.mark.parametrize("how", ["sweep", "resume", "config"])
def test_a_released_training_resumes_to_where_it_would_have_ended(command, how):
    (folder,) = Path(shutil.copytree(V1 / "trainings", "trainings")).iterdir()
    ways = {
        "sweep": f"{TRAINING} -m out=trainings",
        "resume": f"{TRAINING} resume=true out={folder}",
        "config": f"train config={folder}/config.yaml resume=true out={folder}",
    }
    command(ways[how])
    with (folder / "logs/version_1/metrics.csv").open() as log:
        assert min(int(row["step"]) for row in csv.DictReader(log)) >= 10  # it stopped at 10
    metrics = json.loads((folder / "metrics.json").read_text())
    unbroken = json.loads((V1 / "unbroken_training.json").read_text())
    for key in ("steps", "best_step", "validation_objective", "test_objective"):
        assert metrics[key] == pytest.approx(unbroken[key], rel=1e-3)


def test_a_released_sweep_of_the_default_network_is_not_run_again(command):
    words = f"{SWEEP} solver=unrolled"
    command(f"{words} solver.checkpoint=momentum")  # which has the hash that the release gave it
    (record,) = Path("sweep").glob("*/job.json")
    assert "skipped" not in command(words)  # one that chose momentum is another job
    shutil.rmtree(next(p for p in Path("sweep").glob("*/") if p != record.parent))
    job = json.loads(record.read_text())
    del job["overrides"]["solver.checkpoint"]
    record.write_text(json.dumps(job))
    assert "skipped" in command(words)
