"""CyPMLI on a user's own terms, against dense NumPy and known optima."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import nfunroll as nf
from tests.conftest import SMALL
from tests.dense import random_case, unimodular

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
LOADINGS = ["eig", "bound", "rms"]


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def hermitian(*shape, seed=0):
    matrix = gaussian(*shape, shape[-1], seed=seed)
    return matrix + matrix.conj().swapaxes(-1, -2)


def alone(term, antennas=3, samples=8, **options):
    return nf.Problem.from_penalties([term], antennas=antennas, samples=samples, **options)


def dense_step(matrix_at, vector, current, other, rho):
    """x_j ← P(λ·x_j − R(x_i)·x_j + ρ·x_i + b/2), with the top eigenvalue of the bordered R."""
    matrix, border = matrix_at(other), -rho * other.reshape(-1, 1)
    bordered = np.block([[matrix, border], [border.conj().T, 2 * rho * other.size]])
    product = (matrix @ current.ravel()).reshape(current.shape)
    moved = np.linalg.eigvalsh(bordered)[-1] * current - product + rho * other + vector / 2
    return moved / np.abs(moved)


def assert_both_schedules_follow(problem, matrix_at, vector, rho):
    x = unimodular(vector.shape)
    first = dense_step(matrix_at, vector, x, x, rho)
    np.testing.assert_allclose(nf.cypmli_step(problem, x, rho), first, atol=1e-8, rtol=0)
    second = dense_step(matrix_at, vector, x, first, rho)
    np.testing.assert_allclose(nf.CyPMLI(1, rho, "alternating")(problem, x), second, 0, 1e-8)


@pytest.mark.parametrize("rho", [0, 0.7])
@pytest.mark.parametrize(("size", "samples"), [(3, 8), (24, 8), (3, 60), (180, 60)])
def test_a_step_on_a_quadratic_is_the_dense_one(size, samples, rho):
    matrix, vector = hermitian(size), gaussian(3, samples)
    whole = np.kron(matrix, np.eye(samples)) if size == 3 else matrix
    shifted = whole - np.linalg.eigvalsh(whole)[0] * np.eye(len(whole))
    problem = alone(nf.Quadratic(matrix, vector, 0.3), samples=samples)
    assert_both_schedules_follow(problem, lambda x: 0.3 * shifted / 2, 0.3 * vector, rho)
    x = unimodular(vector.shape).ravel()
    value = (x.conj() @ whole @ x - 2 * vector.ravel().conj() @ x).real
    assert float(problem.objective(x.reshape(3, -1))) == pytest.approx(0.3 * value)


@pytest.mark.parametrize("samples", [8, 56])
def test_a_step_on_the_papers_problem_with_a_link_is_the_dense_one(samples):
    case, channel, symbols = random_case(n=samples), gaussian(2, 3), unimodular((2, samples), 1)
    problem = case.problem(penalties=[nf.Link(channel, symbols, 900)])
    back = 900 * channel.conj().T / symbols.size
    added = np.kron(back @ channel, np.eye(samples)) / 2
    assert_both_schedules_follow(problem, lambda x: case.matrix(x) + added, back @ symbols, 2)


@pytest.mark.parametrize("loading", LOADINGS)
def test_the_parts_make_the_step_and_the_product_is_the_objectives_gradient(loading):
    terms = [nf.Link(gaussian(2, 3), gaussian(2, 8)), nf.Penalty(lambda x: x.real.mean((1, 2)))]
    problem = random_case(gamma=0).problem("normalized", penalties=terms, stop_bands=[(0.1, 0.3)])
    x = torch.tensor(unimodular((2, 3, 8)))
    product, scale = nf.cypmli_parts(problem, x, loading=loading)
    moved = (0.8 * scale[:, None, None] * x - product).sgn()
    torch.testing.assert_close(nf.cypmli_step(problem, x, -0.2, None, "loading", loading), moved)
    along, expected = ((part / x).imag for part in (product, problem.value_and_gradient(x)[1]))
    torch.testing.assert_close(along / along.norm(), expected / expected.norm())
    if loading == "rms":
        torch.testing.assert_close(scale, 3 * product.abs().square().mean((1, 2)).sqrt())
    else:
        assert (scale >= nf.cypmli_parts(problem, x)[1] * (1 - 1e-9)).all()


def test_a_rank_one_form_reaches_its_optimum_and_never_goes_uphill():
    vector = gaussian(32, 1)
    problem = alone(nf.Quadratic(-vector @ vector.conj().T), 32, 1)
    for solver in ("exact", "auto", "cg"):
        result = nf.solve(problem, solver)
        assert float(result.objective) == pytest.approx(-(np.abs(vector).sum() ** 2), rel=1e-6)
        assert "wisl" not in result.metrics and "foci" not in result.metrics
    history = nf.solve(alone(nf.Quadratic(hermitian(32)), 32, 1), "exact").history
    assert history.diff().max() < 1e-9 * history.abs().max()


@pytest.mark.parametrize("solver", ["exact", "auto"])
def test_one_bit_precoding_stays_on_its_alphabet(solver):
    link = nf.Link(gaussian(2, 32) / 8, unimodular((2, 4)))
    options = {"rho": -0.5, "rho_unit": "loading"} if solver == "exact" else {}
    result = nf.solve(alone(link, 32, 4, phase_levels=4), solver, iterations=30, **options)
    np.testing.assert_allclose(result.waveform**4, 1, atol=1e-9)
    assert result.metrics["link"] < 0.2 * float(result.history[0])


@pytest.mark.parametrize(
    "change",
    [
        {"correlation": "periodic"},
        {"max_speed_mps": 30},
        {"sidelobes_of": "foci"},
        {"match": "foci"},
        {"match": "band_mean"},
        {"nulls": [{"angles_deg": [0, 0]}]},
        {"stop_bands_hz": [[140.3e9, 140.6e9]]},
    ],
    ids=str,
)
def test_every_smooth_term_descends_in_cypmli(change):
    history = nf.solve(nf.load_problem("focus", SMALL | change), "exact", iterations=15).history
    assert history[-1] < 0.7 * history[0]


def each_kind(h, s, q):
    reach = nf.Penalty(lambda x, h: (h @ x).abs().square().mean((1, 2)), 1, "reach", {"h": h})
    return [nf.Link(h, s, noise=0.1), nf.Quadratic(q, weight=0.01), reach]


@pytest.mark.parametrize("solver", ["exact", "lbfgs", "monotone"])
def test_batched_data_makes_a_batch_of_those_problems(solver):
    data, x0 = (gaussian(2, 2, 3), gaussian(2, 2, 8), hermitian(2, 3)), unimodular((3, 8))
    problem = random_case().problem("normalized")
    both = nf.solve(problem.replace(penalties=each_kind(*data)), solver, x0=x0, iterations=4)
    second = problem.replace(penalties=each_kind(*(values[1] for values in data)))
    one = nf.solve(second, solver, x0=x0, iterations=4)
    torch.testing.assert_close(both.waveform[1], one.waveform)
    for key in ("link", "quadratic", "reach", "sum_rate", "objective"):
        assert both.metrics[1][key] == pytest.approx(one.metrics[key])


def test_a_function_that_holds_a_batch_of_its_own_is_measured():
    channels = torch.tensor(gaussian(4, 2, 3))
    leak = nf.Penalty(lambda x: (channels @ x).abs().square().mean((1, 2)), name="leak")
    problem = random_case().problem("normalized", penalties=[leak])
    result = nf.solve(problem, "lbfgs", x0=unimodular((4, 3, 8)), iterations=2)
    expected = leak.function(result.waveform).tolist()
    assert [row["leak"] for row in result.metrics] == pytest.approx(expected)


@pytest.mark.parametrize("loading", LOADINGS)
def test_gradients_reach_the_data(loading):
    def step(h, s, q, b):
        terms = [nf.Link(h, s), nf.Quadratic(q + q.mH, b)]
        problem = nf.Problem.from_penalties(terms, antennas=3, samples=2)
        return nf.cypmli_step(problem, unimodular((3, 2)), 0.3, loading=loading)

    shapes = enumerate([(2, 3), (2, 2), (3, 3), (3, 2)])
    data = [torch.tensor(gaussian(*shape, seed=k), requires_grad=True) for k, shape in shapes]
    assert torch.autograd.gradcheck(step, data, fast_mode=True)


@pytest.mark.parametrize("similarity", [0.4, 1.2])
def test_a_similar_waveform_is_as_good_as_scipys_bounded_one(similarity):
    channel, symbols, reference = gaussian(4, 16) / 32**0.5, unimodular((4, 5)), unimodular((16, 5))
    problem = alone(nf.Link(channel, symbols), 16, 5, similar_to=reference, similarity=similarity)

    def value_and_slope(turns):
        x = reference * np.exp(1j * turns.reshape(16, 5))
        error = channel @ x - symbols
        slope = 2 * (channel.conj().T @ error * x.conj()).imag / error.size
        return np.mean(np.abs(error) ** 2), slope.ravel()

    bounds = [np.array([-2, 2]) * np.arcsin(similarity / 2)] * 80
    best = minimize(value_and_slope, np.zeros(80), jac=True, bounds=bounds, method="L-BFGS-B").fun
    results = [nf.solve(problem, solver) for solver in ("exact", "auto", "monotone")]
    assert all(result.objective < 1.03 * best + 1e-6 for result in results)
    network = nf.UnrolledCyPMLI(2, loading="rms")
    for x in (*(result.waveform for result in results), network(problem).detach()):
        assert np.abs(x.numpy() - reference).max() <= similarity + 1e-9


def test_bad_data_is_refused_by_name():
    link, ones = nf.Link(gaussian(2, 3), gaussian(2, 8)), np.ones((3, 8))
    similar = {"similar_to": ones, "similarity": 1}
    for make, text in [
        (lambda: nf.Quadratic(gaussian(3, 3)), "not Hermitian"),
        (lambda: nf.Quadratic(np.full((3, 3), np.nan)), "NaN"),
        (lambda: nf.Link(gaussian(2, 3), gaussian(4, 8)), "a row for every user"),
        (lambda: alone(nf.Quadratic(hermitian(4))), r"shape \(4, 4\).*\(M, M\) = \(3, 3\)"),
        (lambda: alone(link, samples=5), "symbols of 'link'"),
        (lambda: alone(nf.Link(gaussian(4, 2, 3), gaussian(5, 2, 8))), "batch of 4.*batch of 5"),
        (lambda: alone(link, similar_to=2 * ones, similarity=1), "modulus"),
        (lambda: alone(link, similar_to=ones), "similarity"),
        (lambda: alone(link, **similar, phase_levels=4), "phase_levels"),
        (lambda: nf.solve(alone(link, **similar), "unrolled", checkpoint="general"), "similar_to"),
        (lambda: nf.load_problem("focus").scene.steering_to([(10, 0, 0)]), "range"),
    ]:
        with pytest.raises(nf.InputError, match=text):
            make()


def test_an_rms_layer_is_traced_whole_and_maps_over_problems():
    problem = nf.load_problem("isac", SMALL)
    x, network = torch.tensor(unimodular((2, 16, 24))).cfloat(), nf.UnrolledCyPMLI(2, loading="rms")

    def run(x):
        return network(problem, nf.cypmli_step(problem, x, loading="rms"))

    expected = run(x)
    torch.testing.assert_close(torch.compile(run, fullgraph=True, backend="eager")(x), expected)
    torch.testing.assert_close(torch.vmap(run)(x), expected, atol=1e-4, rtol=0)
    assert network(problem.to("meta"), x.to("meta")).shape == x.shape  # so it reads no value
