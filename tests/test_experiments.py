"""The experiments in their tiny forms, and the baselines' fairness."""

import importlib
import json
from importlib.metadata import version

import numpy as np
import pytest
import torch
import yaml

import nfunroll as nf
from experiments import learn_positions, manual, paper_points, worked_example
from experiments.reference import baselines
from nfunroll._support.resources import CONF
from nfunroll.io.config import problem_config
from tests.dense import random_case, unimodular

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")


@pytest.mark.parametrize(
    ("name", "picture"),
    [
        ("radar_and_link", "pdf"),
        ("similarity", "pdf"),
        *((path.stem, "png") for path in (CONF / "experiment").glob("*.yaml")),
    ],
)
@pytest.mark.draws
def test_each_named_experiment_draws_its_figure(name, picture, tmp_path):
    importlib.import_module(f"experiments.{name}").main(["--tiny", "--out", str(tmp_path)])
    assert {path.suffix for path in tmp_path.glob(f"{name}.*")} == {".png", ".pdf"}
    assert (tmp_path / f"{name}.{picture}").stat().st_size > 5000


@pytest.mark.parametrize(
    ("name", "words", "row"),
    [
        ("auto", "problems=2 evaluations=2 repeats=1 only=focus jax=0", "| 2 × `focus` |"),
        ("depth", "problems=1 evaluations=1 only=paper", "| `rho_gamma_paper` | > 1 |"),
        ("data", "problems=2 iterations=1 repeats=1", "| `lbfgs` |"),
        (
            "short",
            "problems=1 evaluations=2 steps=1 layers=10 repeats=1 only=uqp",
            "| `uqp` | 10 |",
        ),
        ("sweeps", "seeds=0 iterations=1", "| 1 iterations of `exact` on `paper` |"),
        ("forms", "iterations=1 repeats=1", "| `GramSidelobes` |"),
        ("scale", "iterations=2 sizes=1 foci=0", "| `thz` |"),
        ("radar", "cap=2 first=8", "| Kasami: −23.5 dB |"),
        ("unrolled", "scenes=2 evaluations=2 steps=1 only=focus", "| `focus`, 2 |"),
    ],
)
def test_each_benchmark_writes_its_table(name, words, row, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("experiments.reference.definitions.DELAYS_A_SAMPLE", 0)
    monkeypatch.setattr("nfunroll.training.codes._SOLVED_WITH", 2)
    monkeypatch.setattr("nfunroll.training.codes._CANDIDATES", (2, 2))
    monkeypatch.setattr("experiments.bench_scale._SIZES", {"`thz`": ({"array.antennas": 8}, None)})
    monkeypatch.setattr("experiments.bench_unrolled.sooner", lambda *_: 1)  # tests/layers exports
    monkeypatch.setattr("experiments.bench_data._LAYERS", 1)
    importlib.import_module(f"experiments.bench_{name}").main(words.split())
    assert row in capsys.readouterr().out
    (written,) = tmp_path.glob("outputs/benchmarks/*.json")  # and not over the published one
    results = json.loads(written.read_text("utf-8"))
    assert results["machine"] and results["versions"]["torch"] == version("torch")
    assert {len(cells) for cells in results["rows"]} == {len(results["header"])}


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_the_manuals_figures_are_those_of_the_stored_results(page):
    text = page.read_text("utf-8")
    assert manual.with_results(text) == text, "Run python -m experiments.manual"


def test_a_figure_that_is_typed_over_is_noticed():
    stale = (manual.ROOT / "README.md").read_text("utf-8").replace("×<!-- end", "0×<!-- end")
    assert manual.with_results(stale) != stale


@pytest.mark.parametrize("wideband", [False, True])
@pytest.mark.parametrize(("lags", "scaling"), [("any", "normalized"), ("uniform", "paper")])
def test_the_baselines_minimise_our_objective_with_its_true_gradient(wideband, lags, scaling):
    problem = random_case(wideband=wideband, lags=lags).problem(scaling)
    theirs, x = (
        baselines.NumpyProblem(problem),
        torch.tensor(unimodular((3, 8)), requires_grad=True),
    )
    (value, gradient), ours = theirs.evaluate(x.detach().numpy()), problem.objective(x)
    assert value == pytest.approx(ours.item())
    difference = (gradient - torch.autograd.grad(ours, x)[0].numpy()) * x.detach().numpy().conj()
    assert np.abs(difference.imag).max() < 1e-10 * np.abs(gradient).max()
    trace = baselines.scipy_lbfgs(theirs, x.detach().numpy(), 20)
    assert trace.values[0] == pytest.approx(value) and min(trace.values) < 0.9 * value


def test_the_baseline_of_street_has_our_objective_and_its_true_gradient():
    problem = nf.load_problem(
        "street",
        {"array.antennas": 12, "band.samples": 128, "lags": [[0, 9]]},
        precision="complex128",
    )
    x = unimodular((12, 128))
    for theirs, ours in zip(
        baselines.NumpyStreet(problem).evaluate(x), problem.value_and_gradient(x), strict=True
    ):
        np.testing.assert_allclose(theirs, ours, rtol=1e-5, atol=1e-9)


def test_antenna_positions_are_learned_through_the_layer():
    before, after = learn_positions.main(steps=10)
    assert after < before


def test_the_worked_example_runs_the_pages_own_scene_and_commands():
    scene, commands = worked_example.written_out()
    assert problem_config(yaml.safe_load(scene))["require"] == problem_config("crossing")["require"]
    assert [words[0] for words in commands] == ["solve", "simulate", "evaluate"]
    printed = "Read it\n  focus  one\n         more\n  start  two\n         less\n"
    assert worked_example.excerpt(printed, ("focus",)).split() == [
        "```",
        "focus",
        "one",
        "more",
        "```",
    ]


def test_each_point_on_the_paper_has_its_command(monkeypatch, capsys):
    monkeypatch.setattr(paper_points, "ITERATIONS", 2)
    paper_points.main(list(paper_points.POINTS))
    printed = capsys.readouterr().out
    assert (
        len(printed.splitlines()) == len(paper_points.POINTS)
        and "cross-correlation of 0 dB" in printed
    )
