"""The paper's algorithm: golden values, gradients, and its known traps."""

from pathlib import Path

import numpy as np
import pytest
import torch

import nfunroll as nf
from nfunroll.operators import lanczos
from nfunroll.terms.paper_matrix import PaperMatrix
from nfunroll.terms.prepared import flatten
from tests.dense import random_case, unimodular


def golden_values(name):
    with np.load(Path(__file__).parents[1] / "golden" / f"{name}.npz") as stored:
        return dict(stored)


@pytest.fixture(params=["small", "paper"])
def golden(request):
    values = golden_values(request.param)
    arrays = (values[name] for name in ("steering", "target", "lag_weights", "gamma"))
    return values, nf.Problem(*arrays, scaling="paper")


def test_golden_operators(golden):
    values, problem = golden
    objective, x, _ = flatten(problem, values["x0"])
    product = PaperMatrix(objective, x).apply(torch.tensor(values["probe"])[None])
    np.testing.assert_allclose(product[0], values["R_x0_probe"], rtol=1e-10)
    assert float(problem.objective(values["x0"])) == pytest.approx(
        values["objective_x0"], rel=1e-12
    )
    assert nf.measure(values["x0"], problem)["wisl"] == pytest.approx(values["wisl_x0"], rel=1e-12)
    rho = torch.tensor(values["rho"]).reshape(1)
    for expected in values["loadings"]:
        assert float(PaperMatrix(objective, x).loading("eig", rho)) == pytest.approx(
            expected, rel=1e-10
        )
        x = nf.CyPMLI(1, rho)(problem, x)


@pytest.mark.filterwarnings("ignore:The two copies")
@pytest.mark.parametrize(
    ("schedule", "key"), [("simultaneous", "simultaneous_10"), ("alternating", "alternating_10_x2")]
)
def test_golden_iterations(golden, schedule, key):
    values, problem = golden
    options = {"iterations": 10, "rho": float(values["rho"]), "schedule": schedule}
    result = nf.solve(problem, "exact", x0=values["x0"], **options)
    np.testing.assert_allclose(result.waveform, values[key], atol=1e-7, rtol=0)
    np.testing.assert_allclose(
        nf.CyPMLI(**options)(problem, values["x0"]), values[key], atol=1e-7, rtol=0
    )
    assert (result.iterations, result.status, len(result.history)) == (10, "iteration limit", 11)


def test_the_shipped_paper_problem_is_the_golden_one():
    values = golden_values("paper")
    with pytest.warns(nf.DesignWarning, match="Fresnel"):
        problem = nf.load_problem("paper", precision="complex128")
    np.testing.assert_allclose(problem.steering, values["steering"], atol=1e-12)
    np.testing.assert_array_equal(problem.target.expand(64, -1), values["target"])


def test_rho_keeps_the_papers_units_on_a_normalized_problem():
    case = random_case()
    x, scale = (
        unimodular(case.shape),
        2 * case.shape[1] * case.random_wisl() / (case.target**2).sum(),
    )
    step = (case.loading(x, 30, scale) + 30) * x.ravel() - case.matrix(x, scale) @ x.ravel()
    got = nf.CyPMLI(1, rho=30)(case.problem("normalized"), x)
    np.testing.assert_allclose(got.flatten(), step / np.abs(step), atol=1e-10)


@pytest.mark.parametrize("loading", ["eig", "bound"])
@pytest.mark.parametrize(
    ("schedule", "wideband", "lags", "scaling"),
    [("simultaneous", False, "uniform", "paper"), ("alternating", True, "any", "normalized")],
)
def test_gradcheck_reaches_every_input(loading, schedule, wideband, lags, scaling):
    case = random_case(2, 4, 3, wideband=wideband, lags=lags)
    if lags == "uniform" and loading == "bound":  # the bound's max ω² has a corner at a tie
        case.lag_weights[0] *= 1.1
    values = (unimodular(case.shape), 20.0, 0.4, case.target, case.lag_weights, case.steering)
    inputs = [torch.tensor(np.asarray(value), requires_grad=True) for value in values]

    def run(x0, rho, gamma, target, lag_weights, steering):
        problem = nf.Problem(steering, target, lag_weights, gamma, scaling)
        return nf.CyPMLI(2, rho, schedule, loading)(problem, x0)

    assert torch.autograd.gradcheck(run, inputs, fast_mode=True)


