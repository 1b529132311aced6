"""A file that someone hands over runs no code, reads no environment and chooses no folder."""

import os
from pathlib import Path

import pytest
import torch
import yaml

import nfunroll as nf
from nfunroll.training import Family

V1 = Path(__file__).parents[1] / "stored" / "v1"
CALLBACK = {"callbacks": {"mark": {"_target_": "os.mkdir", "path": "ran"}}}


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    monkeypatch.setenv("NFUNROLL_PRIVATE", "0.4321")


def saved(change, source=V1 / "config.yaml"):
    config = yaml.safe_load(source.read_text())
    for key, value in change.items():
        config[key] = config[key] | value if isinstance(config.get(key), dict) else value
    Path("config.yaml").write_text(yaml.safe_dump(config))


def refused(command, words, key):
    before = set(Path().iterdir())
    printed = command(words, 2)
    assert f"'{key}" in printed and "0.4321" not in printed
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"hydra": CALLBACK}, "hydra"),
        ({"defaults": [{"override hydra/launcher": "joblib"}]}, "defaults"),
        ({"problem": {"defaults": ["/experiment/depth@_global_"]}}, "problem.defaults"),
        ({"solver": {"_target_": "os.mkdir"}}, "solver._target_"),
        ({"out": "elsewhere"}, "out"),
        ({"overwrite": True}, "overwrite"),
        ({"problem": {"gamma": "${oc.env:NFUNROLL_PRIVATE}"}}, "problem.gamma"),
        ({"x0": "oc.env", "seed": "${${x0}:NFUNROLL_PRIVATE}"}, "seed"),
        ({"export": ["${hydra:runtime.cwd}"]}, "export[0]"),
        ({"x0": "${hydra.runtime.cwd}"}, "x0"),
    ],
)
@pytest.mark.parametrize("how", ["solve config=", "solve -m seed=0,1 config=", "solve problem="])
def test_a_saved_config(command, how, change, key):
    saved(change)
    refused(command, f"{how}config.yaml", key)


@pytest.mark.parametrize(
    "text",
    [
        "gamma: ${oc.env:NFUNROLL_PRIVATE}",
        r"gamma: \${oc.env:NFUNROLL_PRIVATE}",
        "scaling: $\ngamma: ${scaling}{oc.env:NFUNROLL_PRIVATE}",
    ],
)
def test_a_problem_file(command, text):
    Path("mine.yaml").write_text(f"defaults: [codes]\n{text}\n")
    for name in ("solve", "train"):
        refused(command, f"{name} problem=mine.yaml", "gamma")
    for load in (nf.load_problem, Family):
        with pytest.raises(nf.InputError, match="may not set 'gamma'"):
            load("mine.yaml")


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("gamma: ${oc.env:NFUNROLL_PRIVATE}", "gamma"),
        ("# @package _global_\nseed: 3", "@package"),
        ("defaults: [{override /hydra/launcher: joblib}]", "defaults"),
    ],
)
def test_a_problem_in_a_config_dir(command, text, key):
    Path("mine/problem").mkdir(parents=True)
    Path("mine/problem/theirs.yaml").write_text(text)
    refused(command, "solve --config-dir mine problem=theirs", key)


def test_a_value_that_a_training_would_resolve_a_second_time(command):
    (source,) = V1.glob("trainings/*/config.yaml")
    family = {"problem": "codes", "vary": {"gamma": ["${seed}{oc.env:NFUNROLL_PRIVATE}"]}}
    saved({"seed": "$", "data": {"families": [family]}}, source)
    refused(command, "train config=config.yaml", "gamma")


def test_a_file_may_refer_to_its_own_keys_and_the_command_line_to_the_environment(command):
    Path("mine.yaml").write_text("defaults: [codes]\narray: {antennas: '${band.samples}'}\n")
    assert nf.load_problem("mine.yaml", {"band.samples": 5}).antennas == 5
    command(
        "solve problem=focus problem.gamma=${oc.env:NFUNROLL_PRIVATE} solver.iterations=1 plots=false out=run"
    )
    assert nf.load_result("run").problem.gamma == 0.4321


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_a_checkpoint_runs_no_code(command):
    Path("run").mkdir()
    torch.save({"nfunroll": MakesAFolder()}, "run/last.ckpt")
    for words in (
        "solve problem=focus solver=unrolled solver.checkpoint=run/last.ckpt",
        "train resume=true out=run",
    ):
        assert "no nfunroll checkpoint" in command(words, 2)
    assert not Path("ran").exists()
