"""The experiments in their tiny forms, and the baselines' fairness."""

import importlib
import itertools

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

import nfunroll as nf
from experiments import learn_positions, paper_points
from experiments.bench_unrolled import _ELSEWHERE
from experiments.reference import baselines
from experiments.support.families import families
from nfunroll._support.resources import CONF
from tests.dense import random_case, unimodular

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")


@pytest.mark.parametrize(
    "name", ["radar_and_link", *(path.stem for path in (CONF / "experiment").glob("*.yaml"))]
)
@pytest.mark.draws
def test_each_named_experiment_draws_its_figure(name, tmp_path):
    importlib.import_module(f"experiments.{name}").main(["--tiny", "--out", str(tmp_path)])
    assert all((tmp_path / f"{name}.{ending}").stat().st_size > 5000 for ending in ("png", "pdf"))


@pytest.mark.parametrize(
    ("name", "words", "row"),
    [
        ("exact", "iterations=1 repeats=1", "| `loading=bound` |"),
        ("auto", "problems=1 evaluations=2 only=focus", "| pymanopt CG |"),
        ("unrolled", "problems=1 longest=2 others=1", "| best constant (ρ, γ), 30 |"),
        ("scale", "iterations=2 sizes=1 foci=0", "| `thz` |"),
        ("busy", "iterations=1 repeats=1 only=focus commands=0", "| `focus`, Python |"),
        ("radar", "cap=2 first=3", "| Kasami: -23.5 dB |"),
        ("one", "problems=1 evaluations=2 only=paper jax=0", "| `auto`, its own |"),
        ("general", "problems=1 evaluations=2 only=penalty latency=0", "| a penalty |"),
        ("ablation", "problems=1 evaluations=2 steps=1 families=1", "| and `damp` |"),
        ("waiting", "repeats=0 only=focus", "| `focus` |"),
        ("reading", "rows=700", "| positions |"),
        ("designs", "problems=1 cap=2", "| binary, (1, 64), 256 starts |"),
    ],
)
def test_each_benchmark_prints_its_table(name, words, row, capsys):
    importlib.import_module(f"experiments.bench_{name}").main(words.split())
    assert row in capsys.readouterr().out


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
    for peer in (baselines.scipy_lbfgs, baselines.pymanopt_cg, baselines.torch_lbfgs):
        trace = peer(theirs, x.detach().numpy(), 20)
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


def trained_on(network, *keys):
    """Each combination of those keys' values among the problems that a shipped network met."""
    found = set()
    for family in nf.UnrolledCyPMLI.load(network).training_record["families"]:
        problem = OmegaConf.create(family["problem"])
        values = [family["vary"].get(key, [OmegaConf.select(problem, key)]) for key in keys]
        found |= {tuple(map(str, row)) for row in itertools.product(*values)}
    return found


def test_the_benchmarks_other_problems_are_not_in_the_training_mixture():
    trained = trained_on("momentum", "array.antennas", "band.samples", "lags", "gamma")
    assert ("16", "64", "[[1, 8]]", "0.5") in trained
    assert not trained & {tuple(map(str, row[1:])) for row in _ELSEWHERE}


def test_general_was_not_trained_at_the_sizes_that_it_is_measured_at():
    def sizes(family):
        return {(str(len(scene.array)), str(scene.band.samples)) for scene, _ in family._variants}

    trained = trained_on("general", "array.antennas", "band.samples")
    seen = [name for name, family in families().items() if sizes(family) & trained]
    assert seen == ["`focus`", "`paper`"]


def test_antenna_positions_are_learned_through_the_layer():
    before, after = learn_positions.main(steps=10)
    assert after < before


def test_each_point_on_the_paper_has_its_command(monkeypatch, capsys):
    monkeypatch.setattr(paper_points, "ITERATIONS", 2)
    paper_points.main([])
    printed = capsys.readouterr().out
    assert (
        len(printed.splitlines()) == len(paper_points.POINTS)
        and "cross-correlation 0 dB" in printed
    )
