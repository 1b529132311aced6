"""Verdicts against the NumPy definitions, and the scenes on which a release's were wrong."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import nfunroll as nf
from experiments.reference import definitions
from nfunroll import plots
from nfunroll.terms.prepared import objective_of
from tests.dense import unimodular

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
NOTCH = {"stop_bands_hz": [[77.1e9, 77.2e9]]}
EVERY_LIMIT = {"sidelobes_db": -30, "outside_db": -15, "null_db": -30, "gain": 0.9}
STOP_LIMITS = {"stop_band_db": -20, "stop_band_peak_db": -15}


@st.composite
def problems(draw, steerings=("spherical", "spherical", "fresnel", "far")):
    def one_of(*options):
        return draw(st.sampled_from(options))

    rng, samples = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(8, 17))
    array = one_of(
        nf.Array(12), nf.Array(4, rows=3), nf.Array(positions_m=rng.normal(0, 2e-3, (7, 3)))
    )
    foci = [
        nf.Focus(rng.uniform(-50, 10), rng.uniform(0.01, 0.1), one_of(0, 20), one_of(1, 0.5))
        for _ in range(one_of(1, 2))
    ]
    nulls = [nf.Null((25, one_of(25, 50)), one_of((0.03, 2), (1, 1)), one_of(None, (-10, 15)))]
    stop_bands_hz = one_of([], [(142.3e9, 144.1e9)])
    scene = nf.Scene(
        array,
        nf.Band(140e9, one_of(10e9, 30e9), samples),
        nf.Grid([-30, 0, 30], [0.02, 1]),
        foci,
        steering=one_of(*steerings),
        wideband=draw(st.booleans()),
        lags=one_of([(0, 2)], [(1, 1), (3, 3)], np.r_[0.5, 1, 2, np.zeros(samples - 3)]),
        stop_bands_hz=stop_bands_hz,
        nulls=nulls,
        max_speed_mps=one_of(None, 3e4, 1e6),
    )
    return nf.Problem.from_scene(
        scene,
        precision="complex128",
        correlation=one_of("aperiodic", "periodic"),
        sidelobes_of=one_of("antennas", "foci"),
        match=one_of("each_bin", "band_mean", "foci"),
        sidelobe_norm=one_of("integrated", "peak"),
        phase_levels=one_of(None, 8),
        require=EVERY_LIMIT | (STOP_LIMITS if stop_bands_hz else {}),
    )


@given(problems())
@settings(max_examples=25)
def test_the_judge_follows_the_definitions(problem):
    x = nf.solve(problem.replace(require=None, phase_levels=None), iterations=12).waveform.numpy()
    metrics, true = nf.measure(x, problem), definitions.judged(problem, x)
    rows = metrics["requirements"]
    assert rows.keys() == true.keys() == problem.require.keys()
    for key, row in rows.items():
        worse = min if key == "gain" else max
        expected = worse(true[key], row.get("as_modelled", true[key]))
        close = pytest.approx(expected, **{"rel": 2e-3} if key == "gain" else {"abs": 0.1})
        if key in ("sidelobes_db", "outside_db") and metrics["doppler_loss_db"] > 15:
            # The main lobe vanishes between the definition's speeds, and the verdict finds where.
            assert row["reached"] > expected - 0.1, key
        else:
            assert row["reached"] == close, key
        assert row["met"] == (worse(row["reached"], row["asked"]) == row["asked"])


@given(problems(["spherical"]))
@settings(max_examples=12)
def test_each_limit_knows_the_judges_level_and_its_own_gradient(problem):
    x = torch.tensor(unimodular((1, problem.antennas, problem.samples)))
    rows = nf.measure(x[0], problem)["requirements"]
    for limit in objective_of(problem).limits:
        limit, shortfall = limit.calibrated(x)
        assert float(limit.level(shortfall)) == pytest.approx(rows[limit.key]["reached"], abs=0.3)
        ratios, back = limit.ratios(tracked := x.clone().requires_grad_())
        (gradient,) = torch.autograd.grad(ratios.abs().square().sum(), tracked)
        torch.testing.assert_close(
            4 * back(ratios), gradient, rtol=1e-6, atol=1e-9 * gradient.abs().max()
        )


def test_the_judge_uses_nothing_that_a_solver_prepared(monkeypatch):
    problem, x = nf.load_problem(INPUTS / "track.yaml"), unimodular((64, 256))
    before = nf.measure(x, problem)
    monkeypatch.setattr(
        "nfunroll.operators.subspace.Mixer.down", lambda self, x: 0 * self._down @ x[None]
    )
    assert nf.measure(x, problem)["objective"] != before["objective"]
    assert nf.measure(x, problem)["requirements"] == before["requirements"]


def test_a_pulse_is_designed_for_its_true_gain_and_judged_by_it():
    problem = nf.load_problem(INPUTS / "pulse_gain.yaml")
    as_if_repeated = nf.solve(problem.replace(require=None), iterations=100)
    assert definitions.gains(problem.scene, as_if_repeated.waveform.numpy())[0] > 0.97
    assert as_if_repeated.metrics["min_gain"] < 0.845
    result = nf.solve(problem.replace(require={"gain": 0.85, "sidelobes_db": -25}), iterations=500)
    assert result.metrics["requirements_met"]
    assert definitions.judged(problem, result.waveform)["gain"] >= 0.85


def test_a_verdict_does_not_rest_on_a_model_of_the_steering(command):
    words = "problem.steering=far problem.target.foci.0.range_m=0.02 problem.require.gain=0.9"
    printed = command(f"solve problem={INPUTS}/small.yaml {words} plots=false", 3)
    assert "reached 0.081 with exact paths (1.000 in the model): NOT MET" in printed
    assert "the gain is 0.081, not 1.000" in printed and "Use steering=spherical." in printed


def test_a_narrowband_scene_meets_its_requirements_at_every_frequency():
    changes = {"nulls": [{"angles_deg": [45, 50], "ranges_m": [0.1, 1]}], "band.bandwidth_hz": 14e9}
    problem = nf.load_problem("focus", changes | {"band.samples": 24, "require": {"null_db": -40}})
    result = nf.solve(problem, iterations=600)
    assert result.metrics["requirements_met"]
    assert definitions.judged(problem, result.waveform)["null_db"] <= -40


def test_a_null_is_set_against_the_power_that_measured_steering_gives_a_focus():
    grid, x = nf.Grid([0, 40], [1]), np.ones((2, 8))
    steering = np.array([[0.1, 0.1], [1, 1]])
    scene = nf.Scene(
        nf.Array(2),
        nf.Band(77e9, 1e9, 8),
        grid,
        nf.Focus(0, 1),
        steering=steering,
        nulls=[nf.Null((40, 40))],
    )
    assert nf.measure(x, nf.Problem.from_scene(scene))["null_db"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("name", "changes", "region", "whole"),
    [
        ("null_no_range", {}, "5°, elevation 0°, 0.27 m and beyond", {"ranges_m": (0.271, 1e4)}),
        (
            "planar_null",
            {},
            "20 to 25°, elevation -90 to 90°, 1 to 10 m",
            {"elevations_deg": (-90, 90)},
        ),
        (
            "planar_null",
            {"nulls.0.elevations_deg": [15, 15]},
            "20 to 25°, elevation 15°, 1 to 10 m",
            {},
        ),
    ],
)
def test_a_null_holds_everywhere_that_it_was_not_limited(name, changes, region, whole, tmp_path):
    result = nf.solve(nf.load_problem(INPUTS / f"{name}.yaml", changes), iterations=250)
    assert result.metrics["nulls"][0]["region"] == region and result.metrics["requirements_met"]
    scene = result.problem.scene
    everywhere = replace(scene, nulls=[replace(scene.nulls[0], **whole)])
    assert definitions.null_db(everywhere, result.waveform.numpy(), tried=1500) <= -40
    if name == "null_no_range":  # stored, it still has no grid of the user's to limit it
        nf.save_result(result, tmp_path)
        again = nf.load_result(tmp_path)
        assert nf.measure(again.waveform, again.problem)["nulls"] == result.metrics["nulls"]
        torch.testing.assert_close(again.rounds, result.rounds)


def test_a_users_grid_still_limits_a_null():
    grid = {"angles_deg": [0, 10], "ranges_m": [0.3, 4]}
    problem = nf.load_problem(INPUTS / "null_no_range.yaml", {"grid": grid})
    (null,) = nf.measure(unimodular((128, 64)), problem)["nulls"]
    assert null["region"] == "5°, elevation 0°, 0.3 to 4 m"


def test_what_lies_just_outside_the_zone_is_told_and_can_be_held_down(command):
    words = f"solve problem={INPUTS}/small.yaml problem.stop_bands_hz=[[77.1e9,77.2e9]] plots=false"
    printed = command(f"{words} problem.require.stop_band_db=-30 out=run")
    assert (
        "warning: Outside the zone" in printed
        and "at lag 9, so a target has a ghost 1.35 m" in printed
    )
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert (
        metrics["peak_outside_db"] > -3
        and metrics["stop_band_peak_db"] > metrics["stop_band_db"] + 3
    )
    limits = {"outside_db": -12, "stop_band_peak_db": -25}
    problem = nf.load_problem(INPUTS / "small.yaml", NOTCH | {"require": limits})
    true = definitions.judged(problem, nf.solve(problem, iterations=500).waveform)
    assert all(limit - 3 < true[key] <= limit for key, limit in limits.items())


def test_a_zone_of_all_lags_has_no_outside():
    assert nf.measure(unimodular((4, 64)), nf.load_problem("codes"))["peak_outside_db"] is None
    with pytest.raises(nf.InputError, match="every lag is in the zone"):
        nf.load_problem("codes", {"require": {"outside_db": -10}})


def test_a_miss_by_a_hair_gets_overtime_unless_the_cap_is_the_users(monkeypatch):
    problem = nf.load_problem(INPUTS / "planar_null.yaml", {"nulls.0.elevations_deg": [15, 15]})
    monkeypatch.setattr("nfunroll.solvers.plans._default_iterations", lambda _: 120)
    capped, free = nf.solve(problem, iterations=120), nf.solve(problem)
    assert capped.iterations == 120 and -40 < capped.metrics["null_db"] < -39
    assert 120 < free.iterations <= 240 and free.metrics["requirements_met"]


def test_a_network_that_misses_says_to_use_auto():
    problem = nf.load_problem(
        INPUTS / "track.yaml", {"target.foci": [{"angle_deg": -10, "range_m": 0.5}]}
    )
    with pytest.warns(
        nf.DesignWarning, match=r"is not met\. A network .* Use solver=auto"
    ) as caught:
        nf.solve(problem, "unrolled")
    assert "Relax" not in str(caught[-1].message)


def test_convergence_shows_each_requirement_against_its_limit():
    limits = {"sidelobes_db": -40, "gain": 0.9}
    result = nf.solve(nf.load_problem(INPUTS / "small.yaml", {"require": limits}), iterations=200)
    for axes, (key, asked) in zip(plots.convergence(result).axes, limits.items(), strict=True):
        rounds, verdict, limit = (line.get_ydata() for line in axes.lines)
        assert limit[0] == asked and verdict[0] == result.metrics["requirements"][key]["reached"]
        assert len(rounds) > 2 and np.abs(rounds - verdict[0]).min() < 0.02


@pytest.mark.parametrize(
    ("band", "key"),
    [
        ({"carrier_hz": 77, "bandwidth_hz": 1}, "carrier_hz"),
        ({"bandwidth_hz": 300}, "bandwidth_hz"),
    ],
)
@pytest.mark.parametrize("name", [INPUTS / "small.yaml", "codes"])
def test_a_band_in_other_units_is_questioned(name, band, key):
    with pytest.warns(nf.DesignWarning, match=f"{key} is .* Were GHz or MHz meant"):
        nf.load_problem(name, {f"band.{key}": value for key, value in band.items()})
