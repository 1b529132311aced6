"""Periodic codes, Doppler, the foci, the band's mean and nulls, against their definitions."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import nfunroll as nf
from experiments.reference import definitions
from nfunroll.operators.ambiguity import Ambiguity
from nfunroll.terms.prepared import flatten
from tests.dense import random_case, unimodular
from tests.operators.test_operators import close
from tests.terms.test_penalties import link

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
FOCI = [nf.Focus(-25, 0.02), nf.Focus(30, 0.05), nf.Focus(5, 0.03)]
NULL = nf.Null((45, 60), (0.1, 1))


def scene_of(m=6, n=16, foci=2, wideband=True, lags=((0, 3),), **options):
    array = m if isinstance(m, nf.Array) else nf.Array(m)
    band, grid = nf.Band(140e9, 20e9, n), nf.Grid(nf.spaced(-60, 60, 9), [0.02, 0.05, 1])
    return nf.Scene(array, band, grid, FOCI[:foci], wideband=wideband, lags=lags, **options)


def scene_arguments(scene, **options):
    return nf.Problem.from_scene(scene, precision="complex128", **options)


@st.composite
def sidelobe_problems(draw, whose=("antennas", "foci")):
    n, rng = draw(st.integers(4, 17)), np.random.default_rng(draw(st.integers(0, 99)))
    weights = (rng.random(n) + 0.1) * (rng.random(n) < draw(st.sampled_from([0.2, 1])))
    weights[1] = 1
    scene = scene_of(
        draw(st.sampled_from([1, 3, 24])), n, draw(st.integers(1, 3)), draw(st.booleans()), weights
    )
    return scene_arguments(
        scene,
        gamma=0,
        scaling="paper",
        correlation=draw(st.sampled_from(["aperiodic", "periodic"])),
        doppler=draw(st.sampled_from([0, 0.03, 1.5])),
        sidelobes_of=draw(st.sampled_from(whose)),
        sidelobe_norm=draw(st.sampled_from(["integrated", "peak"])),
    )


@given(sidelobe_problems())
@settings(max_examples=30)
def test_sidelobes_follow_their_definition(problem):
    x = unimodular((problem.antennas, problem.samples))
    periodic, weights = problem.correlation == "periodic", problem.lag_weights.numpy()
    at_foci = definitions.at_foci(problem.scene, x, periodic, 2048 // problem.samples)
    signals, twice = (at_foci, 2) if problem.sidelobes_of == "foci" else (x, 1)
    has_tails = problem.scene.wideband and not periodic
    tolerance = 0.02 if has_tails and twice == 2 else 1e-6
    metrics, delays = nf.measure(x, problem), definitions.objective_delays(problem)
    wisl = definitions.wisl(signals, weights, periodic, problem.doppler, delays)
    peak_db = definitions.peak_db(signals, weights, periodic, problem.doppler, 101, delays)
    assert metrics["wisl"] == pytest.approx(wisl, rel=tolerance)
    if not problem.doppler:  # under which a verdict is on the echo, as tests/metrics has it
        assert metrics["peak_weighted_db"] == pytest.approx(peak_db, abs=0.02 + 5 * tolerance)
        at_foci_db = definitions.peak_db(at_foci, weights, periodic, 0)
        close_db = 0.12 if has_tails else 0.02
        assert metrics["focus_sidelobes_db"] == pytest.approx(at_foci_db, abs=close_db)
    if problem.sidelobe_norm == "peak":
        count = len(definitions.sidelobes(signals, weights, periodic, 0))
        wisl, tolerance = count * problem.samples**2 * 10 ** (peak_db / 10), 0.03
    assert metrics["objective"] == pytest.approx(twice * 2 * problem.samples * wisl, rel=tolerance)


@given(sidelobe_problems(), st.sampled_from([2, 6, np.inf]))
def test_the_gradient_of_the_sidelobes_agrees_with_autograd(problem, order):
    objective, x, _ = flatten(problem, unimodular((2, problem.antennas, problem.samples)) + 0.2)
    objective, x = objective.with_order(order), x.requires_grad_()
    close(
        4 * objective.evaluate(x.detach()).gradient,
        torch.autograd.grad(objective.value(x).sum(), x)[0],
    )


@given(sidelobe_problems(["antennas"]), st.sampled_from([2, 6]))
def test_the_table_of_moves_is_exact_for_a_short_code(problem, order):
    if problem.antennas > 3 or problem.doppler > 1:
        return
    objective, x, _ = flatten(problem, unimodular((problem.antennas, problem.samples)))
    objective, deltas = objective.with_order(order), torch.stack([1j * x - x, -1j * x - x])
    value, change = objective.changes(x, deltas)
    moved = x + torch.eye(x.numel()).reshape(-1, *x.shape[1:]) * deltas
    close(value + change.flatten(), objective.value(moved.flatten(0, 1)), 1e-6)


@pytest.mark.parametrize("wraps", [False, True])
def test_both_ways_to_correlate_agree_in_any_block_size(wraps):
    s, ramps, results = (
        torch.tensor(unimodular((2, 3, 9))),
        torch.tensor(unimodular((1, 2, 1, 9), 1)),
        [],
    )
    for by_products in (False, True):
        operator = Ambiguity([-2, 0, 1, 4], 3, 9, wraps, 2, 1, s.device)
        operator._by_products = by_products
        values, back = operator(s, ramps)
        results.append((values.resolve_conj(), back(values.flip(0))))
    for by_spectra, by_products in zip(*results, strict=True):
        close(by_spectra, by_products)


@pytest.mark.parametrize("correlation", ["aperiodic", "periodic"])
@pytest.mark.parametrize("doppler", [0, 0.5])
def test_random_phases_score_about_1(correlation, doppler):
    problem = scene_arguments(
        scene_of(n=64, lags=[(0, 40)]), gamma=0, correlation=correlation, doppler=doppler
    )
    assert float(problem.objective(unimodular((50, 6, 64))).mean()) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("antennas", [4, 48])
@pytest.mark.parametrize("wideband", [False, True])
def test_the_matches_and_the_nulls_follow_their_definitions(antennas, wideband):
    scene, x = scene_of(antennas, wideband=wideband), unimodular((antennas, 16))
    gains = definitions.gains(scene, x)
    close(scene_arguments(scene, gamma=1, match="foci").objective(x), ((1 - gains) ** 2).mean())
    each = scene_arguments(scene, gamma=1)
    mean, wanted = each.beampattern(x).mean(0), each.target.expand(16, -1).mean(0)
    close(
        scene_arguments(scene, gamma=1, match="band_mean").objective(x),
        (mean - wanted).square().sum() / wanted.square().sum(),
    )
    point = scene_arguments(
        scene, gamma=1, nulls=[nf.Null((50, 50), (0.3, 0.3))], null_weight=3, correlation="periodic"
    )
    share = definitions.mean_power(scene, x, (50, 0, 0.3)) / (x.size / 2)
    close(point.objective(x) - each.objective(x), 3 * share)
    metrics = nf.measure(
        x, scene_arguments(scene, match="foci", nulls=[NULL], correlation="periodic")
    )
    assert [focus["gain"] for focus in metrics["foci"]] == pytest.approx(gains)
    true_db = definitions.null_db(scene_of(antennas, wideband=wideband, nulls=[NULL]), x)
    assert metrics["null_db"] == pytest.approx(true_db, abs=0.02)


@pytest.mark.parametrize("match", ["foci", "band_mean"])
@pytest.mark.parametrize("correlation", ["aperiodic", "periodic"])
@pytest.mark.parametrize("wideband", [False, True])
def test_the_gradient_of_the_matches_and_nulls_agrees_with_autograd(match, correlation, wideband):
    scene = scene_of(24, wideband=wideband, nulls=[NULL], stop_bands_hz=[(142e9, 145e9)])
    problem, x = (
        scene_arguments(scene, match=match, correlation=correlation),
        torch.tensor(unimodular((2, 24, 16)), requires_grad=True),
    )
    close(
        problem.value_and_gradient(x.detach())[1],
        torch.autograd.grad(problem.objective(x).sum(), x)[0],
    )


@pytest.mark.parametrize("correlation", ["aperiodic", "periodic"])
@pytest.mark.parametrize("match", ["foci", "band_mean"])
def test_gradients_reach_the_antennas_positions(match, correlation):
    def objective(millimetres):
        scene = scene_of(
            nf.Array(positions_m=millimetres / 1000),
            8,
            nulls=[nf.Null((50, 50), (1, 1))],
            max_speed_mps=1e5,
        )
        problem = scene_arguments(scene, match=match, correlation=correlation, sidelobes_of="foci")
        return problem.objective(nf.UnrolledCyPMLI(2, "momentum")(problem, unimodular((4, 8))))

    positions = torch.tensor([-1.6, -0.5, 0.6, 1.5], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(objective, [positions], fast_mode=True)


def test_measured_steering_gives_what_its_model_does():
    model = scene_of(n=64, nulls=[nf.Null((60, 60), (1, 1))])
    model.target = [nf.Focus(-30, 0.02), nf.Focus(30, 0.05)]
    measured = nf.Scene(
        model.array,
        model.band,
        model.grid,
        model.target,
        steering=scene_arguments(model).steering,
        lags=model.lags,
        nulls=model.nulls,
    )
    for correlation, tolerance in (("periodic", 1e-9), ("aperiodic", 0.02)):
        options = {"match": "foci", "sidelobes_of": "foci", "correlation": correlation}
        close(
            *(
                scene_arguments(scene, **options).objective(unimodular((6, 64)))
                for scene in (model, measured)
            ),
            tolerance,
        )


def of_tensors(batch=(), index=..., **options):
    case = random_case(4, 12, batch=batch, lags="few")
    foci, nulls = (unimodular((*batch, 12, 2, 4), seed)[index] / 2 for seed in (1, 2))
    case.target = case.target[index]
    settings = {"correlation": "periodic", "doppler": 0.03, "sidelobes_of": "foci", "match": "foci"}
    return case.problem("normalized", foci=foci, nulls=nulls, **settings | options)


@pytest.mark.parametrize("solver", ["auto", "monotone", "unrolled"])
def test_a_batch_may_have_foci_and_nulls_of_its_own_and_reopens(solver, tmp_path):
    together = nf.solve(of_tensors((2,)), solver, iterations=20, starts=2)
    for index in range(2):
        alone = nf.solve(of_tensors((2,), index), solver, iterations=20, starts=2)
        close(alone.waveform, together.waveform[index], 1e-6)
        assert together.metrics[index]["null_db"] == pytest.approx(
            alone.metrics["null_db"], abs=1e-3
        )
    nf.save_result(together, tmp_path)
    close(nf.load_result(tmp_path).problem.objective(together.waveform), together.objective)


@pytest.mark.parametrize(
    ("solver", "require", "match", "whose"),
    [  # each pair of choices meets once
        ("auto", None, "foci", "foci"),
        ("auto", {"null_db": -12, "stop_band_db": -8}, "band_mean", "antennas"),
        ("monotone", None, "band_mean", "antennas"),
        ("monotone", {"null_db": -12, "stop_band_db": -8}, "foci", "foci"),
    ],
)
def test_everything_combines(solver, require, match, whose):
    scene = scene_of(12, 24, nulls=[NULL], stop_bands_hz=[(142e9, 145e9)], max_speed_mps=1e4)
    options = {
        "phase_levels": 8,
        "sidelobe_norm": "peak",
        "penalties": [nf.Penalty(link(12, 24), 0.01)],
    }
    problem = scene_arguments(
        scene,
        match=match,
        sidelobes_of=whose,
        correlation="periodic",
        require=require,
        gamma=0.9,
        **options,
    )
    result = nf.solve(problem, solver, iterations=240, starts=2)
    metrics = result.metrics
    random_gain = 2 / 12 * 0.85  # what random phases put in the band that is not stopped
    assert metrics["phase_error_deg"] < 1e-6 and metrics["min_gain"] > 1.25 * random_gain
    assert metrics["null_db"] < -12 and metrics["stop_band_db"] < -8


def test_the_new_terms_stay_on_their_device():
    scene = scene_of(24, nulls=[NULL], max_speed_mps=1e4)
    for options in (
        {"match": "foci", "sidelobes_of": "foci"},
        {"match": "band_mean", "phase_levels": 4},
    ):
        problem = scene_arguments(
            scene, require={"sidelobes_db": -20, "null_db": -20, "gain": 0.5}, **options
        ).to("meta")
        assert nf.solve(problem, iterations=8, starts=2).waveform.is_meta


@pytest.mark.torch_tools
def test_the_new_terms_compile_and_map():
    problem = scene_arguments(
        scene_of(24, nulls=[NULL], max_speed_mps=1e4), match="foci", sidelobes_of="foci"
    )
    network, x0 = nf.UnrolledCyPMLI(1, "momentum"), torch.tensor(unimodular((2, 24, 16)))
    expected = network(problem, x0)
    torch.testing.assert_close(
        torch.compile(network, fullgraph=True, backend="eager")(problem, x0), expected
    )
    torch.testing.assert_close(torch.vmap(lambda x: network(problem, x))(x0), expected)


def test_the_bound_on_a_sector_is_the_published_one_and_is_reached():
    half_wavelength = 299_792_458 / 77e9 / 2
    array, grid = nf.Array(16, spacing_m=half_wavelength), nf.Grid(nf.spaced(-90, 90, 181), [100])
    sector = nf.Sector((-20, 20), power=2.519865 * 64)
    scene = nf.Scene(array, nf.Band(77e9, 1e9, 64), grid, sector, steering="far", wideband=False)
    metrics = nf.solve(nf.Problem.from_scene(scene, gamma=1, match="band_mean")).metrics
    assert metrics["mismatch_bound"] / (181 * 64**3) == pytest.approx(0.039332, abs=1e-6)
    assert 1 - 1e-5 < metrics["mismatch"] / metrics["mismatch_bound"] < 1.001


def test_no_waveform_goes_below_the_bound():
    for seed in range(4):
        case = random_case(3, 8, 7, gamma=1.0, weighted=True, seed=seed)
        metrics = nf.solve(case.problem(match="band_mean"), starts=4).metrics
        assert (
            0 < metrics["mismatch_bound"] <= metrics["mismatch"] < 1.2 * metrics["mismatch_bound"]
        )
