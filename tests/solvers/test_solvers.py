"""What every solver promises, and the answers that are known."""

import itertools

import numpy as np
import pytest
import torch

import nfunroll as nf
from nfunroll.operators.phases import phase_gradient
from nfunroll.terms.objective import Objective
from nfunroll.terms.prepared import flatten
from tests.dense import random_case, unimodular

SOLVERS = ["exact", "monotone", "lbfgs", "unrolled", "auto"]


def codes(antennas, weights, **options):
    """A problem of sidelobes alone."""
    return nf.Problem(np.ones((1, antennas)), [0], weights, gamma=0, **options)


def zones(samples, *ends):
    return np.array([any(a <= lag <= b for a, b in ends) for lag in range(samples)], float)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("wideband", [False, True])
def test_a_result_does_not_depend_on_its_batch(solver, wideband):
    case = random_case(batch=(3,), wideband=wideband)
    together = nf.solve(case.problem("normalized"), solver, iterations=34)
    assert together.waveform.shape == (3, 3, 8) and together.history.shape[0] == 3
    for index, target in enumerate(case.target):
        problem = nf.Problem(case.steering, target, case.lag_weights, case.gamma)
        alone = nf.solve(problem, solver, iterations=34)
        np.testing.assert_allclose(alone.waveform, together.waveform[index], atol=1e-6)
        assert together.metrics[index]["mismatch"] == pytest.approx(alone.metrics["mismatch"])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_results_are_unimodular_repeatable_and_in_the_problems_precision(solver, dtype):
    case = random_case()
    problem = nf.Problem(torch.tensor(case.steering).to(dtype), case.target, case.lag_weights)
    first, again, other = (nf.solve(problem, solver, iterations=32, seed=s) for s in (1, 1, 2))
    assert first.waveform.dtype == dtype and (first.waveform.abs() - 1).abs().max() < 1e-6
    assert torch.equal(first.waveform, again.waveform) and not torch.equal(
        first.waveform, other.waveform
    )
    assert float(problem.objective(first.waveform)) == pytest.approx(
        float(first.objective), rel=1e-5
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 2), (3, 1), (5, 2)])
def test_the_smallest_sizes_run(solver, m, n):
    result = nf.solve(random_case(m, n).problem(), solver, iterations=40)
    assert result.history.isfinite().all() and result.metrics["samples"] == n


@pytest.mark.parametrize("solver", ["monotone", "lbfgs"])
def test_descent_never_rises_and_each_problem_stops_at_a_stationary_point(solver):
    problem = random_case(batch=(4,)).problem("normalized")
    result = nf.solve(problem, solver, tolerance=1e-11)
    assert (result.history.diff() <= 0).all()
    assert result.status == ["converged"] * 4 and len(set(result.iterations)) > 1
    objective, x, _ = flatten(problem, result.waveform)
    assert phase_gradient(x, objective.evaluate(x).gradient).abs().max() < 1e-5


@pytest.mark.parametrize("solver", ["monotone", "lbfgs", "unrolled", "auto"])
@pytest.mark.parametrize("cap", [0, 1, 29, 30, 31, 45, 80])
def test_iterations_caps_the_gradient_evaluations(solver, cap, small, monkeypatch):
    calls, evaluate = [], Objective.evaluate
    monkeypatch.setattr(Objective, "evaluate", lambda *a: calls.append(1) or evaluate(*a))
    result = nf.solve(small, solver, iterations=cap, constructions=False)
    assert len(calls) == result.iterations == (min(cap, 30) if solver == "unrolled" else cap)
    assert result.objective <= result.history[0]


def test_starts_keep_the_best_for_each_problem():
    problem = random_case(batch=(3,)).problem("normalized")
    best = nf.solve(problem, "lbfgs", starts=4, seed=5, iterations=20)
    starts = unimodular((4, 3, 8), 5)
    each = torch.stack([nf.solve(problem, "lbfgs", x0=x, iterations=20).objective for x in starts])
    np.testing.assert_allclose(best.objective, each.amin(0))
    np.testing.assert_allclose(problem.objective(best.waveform), best.objective)


def test_auto_does_not_spoil_a_warm_start(small):
    good = nf.solve(small, iterations=300)
    assert nf.solve(small, x0=good.waveform, iterations=60).objective <= good.objective


@pytest.mark.parametrize("levels", [None, 4])
@pytest.mark.parametrize("after", [0, 25])
def test_ctrl_c_keeps_the_best_so_far(monkeypatch, levels, after):
    count, evaluate = itertools.count(), Objective.evaluate

    def interrupted(*arguments):
        if next(count) == after:
            raise KeyboardInterrupt
        return evaluate(*arguments)

    monkeypatch.setattr(Objective, "evaluate", interrupted)
    problem = random_case().problem(phase_levels=levels)
    with pytest.warns(nf.DesignWarning, match="Interrupted"):
        result = nf.solve(problem)
    assert (result.status, result.iterations) == ("interrupted", after)
    assert (
        result.objective == result.history.min() and result.metrics.get("phase_error_deg", 0) < 1e-9
    )


