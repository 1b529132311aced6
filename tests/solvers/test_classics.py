"""`can`, `mm` and `cg`, against their sources' rules written out literally."""

import numpy as np
import pytest
import scipy.linalg
import torch

import nfunroll as nf
from nfunroll.operators.sidelobes import Sidelobes
from nfunroll.solvers.can import _multi_can, _we_can, toeplitz_weights
from nfunroll.solvers.mm import _map
from nfunroll.terms.prepared import objective_of
from tests.dense import unimodular

pytestmark = pytest.mark.filterwarnings("ignore:The zone asks", "ignore:.*Fraunhofer")
WEIGHTS = {"all": np.ones(12), "zone": np.arange(12) < 4, "any": np.r_[0, 1 / np.arange(1, 12)]}


def codes(antennas, weights):
    return nf.Problem(np.ones((1, antennas), complex), [0], np.asarray(weights, float), 0, "paper")


def on_circle(z):
    return z / abs(z)


def we_can(x, weights):
    n = x.shape[1]
    gamma = scipy.linalg.toeplitz(np.r_[0, weights[1:]])
    values, vectors = np.linalg.eigh(gamma)
    root = vectors * np.sqrt(values - values[0]) @ vectors.T
    z = np.fft.fft(root[:, None] * x, 2 * n).transpose(2, 0, 1)
    left, _, right = np.linalg.svd(z, full_matrices=False)
    back = np.fft.ifft((left @ right).transpose(1, 2, 0))[..., :n]
    return on_circle((root[:, None] * back).sum(0))


def mm_map(x, weights):
    (m, n), y = x.shape, np.fft.fft(x, 2 * x.shape[1])
    r = np.fft.ifft(y[:, None] * y.conj())
    r[range(m), range(m), 0] = 0
    s = np.fft.fft(np.r_[weights, 0, weights[:0:-1]] ** 2 * r).transpose(2, 0, 1)
    loading = (weights**2 * (n - np.arange(n))).max() * m * n + np.linalg.eigvalsh(s).max()
    return on_circle(loading * x - np.fft.ifft(np.einsum("pij,jp->ip", s, y))[:, :n])


def test_multi_can_divides_each_bin_by_its_norm_over_the_antennas():
    x = unimodular((3, 12))
    y = np.fft.fft(x, 24)
    expected = on_circle(np.fft.ifft(y / np.linalg.norm(y, axis=0))[:, :12])
    np.testing.assert_allclose(_multi_can(torch.tensor(x[None]))[0], expected)
    assert toeplitz_weights(codes(3, WEIGHTS["all"])) is None


@pytest.mark.parametrize("kind", ["zone", "any"])
def test_we_can_is_the_update_by_polar_factors(kind):
    x, weights = unimodular((2, 12)), np.asarray(WEIGHTS[kind], float)
    got = _we_can(torch.tensor(x[None]), toeplitz_weights(codes(2, weights)))
    np.testing.assert_allclose(got[0], we_can(x, weights), atol=1e-9)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_mm_is_squarem_on_the_majorisers_minimum_and_never_goes_uphill(kind):
    x, weights = unimodular((3, 12)), np.asarray(WEIGHTS[kind], float)
    problem, first = codes(3, weights), mm_map(x, weights)
    term = objective_of(problem).terms[0]
    np.testing.assert_allclose(_map(term.sidelobes, torch.tensor(x[None]))[1][0], first)
    u, v = first - x, mm_map(first, weights) - 2 * first + x
    alpha = min(-np.linalg.norm(u) / np.linalg.norm(v), -1)
    values = problem.objective(np.stack([x, first, on_circle(x - 2 * alpha * u + alpha**2 * v)]))
    history = nf.solve(problem, "mm", x0=x, iterations=40).history
    torch.testing.assert_close(history[:3], values.cummin(0).values)
    assert (history.diff() <= 0).all()


@pytest.mark.parametrize(("solver", "zone_reaches"), [("can", 1e-2), ("mm", 1e-12), ("cg", 1e-12)])
def test_each_reaches_the_bound_and_clears_a_zone_alone_or_in_a_batch(solver, zone_reaches):
    starts = np.stack([unimodular((3, 40), seed) for seed in (1, 2)])
    both = nf.solve(codes(3, np.ones(40)), solver, x0=starts, iterations=200)
    assert (both.objective / 80 < 9600 * 1.001).all()
    alone = nf.solve(codes(3, np.ones(40)), solver, x0=starts[1], iterations=20)
    torch.testing.assert_close(alone.history, both.history[1, :21])
    zone = nf.solve(codes(2, np.arange(32) < 4), solver, iterations=300)
    assert zone.objective < zone_reaches * zone.history[0]
    assert (zone.start, zone.network) == ("random phases", None)


@pytest.mark.parametrize("solver", ["mm", "cg"])
def test_every_trial_is_counted(solver, monkeypatch):
    problem, calls, evaluate = codes(2, WEIGHTS["any"]), [], Sidelobes.evaluate
    monkeypatch.setattr(Sidelobes, "evaluate", lambda *a: calls.append(1) or evaluate(*a))
    assert nf.solve(problem, solver, iterations=50, tolerance=0).iterations == len(calls) == 50


def test_cg_serves_the_radars_terms_from_random_phases():
    changes = {"array.antennas": 8, "band.samples": 32, "lags": [[0, 3]], "require": None}
    problem = nf.load_problem("track", changes)
    ours, theirs = (nf.solve(problem, name, iterations=150) for name in ("cg", "auto"))
    assert ours.start == "random phases" and ours.objective < 1.5 * theirs.objective


@pytest.mark.parametrize(
    ("solvers", "changes", "named"),
    [
        ("can mm", {"gamma": 0.5}, "pattern.*gamma=0"),
        ("can mm", {"correlation": "periodic"}, "correlation=periodic"),
        ("can mm", {"stop_bands": [(0.1, 0.2)]}, "stop_bands"),
        ("can mm", {"require": {"sidelobes_db": -10}}, "require"),
        ("can mm cg", {"phase_levels": 2}, "phase_levels"),
        ("can mm cg", {"sidelobe_norm": "peak"}, "sidelobe_norm=peak"),
    ],
)
def test_each_refuses_by_name_what_it_cannot_serve(solvers, changes, named):
    for solver in solvers.split():
        with pytest.raises(nf.InputError, match=f"solver={solver}.*{named}"):
            nf.solve(codes(2, np.ones(12)).replace(**changes), solver)