def test_gradcheck_through_lanczos():
    problem = random_case(6, 30, 4).problem()
    x0 = torch.tensor(unimodular((6, 30)), requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: nf.CyPMLI(1)(problem, x), [x0], fast_mode=True)


@pytest.mark.parametrize("wideband", [False, True])
def test_gradcheck_reaches_antenna_positions(wideband):
    def run(millimetres):
        array, band = nf.Array(positions_m=millimetres / 1e3), nf.Band(140e9, 4e9, 4)
        grid = nf.Grid([-20, 10, 30], [0.004, 0.01])
        scene = nf.Scene(array, band, grid, nf.Focus(10, 0.004), wideband=wideband)
        problem = nf.Problem.from_scene(scene, precision="complex128")
        return nf.CyPMLI(2, loading="bound")(problem, unimodular((3, 4)))

    start = torch.tensor([-1.0, 0.1, 1.2], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(run, [start], fast_mode=True)


def test_one_problem_serves_many_steps_of_a_users_optimizer():
    case = random_case()
    case.target = torch.nn.Parameter(torch.tensor(case.target))
    problem, layer = case.problem(), nf.CyPMLI(2, torch.nn.Parameter(torch.tensor(5.0)))
    assert [name for name, _ in layer.named_parameters()] == ["rho"]
    optimizer, losses = torch.optim.Adam([case.target, layer.rho], 0.01), []
    for _ in range(3):
        optimizer.zero_grad()
        losses.append(problem.objective(layer(problem, unimodular(case.shape))))
        losses[-1].backward()
        optimizer.step()
    assert losses[2] < losses[1] < losses[0]


def test_a_problem_first_used_in_inference_mode_can_train():
    problem, x = random_case().problem(), torch.tensor(unimodular((3, 8)))
    with torch.inference_mode():
        nf.CyPMLI(1)(problem, x)
    x.requires_grad_()
    assert torch.autograd.grad(problem.objective(nf.CyPMLI(1)(problem, x)), x)[0].abs().max() > 0


@pytest.mark.filterwarnings("ignore:The Fresnel")
def test_alternating_copies_part_at_the_papers_rho_and_hold_near_lambda(recwarn):
    problem, options = nf.load_problem("paper"), {"schedule": "alternating", "loading": "bound"}
    held = nf.solve(problem, "exact", rho=1, rho_unit="loading", **options)
    assert held.objective < 2.7e7 and not [w for w in recwarn if "copies" in str(w.message)]
    with pytest.warns(nf.DesignWarning, match="copies have parted"):
        parted = nf.solve(problem, "exact", **options)
    assert parted.objective > parted.history[0]


def test_exact_leaves_a_perfect_match_and_monotone_stays():
    case = random_case(4, 16, 12, gamma=1.0)
    x = unimodular(case.shape)
    case.target = case.problem().beampattern(x).numpy()
    problem = case.problem("normalized")
    assert nf.solve(problem, "exact", x0=x, iterations=50).objective > 0.01
    assert nf.solve(problem, "monotone", x0=x).objective < 1e-25


def test_exact_stops_early_only_with_a_tolerance():
    problem, options = (
        random_case().problem(),
        {"rho": 1, "rho_unit": "loading", "loading": "bound"},
    )
    assert nf.solve(problem, "exact", iterations=300, **options).iterations == 300
    early = nf.solve(problem, "exact", iterations=300, tolerance=0.05, **options)
    assert early.status == "converged" and early.iterations < 300


@pytest.mark.parametrize("option", [{"phase_levels": 4}, {"sidelobe_norm": "peak"}])
def test_exact_refuses_by_name_what_is_not_smooth(option):
    with pytest.raises(nf.InputError, match=f"{next(iter(option))}.*solver=auto"):
        nf.solve(random_case().problem(**option), "exact")


@pytest.mark.parametrize("loading", ["eig", "bound"])
@pytest.mark.parametrize(("unit", "rhos"), [("paper", [0.0, 30]), ("loading", [-0.7, 2])])
def test_a_step_takes_a_rho_and_a_gamma_for_each_problem(loading, unit, rhos):
    problem, gammas = random_case().problem(), [0.2, 0.9]
    x = torch.tensor(unimodular((2, 3, 8)))
    rho, gamma = (torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (rhos, gammas))
    moved = nf.cypmli_step(problem, x, rho, gamma, unit, loading)
    for row in range(2):
        alone = nf.CyPMLI(1, rhos[row], loading=loading, rho_unit=unit)
        torch.testing.assert_close(moved[row], alone(problem.replace(gamma=gammas[row]), x[row]))
    step = lambda rho, gamma: nf.cypmli_step(problem, x, rho + 0.1, gamma, unit, loading)  # noqa: E731
    assert torch.autograd.gradcheck(step, [rho, gamma], fast_mode=True)


def test_the_layer_takes_a_trained_networks_rho_and_gamma_and_is_that_network():
    problem, network = nf.load_problem("focus"), nf.UnrolledCyPMLI.load("rho_gamma").train()
    rho, gamma = network.rho_and_gamma(problem)
    assert rho[:3].tolist() == pytest.approx([-0.713, -0.855, -0.811], abs=1e-3)
    assert gamma[:3].tolist() == pytest.approx([0.555, 0.494, 0.814], abs=1e-3)
    x = x0 = unimodular((16, 64))
    for own in zip(rho[:3], gamma[:3], strict=True):
        x = nf.cypmli_step(problem, x, *own, "loading", "bound")
    layer = nf.CyPMLI(3, rho[:3].tolist(), rho_unit="loading", loading="bound", gamma=gamma[:3])
    torch.testing.assert_close(layer(problem, x0), x)
    history = nf.solve(problem, "unrolled", x0=x0, checkpoint=network).history
    assert float(problem.objective(x)) == pytest.approx(float(history[3]), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"rho": -1, "rho_unit": "loading"}, "above -1"),
        ({"rho": torch.tensor(-0.5)}, "rho_unit=loading"),
        ({"gamma": 1.5}, r"gamma must be in \[0, 1\]"),
        ({"rho": [1.0, 2, 3]}, "one for each"),
        ({"gamma": float("nan")}, "finite"),
    ],
)
def test_a_bad_rho_or_gamma_is_named(options, text):
    problem, x = random_case().problem(), unimodular((2, 3, 8))
    with pytest.raises(nf.InputError, match=text):
        nf.cypmli_step(problem, x, **options)
    with pytest.raises(nf.InputError, match=text):
        nf.CyPMLI(2, **options)


