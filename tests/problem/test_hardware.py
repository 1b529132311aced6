"""Spots, tolerances and chains, against the NumPy definitions; receivers, and other waves."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy
import torch

import nfunroll as nf
from experiments.reference import definitions
from nfunroll import plots
from nfunroll.io.config import problem_config
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.metrics.measurements import figures_with_errors
from nfunroll.metrics.transmission import Transmission
from nfunroll.problem.hardware import drawn_errors
from nfunroll.terms.prepared import objective_of
from nfunroll.training import Family
from tests.dense import unimodular

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
SPOTS = [
    {"angle_deg": -15, "range_m": 0.08, "width_deg": 5, "depth_m": 0.03},
    {"angle_deg": 20, "range_m": 0.2, "width_deg": 2},
]
NULL = [{"angles_deg": [40, 48], "ranges_m": [0.5, 3]}]
ERRORS = {"gain_db": 0.5, "phase_deg": 3}


def small(precision="complex64", **changes):
    settings = {"array.antennas": 24, "band.samples": 96, "lags": [[2, 7]], "target.foci": SPOTS}
    settings |= {"nulls": None, "tolerances": None, "require": None} | changes
    return nf.load_problem("crossing", settings, precision=precision)


@pytest.mark.parametrize(
    "changes",
    [
        {"max_speed_mps": 3000},
        {"correlation": "aperiodic", "lags": [[0, 4]], "band.samples": 32},
        {"array.antennas": 6, "array.rows": 5, "target.foci": [SPOTS[0] | {"height_deg": 25}]},
    ],
)
def test_a_spots_figures_are_the_worst_anywhere_in_it(changes):
    problem = small(**changes)
    result = nf.solve(problem, iterations=40)
    true = definitions.in_spots(problem, result.waveform.numpy(), 7 if len(changes) == 3 else 17)
    metrics = result.metrics
    assert metrics["min_gain"] == pytest.approx(true["gain"][0], rel=5e-3)
    assert metrics["focus_sidelobes_db"] == pytest.approx(true["sidelobes_db"][0], abs=0.15)
    centres = definitions.gains(problem.scene, result.waveform.numpy(), not problem.is_pulse)
    assert [f["centre_gain"] for f in metrics["foci"]] == pytest.approx(centres, rel=2e-3)


def test_the_terms_and_limits_of_spots_know_their_gradients_also_in_a_batch():
    problem = small("complex128", require={"sidelobes_db": -30, "gain": 0.3}, lags=[[0, 3]])
    x = torch.tensor(unimodular((2, 24, 96)), requires_grad=True)
    changes = {"array.antennas": 24, "band.samples": 96, "target.foci": SPOTS, "nulls": None}
    family = Family(
        problem_config("crossing", changes | {"lags": [[0, 3]], "require": None}), (2, 2)
    )
    for each in (problem, family.draw(2, 0, torch.complex128)[0]):
        (expected,) = torch.autograd.grad(each.objective(x).sum(), x)
        torch.testing.assert_close(each.value_and_gradient(x)[1], expected, rtol=1e-6, atol=1e-12)
    for limit in objective_of(problem).limits:
        ratios, back = limit.ratios(x)
        (expected,) = torch.autograd.grad(ratios.abs().square().sum(), x)
        torch.testing.assert_close(4 * back(ratios), expected, rtol=1e-6, atol=1e-9)


def test_a_wide_spot_is_lit_to_its_edges():
    spot = {"angle_deg": 20, "range_m": 1, "width_deg": 12, "depth_m": 0.4}
    sizes = {"array.antennas": 64, "band.samples": 256, "lags": [[2, 25]], "target.foci": [spot]}
    problem = small(**sizes, require={"sidelobes_db": -55})
    true = definitions.in_spots(problem, nf.solve(problem).waveform.numpy(), 19)
    assert true["sidelobes_db"] <= -55 and true["gain"] >= 0.11


def test_on_a_grid_a_wide_spot_spreads_the_target():
    spot = {"angle_deg": 10, "range_m": 0.2, "width_deg": 30}
    wide, point = (
        nf.load_problem("focus", {"target.foci": [spot | size]}) for size in ({}, {"width_deg": 0})
    )
    spread, sharp = (nf.solve(each, iterations=100).waveform for each in (wide, point))
    assert nf.measure(spread, wide)["min_gain"] > 0.03 > 10 * nf.measure(sharp, wide)["min_gain"]


def test_like_and_steered_serve_spots():
    moved = small(**{"target.foci": [SPOTS[0] | {"angle_deg": -18}, SPOTS[1] | {"angle_deg": 24}]})
    followed = nf.solve(moved, like=nf.solve(small(), iterations=200), iterations=5)
    assert followed.objective < nf.solve(moved, iterations=5).objective
    layers = nf.solve(moved, "unrolled", checkpoint=nf.UnrolledCyPMLI(4, "steered"))
    assert layers.objective < 0.8 * layers.history[0]


def test_each_drawn_array_is_judged_as_the_definitions_do():
    problem = small(nulls=NULL, tolerances=ERRORS | {"failed": 0.1, "share": 1})
    x = nf.solve(problem, iterations=60).waveform.numpy()
    errors = drawn_errors(problem, 3)
    figures = figures_with_errors(
        Transmission(Evaluator.of(problem), x.astype(complex)),
        errors,
        ["gain", "sidelobes_db", "null_db"],
    )
    true = definitions.in_spots(problem, x, 13, errors.gains.numpy())
    true["null_db"] = definitions.null_depths(problem.scene, x, errors.gains.numpy(), 33)
    assert figures.keys() == true.keys()
    for key, each in true.items():
        assert figures[key] == pytest.approx(each, abs=0.003 if key == "gain" else 0.1)


@pytest.mark.parametrize("correlation", ["periodic", "aperiodic"])
def test_an_error_of_delay_moves_a_codes_main_lobe_into_its_zone(correlation):
    changes = {"array.antennas": 1, "band.samples": 64, "lags": [[1, 3]]}
    changes |= {"correlation": correlation, "tolerances": {"delay_s": 5e-11}}
    problem = nf.load_problem("codes", changes)
    row = nf.solve(problem, iterations=100).metrics["tolerances"]["figures"]["sidelobes_db"]
    late = 1.96 * 5e-11 * problem.scene.band.bandwidth_hz  # in samples, on 95% of the arrays
    assert row["nominal"] < -60
    assert row["reached"] == pytest.approx(20 * np.log10(np.sinc(1 - late)), abs=2)


def test_the_solver_finds_the_margin_and_an_independent_draw_agrees():
    require = {"sidelobes_db": -42, "null_db": -27}
    changes = {
        "target.foci": [{"angle_deg": 10, "range_m": 0.2}],
        "nulls": NULL,
        "require": require,
    }
    problem = small(**changes, tolerances=ERRORS)
    result = nf.solve(problem, iterations=400)
    null, x = result.metrics["requirements"]["null_db"], result.waveform.numpy()
    assert result.metrics["requirements_met"] and null["nominal"] < null["reached"] - 3
    assert not nf.measure(nf.solve(small(**changes), iterations=400).waveform, problem)[
        "requirements_met"
    ]
    errors = definitions.drawn_errors(ERRORS, (500, 24), seed=1)
    depths = definitions.null_depths(problem.scene, x, errors, 17)
    assert np.mean(depths <= -27) == pytest.approx(null["yield"], abs=0.04)


def test_where_the_errors_alone_exceed_a_limit_the_command_names_the_one_that_matters(command):
    words = "problem.array.antennas=16 problem.band.samples=64 problem.lags=[[2,5]]"
    words += " problem.tolerances.phase_deg=12 problem.require.sidelobes_db=null out=run"
    printed = command(f"solve problem=crossing {words} solver.iterations=30 plots=false", 3)
    assert "The errors alone reach" in printed and "tolerances.phase_deg matters most" in printed
    assert "on 95% of arrays" in printed and "without errors, yield 0.0%" in printed
    assert "yield 0.0%" in command("evaluate waveform=run plots=false")
    result = nf.load_result("run")
    assert (
        result.problem.scene.foci[0].depth_m == 0.24 and result.problem.tolerances["share"] == 0.95
    )
    assert len(plots.tolerances(result.metrics).axes) == 3
    drawn = {line.get_label(): line.get_ydata() for line in plots.convergence(result).axes[0].lines}
    row = next(iter(result.metrics["requirements"].values()))
    assert drawn["the result, on 95% of arrays"] == [row["reached"]]
    assert drawn["the result, without errors"] == [row["nominal"]]
    floors = [
        nf.simulate(
            result, [nf.Scatterer(33, 10)], looks=[nf.Focus(33, 10)], periods=2, drawn_array=k
        )
        for k in (None, 0)
    ]
    assert np.abs(floors[1].received).mean() > 1.3 * np.abs(floors[0].received).mean()


@pytest.mark.parametrize(
    "changes",
    [
        {"chains": 4},
        {"chains": [0, 5, 9] * 8, "shifter_levels": 16, "require": {"sidelobes_db": -30}},
        {"chains": 4, "phase_levels": 4, "sidelobe_norm": "peak"},
        {
            "chains": 2,
            "shifter_levels": 8,
            "phase_levels": 3,
            "tolerances": ERRORS,
            "require": {"gain": 0.2},
        },
    ],
)
def test_chains_send_a_few_codes_through_shifters_on_their_levels(changes, tmp_path):
    problem = small(**changes)
    result = nf.solve(problem, iterations=160, starts=2)
    weights, codes = result.weights, result.codes
    assert weights.shape == (24,) and codes.shape == (len(set(problem.chains)), 96)
    torch.testing.assert_close(weights[:, None] * codes[problem.chains], result.waveform)
    for values, key in ((weights, "shifter_levels"), (codes, "phase_levels")):
        if key in changes:
            torch.testing.assert_close(
                values ** changes[key], torch.ones_like(values), atol=1e-4, rtol=0
            )
    assert result.metrics["min_gain"] > 0.2 and result.metrics.get("requirements_met", True)
    assert result.metrics["focus_sidelobes_db"] < -22
    nf.save_result(result, tmp_path)
    torch.testing.assert_close(nf.load_result(tmp_path).codes, codes)


def test_exports_hold_what_the_hardware_takes(command):
    words = "problem=focus problem.chains=4 problem.shifter_levels=8 solver.iterations=30"
    command(f"solve {words} export=[csv,sigmf_cf32,mat] plots=false out=run")
    x, codes = np.load("run/waveform.npy"), nf.read("run/waveform_cf32.sigmf-meta").value
    table = np.genfromtxt("run/shifters.csv", delimiter=",", names=True, dtype=None)
    assert set(table["format_version"]) == {1}
    weights = np.exp(2j * np.pi * table["level"] / 8)
    np.testing.assert_allclose(weights[:, None] * codes[table["chain"]], x, atol=1e-5)
    np.testing.assert_allclose(nf.read("run/waveform.csv"), codes, atol=1e-6)
    np.testing.assert_allclose(scipy.io.loadmat("run/waveform.mat")["codes"], codes, atol=1e-6)
    np.testing.assert_allclose(nf.read("run/waveform.mat"), x)
    for name in ("one.csv", "two.mat"):  # which share their table of shifters
        nf.export(nf.load_result("run"), name)


def test_a_waveform_that_the_chains_cannot_send_is_told():
    with pytest.warns(nf.DesignWarning, match="4 chains cannot send"):
        nf.measure(unimodular((24, 96)), small(chains=4))


@pytest.mark.parametrize("solver", ["exact", "monotone", "unrolled"])
def test_a_solver_that_cannot_serve_chains_says_so(solver):
    with pytest.raises(nf.InputError, match=f"solver={solver} does not support chains"):
        nf.solve(nf.load_problem("focus", {"chains": 2}), solver)


def test_so_does_a_layer():
    for layer in (nf.CyPMLI(1), nf.UnrolledCyPMLI(1, "steered")):
        with pytest.raises(nf.InputError, match="does not support chains"):
            layer(nf.load_problem("focus", {"chains": 2}), torch.ones(16, 64))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"chains": 5}, "chains=5 does not divide the 24"),
        ({"chains": [0, 1]}, "chains lists 2 antennas"),
        ({"shifter_levels": 4}, "Give chains too"),
        ({"target.foci": [SPOTS[0] | {"depth_m": 0.16}]}, "reaches the array.*depth_m"),
        ({"target.foci": [SPOTS[0] | {"width_deg": 170}]}, "reaches the array.*width_deg"),
        ({"target.foci": [SPOTS[0] | {"height_deg": -1}]}, "height_deg must be at least 0"),
        ({"nulls": [{"angles_deg": [20.5, 30], "ranges_m": [0.1, 1]}]}, "lies on the focus at 20"),
        ({"tolerances": {"phase_deg": -1}}, "tolerances.phase_deg"),
        ({"tolerances": ERRORS | {"share": 95}}, "tolerances.share"),
        ({"tolerances": {"phase": 1}}, "Did you mean 'phase_deg'"),
        ({"band.wave_speed_mps": 0}, "wave_speed_mps must be above 0"),
        ({"receivers": {"antennas": 2, "offset_m": [1, 2, 3, 4]}}, "offset_m"),
    ],
)
def test_bad_hardware_is_refused_by_name(changes, said):
    with pytest.raises(nf.InputError, match=said):
        small(**changes)


def test_four_receivers_tell_apart_two_cars_at_one_range(command):
    words = (
        "problem.receivers.antennas=4 problem.require.sidelobes_db=null problem.phase_levels=null"
    )
    command(f"solve problem={INPUTS}/pmcw12.yaml {words} solver.iterations=20 plots=false out=run")
    command(f"simulate waveform=run targets={INPUTS}/cars.csv periods=4 plots=false out=seen")
    cars = json.loads(Path("seen/metrics.json").read_text())["targets"]
    assert [car["found_angle_deg"] for car in cars] == pytest.approx([-10, 5, 10, 25], abs=0.5)
    with np.load("seen/simulation.npz") as seen:
        row = seen["image_db"][np.abs(seen["image_ranges_m"] - 18).argmin()]
        first, between, second = np.interp([5, 7.5, 10], seen["image_angles_deg"], row)
    assert between < min(first, second) - 10


def test_a_cross_section_loses_power_with_range():
    small_result = nf.solve(nf.load_problem("focus"), iterations=0)
    near, far = (
        nf.simulate(
            small_result,
            [nf.Scatterer(22, range_m, rcs_dbsm=10)],
            looks=[nf.Focus(22, range_m)],
            periods=2,
        ).metrics["targets"][0]
        for range_m in (1, 2)
    )
    assert (near["peak_db"], far["peak_db"]) == pytest.approx((10, 10 - 40 * np.log10(2)), abs=0.1)
    with pytest.raises(nf.InputError, match="Keep one"):
        nf.Scatterer(0, 1, level_db=3, rcs_dbsm=10)


def test_a_sonar_is_designed_and_heard_at_the_speed_of_sound():
    problem = nf.load_problem("sonar")
    result = nf.solve(problem, iterations=150)
    true = definitions.judged(problem, result.waveform)
    assert true["gain"] > 0.9 and true["sidelobes_db"] <= -40
    found = nf.simulate(result, [nf.Scatterer(20, 1, 0.1)], periods=8).metrics["targets"][0]
    assert found["found_range_m"] == pytest.approx(1, abs=0.003)
    assert found["found_speed_mps"] == pytest.approx(0.1, abs=0.02)
    with pytest.warns(nf.DesignWarning, match="stretched by 1.7 samples"):
        problem.replace(max_speed_mps=10)
