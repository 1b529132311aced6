"""Objectives below zero, such as minus a gain, in training and in comparisons."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import nfunroll as nf
from nfunroll import plots
from nfunroll.training import Family, ProblemData, UnrolledTraining, train
from tests.training.test_custom_networks import SIZE

pytestmark = pytest.mark.filterwarnings("ignore:.*(Fraunhofer|off the grid)")


class Descent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.log_step = torch.nn.Parameter(torch.zeros(3))

    def forward(self, problem, x):
        for step in self.log_step.exp():
            x = (x - step * problem.value_and_gradient(x)[1]).sgn()
        return x


def family_lowered_by(offset):
    """`focus`, whose objective is near 1 at random phases, less a constant."""
    constant = nf.Penalty(lambda x: 0 * x.real.mean((1, 2)) - offset, name="offset")
    return Family(nf.load_problem("focus", SIZE), penalties=[constant])


def mean_objective(network, data, test=False):
    batches = [data.held_out_batch(index, test) for index in range(2)]
    with torch.no_grad():
        return np.mean([b.problem.objective(network(b.problem, b.starts)).mean() for b in batches])


@pytest.mark.parametrize(
    ("make", "gradient", "offset"),
    [
        (Descent, "backprop", 5.0),
        (Descent, "backprop", 0.68),  # where the first objective below zero comes midway
        (lambda: nf.UnrolledCyPMLI(3, "momentum"), "backprop", 5.0),
        (lambda: nf.UnrolledCyPMLI(3, "momentum"), "evolution", 5.0),
    ],
)
def test_a_negative_objective_trains_and_is_reported_by_its_mean(tmp_path, make, gradient, offset):
    data = ProblemData([family_lowered_by(offset)], 4, 2, steps_per_epoch=5)
    module = UnrolledTraining(make(), 0.1 if make is Descent else 0.02, gradient)
    untrained = mean_objective(make(), data)
    scores = train(module, data, tmp_path, 20, enable_progress_bar=False)
    assert (untrained > 0) == (offset < 1) and scores["validation_objective"] < untrained - 0.01
    assert scores["untrained_objective"] == pytest.approx(untrained, abs=1e-5)
    for key, test in (("validation_objective", False), ("test_objective", True)):
        assert scores[key] == pytest.approx(mean_objective(module.network, data, test), abs=1e-5)
    assert module.history["train"][-1][1] == pytest.approx(scores["validation_objective"], abs=0.05)
    assert plots.training_loss(module.history).axes[0].get_ylabel() == "loss: mean objective"
    resumed = UnrolledTraining(make(), module.learning_rate, gradient)
    assert train(resumed, data, tmp_path, 20, resume=True, enable_progress_bar=False) == scores


def test_a_comparison_takes_one_kind_of_mean_for_all_its_solvers(tmp_path):
    brief = {"name": "cg", "iterations": 1}
    comparison = nf.compare(family_lowered_by(0.3), {"brief": brief, "long": "lbfgs"}, 4, 40)
    brief, long = comparison.curves.values()
    assert brief.objectives.min() > 0 > long.objectives.min()
    for curve in (brief, long):
        np.testing.assert_allclose(curve.mean, curve.objectives.mean(0))
    comparison.save(tmp_path)
    assert "arithmetic mean" in Path(tmp_path, "compare.tex").read_text()
    assert json.loads(Path(tmp_path, "metrics.json").read_text())["mean"] == "arithmetic"


def test_a_search_on_an_alphabet_stops_below_zero_too():
    problem = family_lowered_by(5).draw(1)[0].replace(phase_levels=2)
    assert nf.solve(problem, "lbfgs", iterations=3000).status == ["converged"]