def test_a_gamma_is_refused_where_the_problem_lacks_the_term_that_it_would_weigh():
    with pytest.raises(nf.InputError, match="gamma=0.*no term for the pattern"):
        nf.cypmli_step(random_case(gamma=0.0).problem(), unimodular((3, 8)), gamma=0.5)


@pytest.mark.parametrize("layer", [nf.cypmli_step, nf.Minimum(2)])
@pytest.mark.parametrize("bad", [torch.nan, torch.inf])
def test_a_waveform_that_is_not_finite_is_refused(small, layer, bad):
    x = torch.ones(2, 16, 24, dtype=torch.complex64)
    x[1, 2, 3] = bad
    with pytest.raises(nf.InputError, match="x0? holds NaN or infinity"):
        layer(small, x)


def test_lanczos_solves_no_converged_row_again_and_makes_no_blocking_upload(monkeypatch):
    solved, solve = [], lanczos._top_ritz_pair
    monkeypatch.setattr(
        lanczos, "_top_ritz_pair", lambda *given: solved.append(solve(*given)) or solved[-1]
    )
    problem, x = random_case(n=60).problem(), torch.tensor(unimodular((6, 3, 60)))
    nf.cypmli_step(problem, x, 0)
    assert len(solved) > 6 and sum(pair.converged for pair in solved) == 6
    copies = []
    monkeypatch.setattr(torch.Tensor, "to", lambda self, *_, **options: copies.append(options))
    lanczos._uploaded([1.0], x.real)
    assert copies == [{"non_blocking": True}]
