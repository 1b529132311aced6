"""`compare`: the same problems and starts, the controls, and the files."""

import csv
from pathlib import Path

import numpy as np
import pytest
import torch

import nfunroll as nf
from nfunroll.comparison import controls
from nfunroll.training import Family, ProblemData

pytestmark = pytest.mark.filterwarnings("ignore:.*(Fraunhofer|off the grid)")
SIZE = {"array.antennas": 4, "band.samples": 16}
WORDS = "compare problem.array.antennas=4 problem.band.samples=16 problems=3 iterations=6"


@pytest.fixture
def family():
    return Family(nf.load_problem("focus", SIZE))


def test_all_start_alike_on_unseen_problems_and_auto_has_no_network_unless_asked(family):
    asked = {"name": "auto", "checkpoint": "momentum", "label": "asked"}
    alternating = {"name": "exact", "schedule": "alternating", "rho": 1, "rho_unit": "loading"}
    comparison = nf.compare(family, ["auto", "lbfgs", "momentum", asked, alternating], 4, 40)
    auto, lbfgs, momentum, asked, twice = comparison.curves.values()
    for curve in comparison.curves.values():
        np.testing.assert_allclose(curve.objectives[:, 0], auto.objectives[:, 0], rtol=1e-5)
    assert np.array_equal(auto.objectives, lbfgs.objectives)
    assert np.array_equal(asked.objectives[:, :30], momentum.objectives[:, :30])
    assert twice.evaluations.tolist() == list(range(0, 41, 2))
    assert [len(batch.foci.gains) for batch in comparison.batches] == [1, 2, 3]
    seen = ProblemData([family]).held_out_batch(0).problem.target
    assert not (seen == comparison.batches[0].target[0]).all(-1).any()
    count, seconds = comparison.to_match("asked", "momentum")
    assert asked.mean[count] <= momentum.mean[-1] * 1.00001 < asked.mean[count - 1] * 1.00001
    assert seconds == asked.seconds[count] and comparison.networks == ["momentum"]


def test_a_rho_gamma_gets_its_controls_and_rho_is_tuned_on_other_problems(family, monkeypatch):
    network, tuned_on, tune = nf.UnrolledCyPMLI(12), [], controls._best_constants
    network.weights.data[:, 0] = 0.7
    monkeypatch.setattr(controls, "_best_constants", lambda *a: tuned_on.append(a[1]) or tune(*a))
    comparison = nf.compare(family, {"mine": network, "paper": "exact_bound"}, 6, 12)
    *labels, constant = comparison.curves
    assert labels == ["mine", "paper", "untrained"] and constant.startswith("best constant rho")
    untrained, paper = comparison.curves["untrained"], comparison.curves["paper"]
    np.testing.assert_allclose(untrained.mean[:4], paper.mean[:4], rtol=1e-3)
    assert comparison.to_match(constant, "mine")[0] < 12  # the network's own ρ is a constant too
    targets = torch.cat([batch.target for batch in comparison.batches])
    assert not (tuned_on[0][0].problem.target[:, None] == targets).all(-1).any()


def test_the_control_gains_by_tuning_gamma_too(family):
    network = nf.UnrolledCyPMLI.load("rho_gamma_focus")
    *_, (label, tuned) = nf.compare(family, [network], 6, 6).curves.items()
    rho = float(label.partition("(")[2].partition(", rms), gamma")[0])
    alone = {"name": "exact", "rho": rho, "rho_unit": "loading", "loading": "rms"}
    assert tuned.mean[-1] < nf.compare(family, {"ρ": alone}, 6, 6).curves["ρ"].mean[-1]


def test_learned_codes_and_requirements_are_not_dropped_silently():
    family = Family("track", foci=(2, 2))
    with pytest.warns(nf.DesignWarning) as said:
        common = nf.compare(family, ["track"], 2, 1)
        own = nf.compare(family, ["track"], 2, 1, own_starts=True)
    texts = [str(warning.message) for warning in said]
    assert sum("own_starts=true" in text for text in texts) == 1 and "`require`" in texts[0]
    ends = [comparison.curves["track"].objectives[:, -1] for comparison in (own, common)]
    assert (ends[0] < 0.5 * ends[1]).all() and ends[0][0] != ends[0][1]


def test_own_starts_differ_between_problems_and_follow_the_seed():
    def first_objectives(seed):
        codes = nf.load_problem("codes", {"band.samples": 16})
        comparison = nf.compare(codes, ["lbfgs", "cg", "can"], 6, 1, seed=seed, own_starts=True)
        return np.array([curve.objectives[:, 0] for curve in comparison.curves.values()])

    first = first_objectives(0)
    assert all(len(set(row)) == 6 for row in first)
    assert (
        np.array_equal(first, first_objectives(0)) and not np.isin(first_objectives(1), first).any()
    )


def test_exact_takes_a_rho_and_a_gamma_for_each_iteration(family):
    options = {"rho": [0.5, 0, -0.3], "gamma": [0.3, 0.5, 0.9], "rho_unit": "loading"}
    problem, x0 = family.draw(2)
    solved = nf.solve(problem, "exact", x0=x0, **options)
    torch.testing.assert_close(solved.waveform, nf.CyPMLI(3, **options)(problem, x0))
    one = nf.solve(problem, "exact", x0=x0, iterations=1, gamma=0.9).waveform
    torch.testing.assert_close(one, nf.cypmli_step(problem, x0, gamma=0.9))
    curves = nf.compare(family, {"schedule": {"name": "exact", **options}}, 2, 10).curves
    assert curves["schedule"].evaluations.tolist() == [0, 1, 2, 3]


@pytest.mark.draws
@pytest.mark.parametrize("picture", ["png"])
def test_the_command_writes_its_picture_and_tables(command, picture):
    words = f"{WORDS} solvers=[exact_bound,momentum,{{name:cg,label:_a&b}}] out=run"
    words = words.replace("_a&b", "'_a&b'")
    assert "matches momentum after" in command(words)
    with Path("run/curves.csv").open() as file:
        points = list(csv.DictReader(file))
    assert list(points[0]) == ["solver", "evaluations", "seconds", "objective"]
    assert [row["evaluations"] for row in points if row["solver"] == "_a&b"] == list("0123456")
    with Path("run/compare.csv").open() as file:
        needed = [row["evaluations_to_match_momentum"] for row in csv.DictReader(file)]
    assert needed[0] == "" and int(needed[1]) <= 30
    assert r"\_a\&b & " in Path("run/compare.tex").read_text()
    assert Path(f"run/compare.{picture}").stat().st_size > 5000 and Path("run/compare.pdf").exists()
    assert "overwrite=true" in command(words, 2)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("solvers=[lbfsg]", "no solver (auto, can"),
        ("solvers=[]", "solvers is empty"),
        ("solvers=[cg,cg]", "Give one a label"),
        ("solvers=[cg,can]", "can: solver=can"),
        ("solvers=[{name:cg,rho:1}]", "has no key 'rho'"),
        ("solvers=[cg] module=mine.Own", "is unused"),
        ("problems=1000000000", "the limit is"),
    ],
)
def test_what_cannot_be_compared_is_named_and_nothing_is_written(command, words, text):
    assert text in command(f"{WORDS} {words} out=run", 2) and not Path("run").exists()
