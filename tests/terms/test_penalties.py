"""A user's own term, and the public gradient."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import torch

import nfunroll as nf
from nfunroll.problem.checks import METRIC_NAMES
from nfunroll.terms import choice
from nfunroll.training import Family, ProblemData, UnrolledTraining, train
from tests.dense import random_case, unimodular


def link(antennas, samples, seed=0):
    """The mean of |H·x − s|² to two users."""
    channel = torch.tensor(unimodular((2, antennas), seed)) / antennas**0.5
    symbols = torch.tensor(unimodular((2, samples), seed + 1))
    return lambda x: (channel.to(x.dtype) @ x - symbols.to(x.dtype)).abs().square().mean((1, 2))


def penalised(function=None, weight=0.3, case=None, **options):
    case = case or random_case()
    penalty = nf.Penalty(function or link(*case.shape), weight, "link")
    return case.problem("normalized", penalties=[penalty], **options)


@pytest.mark.parametrize("batch", [(), (2,)])
def test_the_objective_gains_the_weighted_value_and_the_public_gradient_is_autograds(batch):
    case = random_case(batch=batch)
    problem, x = penalised(case=case), torch.tensor(unimodular((3, 2, 3, 8)), requires_grad=True)
    added = 0.3 * link(3, 8)(x.flatten(0, 1)).view(3, 2)
    expected = case.problem("normalized").objective(x) + added
    value, gradient = problem.value_and_gradient(x)
    torch.testing.assert_close((value, problem.objective(x)), (expected, expected))
    torch.testing.assert_close(gradient, torch.autograd.grad(expected.sum(), x)[0])
    assert torch.autograd.gradcheck(lambda z: problem.value_and_gradient(z)[1], [x], fast_mode=True)


@pytest.mark.parametrize("solver", ["auto", "lbfgs", "monotone"])
def test_solvers_end_near_scipys_minimum(small, solver):
    penalty = nf.Penalty(link(16, 24), 0.3, "link")
    problem = nf.Problem.from_scene(small.scene, precision="complex128", penalties=[penalty])

    def function(phases):
        x = np.exp(1j * phases.reshape(16, 24))
        value, gradient = problem.value_and_gradient(x)
        return float(value), (x.conj() * gradient.numpy()).imag.ravel()

    starts = unimodular((4, 16, 24))
    theirs = [
        scipy.optimize.minimize(function, np.angle(x).ravel(), jac=True, method="L-BFGS-B").fun
        for x in starts
    ]
    ours = nf.solve(problem, solver, x0=starts, iterations=1000).objective
    assert ours.log().mean() < np.log(theirs).mean() + np.log(1.05)


@pytest.mark.parametrize("solver", ["auto", "monotone"])
@pytest.mark.parametrize("options", [{}, {"phase_levels": 4}, {"sidelobe_norm": "peak"}])
def test_it_combines_with_batches_starts_alphabets_and_peaks(solver, options):
    case = random_case(batch=(2,))
    result = nf.solve(penalised(weight=3, case=case, **options), solver, starts=3, iterations=150)
    without = nf.solve(case.problem("normalized", **options), solver, starts=3, iterations=150)
    values = link(3, 8)(result.waveform)
    assert (values < 0.5 * link(3, 8)(without.waveform)).all()
    assert [metrics["link"] for metrics in result.metrics] == pytest.approx(values.tolist())


def test_a_function_may_hold_data_for_each_problem_of_a_batch():
    wanted = torch.tensor(unimodular((2, 3, 8), 5))
    function = lambda x: (x - wanted).abs().square().mean((1, 2))  # noqa: E731
    result = nf.solve(penalised(function, 1e3, random_case(batch=(2,))), starts=3, iterations=99)
    assert (result.waveform - wanted).abs().max() < 0.01 and result.metrics[1]["link"] < 1e-4


@pytest.mark.parametrize("checkpointing", [False, True])
def test_gradients_reach_the_functions_parameters_through_a_network(checkpointing):
    channel = torch.tensor(unimodular((2, 3)), requires_grad=True)
    problem = penalised(lambda x: (channel @ x).abs().square().mean((1, 2)))
    network = nf.UnrolledCyPMLI(3, "momentum", checkpointing).double()
    assert torch.autograd.gradcheck(
        lambda _: network(problem, unimodular((3, 8))), [channel], fast_mode=True
    )
    assert not nf.solve(problem, iterations=40).waveform.requires_grad and channel.grad is None


@pytest.mark.parametrize("gradient", ["backprop", "evolution"])
def test_a_network_trains_on_it(tmp_path, gradient):
    sizes = {"array.antennas": [4], "band.samples": [12]}
    family = Family("focus", vary=sizes, penalties=[nf.Penalty(link(4, 12), 1, "link")])
    module = UnrolledTraining(nf.UnrolledCyPMLI(4, "momentum"), 0.03, gradient)
    metrics = train(
        module,
        ProblemData([family], 4, 1, steps_per_epoch=10),
        tmp_path,
        30,
        enable_progress_bar=False,
    )
    assert metrics["validation_objective"] < 0.99 * metrics["untrained_objective"]
    (record,) = nf.UnrolledCyPMLI.load(tmp_path).training_record["families"]
    assert record["penalties"] == [{"name": "link", "weight": 1}]


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda x: x.abs().mean(), "must map waveforms"),
        (lambda x: x.abs().mean(-1), "must map waveforms"),
        (lambda x: x.mean((1, 2)), "must be real"),
        (lambda x: x.real.log().mean((1, 2)), "has a value of NaN"),
        (lambda x: (0 * x.real).sqrt().mean((1, 2)), "has a gradient of NaN"),
        (lambda x: x.detach().real.mean((1, 2)), "has no gradient"),
        (lambda x: torch.ones(len(x), requires_grad=True), "has no gradient"),
        (lambda x: x.real.mean().item(), "must return a tensor"),
        (lambda x: torch.as_tensor(x.numpy().real.mean((1, 2))), "fails on waveforms"),
        (lambda x: (torch.ones(2, 5) @ x).real.mean((1, 2)), "fails on waveforms"),
    ],
)
def test_a_bad_function_is_refused_by_name(function, text):
    for use in (
        nf.solve,
        lambda problem: nf.UnrolledCyPMLI(2, "momentum")(problem, unimodular((3, 8))),
    ):
        with pytest.raises(nf.InputError, match=f"the penalty 'link' {text}"):
            use(penalised(function))


def test_bad_penalties_and_solvers_that_cannot_take_one():
    case, function = random_case(), link(3, 8)
    for make, text in [
        (lambda: nf.Penalty(3), "needs a function"),
        (lambda: nf.Penalty(function, -1, "link"), "weight of the penalty 'link' must be at least"),
        (lambda: case.problem(penalties=[function]), "must be a Link, a Quadratic or a"),
        (lambda: case.problem(penalties=[nf.Penalty(function, 1, "wisl")]), "'wisl' is taken"),
        (lambda: case.problem(penalties=[nf.Penalty(function)] * 2), "'penalty' is taken"),
        (lambda: nf.solve(penalised().replace(gamma=0), "mm"), "the penalty 'link'"),
    ]:
        with pytest.raises(nf.InputError, match=text):
            make()


def test_a_barrier_that_is_nan_beyond_it_is_backed_away_from():
    problem = penalised(lambda x: -(x.real + 0.2).log().mean((1, 2)), 1e-3)
    for solver in ("auto", "lbfgs", "monotone"):
        result = nf.solve(problem, solver, x0=unimodular((3, 8)) ** 0.1, iterations=200)
        assert result.objective < 0.6 * result.history[0]


def test_a_stored_result_keeps_its_name_weight_and_value_and_says_so(tmp_path):
    result = nf.solve(penalised(phase_levels=8, stop_bands=[(0.1, 0.2)]), iterations=5)
    nf.save_result(result, tmp_path)
    with pytest.warns(nf.DesignWarning, match="penalty 'link' at weight 0.3.*stores no code"):
        again = nf.load_result(tmp_path)
    value = result.metrics["link"]
    assert again.metrics["penalties"] == [{"name": "link", "weight": 0.3, "value": value}]
    assert again.problem.penalties == [] and again.objective == result.objective
    stored = json.loads((tmp_path / "metrics.json").read_text())
    assert stored.keys() - set(METRIC_NAMES) == {"link", "doppler_loss_db"}


def test_the_manuals_new_term_works_as_it_says(monkeypatch):
    page, names = (Path(__file__).parents[2] / "docs/development.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    monkeypatch.setattr(choice, "TERMS", [*choice.TERMS, names["Steps"]])
    problem, x = (
        random_case().problem("normalized"),
        torch.tensor(unimodular((3, 8)), requires_grad=True),
    )
    torch.testing.assert_close(
        problem.value_and_gradient(x)[1], torch.autograd.grad(problem.objective(x), x)[0]
    )
    two_bits = random_case().problem("normalized", phase_levels=4)
    assert nf.solve(two_bits, iterations=60).objective < two_bits.objective(np.ones((3, 8)))
    exact = nf.solve(problem, "exact", iterations=20, rho=0)
    assert exact.objective < 0.8 * exact.history[0]