@pytest.mark.parametrize(("m", "n"), [(2, 200), (4, 256), (4, 512)])
def test_isl_reaches_its_bound(m, n):
    assert nf.solve(codes(m, np.ones(n))).metrics["isl"] <= (1 + 1e-5) * n**2 * m * (m - 1)


@pytest.mark.parametrize(
    ("m", "weights"), [(2, zones(256, (0, 31))), (1, zones(100, (1, 25), (70, 79)))]
)
def test_zero_correlation_zones_reach_the_rounding(m, weights):
    result = nf.solve(codes(m, weights))
    assert result.metrics["peak_weighted_db"] < -250 and result.status == "converged"


def test_thz_focuses():
    metrics = nf.solve(nf.load_problem("thz"), iterations=100).metrics
    assert metrics["objective"] <= 0.029 and metrics["min_gain"] >= 0.85
    for focus in metrics["foci"]:
        assert focus["peak_angle_deg"] == pytest.approx(focus["angle_deg"], abs=1)
        assert 1 / focus["peak_range_m"] == pytest.approx(1 / focus["range_m"], abs=1)


def test_binary_search_finds_barker_13():
    result = nf.solve(codes(1, np.ones(13), phase_levels=2), starts=256, iterations=100)
    assert set(result.waveform.flatten().tolist()) == {1, -1}
    assert result.metrics["peak_auto"] == pytest.approx(1)


@pytest.mark.parametrize("levels", [2, 4, 8])
def test_an_alphabet_beats_rounding(levels):
    free = nf.solve(nf.load_problem("focus"), iterations=300).waveform
    rounded = np.exp(2j * np.pi / levels * np.round(np.angle(free) * levels / (2 * np.pi)))
    problem = nf.load_problem("focus", {"phase_levels": levels})
    result = nf.solve(problem, iterations=600)
    assert (result.waveform**levels - 1).abs().max() < 1e-5
    assert result.objective < 0.75 * problem.objective(rounded)


def test_the_peak_norm_lowers_the_peak():
    assert nf.solve(nf.load_problem("peak")).metrics["peak_sidelobe_db"] <= -19.7


def test_a_notch_is_deep_and_the_foci_keep_their_gain():
    result = nf.solve(nf.load_problem("notch"), iterations=300)
    power = (np.abs(np.fft.fft(result.waveform, 1024)) ** 2).mean(0)
    hertz = 140e9 + 14e9 * np.fft.fftfreq(1024)
    stopped = (hertz >= 142e9) & (hertz <= 143.4e9)
    depth = 10 * np.log10(power[stopped].mean() / power[~stopped].mean())
    assert depth == pytest.approx(result.metrics["stop_band_db"], abs=0.01)
    assert depth <= -35 and result.metrics["min_gain"] >= 0.8  # of 0.9, with a tenth stopped


@pytest.mark.parametrize("solver", ["auto", "lbfgs", "monotone"])
def test_alphabet_peak_notch_and_focus_combine(solver):
    changes = {"phase_levels": 8, "sidelobe_norm": "peak", "stop_bands_hz": [[140.8e9, 141.2e9]]}
    changes |= {"band.samples": 32, "lags": [[1, 3]], "gamma": 0.8}
    problem = nf.load_problem("focus", changes)
    result = nf.solve(problem, solver, iterations=360)
    metrics = result.metrics
    assert metrics["phase_error_deg"] < 1e-4 and (result.history.diff() <= 0).all()
    assert metrics["stop_band_db"] < -15 and metrics["min_gain"] > 3 * 2 / 16  # 3 × random phases
    integrated = nf.load_problem("focus", changes | {"sidelobe_norm": "integrated"})
    other = nf.solve(integrated, solver, iterations=360)
    assert metrics["peak_weighted_db"] < other.metrics["peak_weighted_db"]
    assert result.objective < problem.objective(other.waveform)


@pytest.mark.parametrize("tolerance", [0, 1e-3])
def test_one_problem_takes_the_steps_that_it_would_in_a_batch(tolerance):
    problem, x0 = random_case().problem("normalized"), unimodular((2, 3, 8))
    options = {"iterations": 60, "tolerance": tolerance}
    alone, together = (nf.solve(problem, "lbfgs", x0=x, **options) for x in (x0[0], x0))
    np.testing.assert_allclose(alone.history, together.history[0, : len(alone.history)], rtol=1e-6)
    assert (alone.iterations, alone.status) == (together.iterations[0], together.status[0])
