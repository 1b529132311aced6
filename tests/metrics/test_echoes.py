"""What `solve` calls met, `simulate` must show; and advice must work when it is followed."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfunroll as nf
from experiments.reference import definitions
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.metrics.measurements import figures_with_errors
from nfunroll.metrics.transmission import Transmission
from nfunroll.problem import batch_of, varied
from nfunroll.problem.hardware import drawn_errors
from nfunroll.solvers.result import advice_for

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
BETWEEN_DB = 0.1  # by which the judge says that a sidelobe may rise between its samples


def load(name, **changes):
    return nf.load_problem(INPUTS / f"{name}.yaml", changes)


@st.composite
def scenes(draw):
    """A problem with any of the keys, in air or in water, whose ranges are on quarter samples."""

    def one_of(*options):
        return draw(st.sampled_from(options))

    rng, samples = np.random.default_rng(draw(st.integers(0, 9999))), one_of(48, 63)
    band = one_of(nf.Band(79e9, 2e9, samples), nf.Band(30e3, 15e3, samples, 1500))
    step, hardware = band.range_per_sample_m, one_of({}, {}, {"chains": 4}, {"phase_levels": 32})
    sizes = [one_of({}, {"depth_m": 4 * step}, {"width_deg": 5, "height_deg": 4, "depth_m": step})]
    foci = [
        nf.Focus(angle, step * rng.integers(40, 160) / 4, rng.uniform(-9, 9), **size)
        for angle, size in zip((-25, 15), sizes * one_of(1, 2), strict=False)
    ]
    element = one_of({"cosine": 1.5}, {"piston_m": band.wavelength_m / 3})
    real = {
        "element": element,
        "calibration": 1 + rng.normal(0, 0.2, 8) * np.exp(2j * np.arange(8)),
    }
    scene = nf.Scene(
        replace(one_of(nf.Array(8), nf.Array(4, rows=2)), **one_of({}, real)),
        band,
        nf.Grid([0], [1]),
        foci,
        steering=one_of("spherical", "spherical", "far"),
        wideband=one_of(True, True, False),
        lags=[(one_of(0, 2), 5)],
        stop_bands_hz=one_of([], [band.carrier_hz + band.bandwidth_hz * np.array([0.3, 0.34])]),
        nulls=one_of([], [nf.Null((50, 52), (30 * step, 90 * step), (0, 0))]),
        max_speed_mps=one_of(0, 0.02, 0.05, 0.4) * band.speed_per_cycle_mps,
        spreading=one_of(False, True),
        receivers=one_of(None, nf.Receivers(2, offset_m=step)),
    )
    return nf.Problem.from_scene(
        scene,
        match="foci",
        sidelobes_of="foci",
        correlation=one_of("periodic", "aperiodic"),
        require={"sidelobes_db": -50},
        tolerances=one_of(
            None, {"gain_db": 0.3, "phase_deg": 2, "delay_s": 0.01 / band.bandwidth_hz}
        ),
        **hardware,
    ), rng


def energies_at_foci(sent, errors):
    """Over which the verdict's levels are, where a look's are over the intended one."""
    bins = 1029 if sent.problem.is_pulse else sent.problem.samples
    factors = 1 if errors is None else errors.at(np.fft.fftfreq(bins))[:, 0].numpy().T
    x, scene = np.fft.ifft(np.fft.fft(sent.x, bins) * factors), sent.evaluator.scene
    return [np.linalg.norm(definitions.arriving(scene, x, f.cell, bins)) ** 2 for f in scene.foci]


@given(scenes())
@settings(max_examples=12)
def test_no_sidelobe_of_a_simulated_echo_exceeds_the_verdict(drawn):
    (problem, rng), lags = drawn, np.r_[-5:6]
    scene, perfect = problem.scene, problem.replace(tolerances=None)
    x = nf.solve(perfect.replace(require=None), iterations=40).waveform.numpy().astype(complex)
    sent, errors = Transmission(Evaluator.of(problem), x).exact_paths, None
    if problem.tolerances:
        errors = drawn_errors(problem, 1)
        (verdict_db,) = figures_with_errors(sent, errors, ["sidelobes_db"])["sidelobes_db"]
    else:
        metrics = nf.measure(x, problem)
        verdict_db = metrics.get("physical", metrics)["focus_sidelobes_db"]
        assert metrics["requirements"]["sidelobes_db"]["reached"] >= verdict_db
    intended, arrived = energies_at_foci(sent, None), energies_at_foci(sent, errors)
    options = {"receive": "origin", "window": "none", "periods": 2, "drawn_array": errors and 0}
    quarter, highest_db = scene.band.range_per_sample_m / 4, -np.inf
    in_zone = problem.lag_weights.numpy()[np.abs(lags)] > 0
    for own, focus in enumerate(scene.foci):
        for shares in (rng.choice([0, 1], 4), rng.random(4)):  # a corner, and anywhere
            angle, elevation, range_m = focus.limits[:, 0] + shares[:3] * focus.extent
            point, speed = round(range_m / quarter), (2 * shares[3] - 1) * scene.max_speed_mps
            target = nf.Scatterer(angle, point * quarter, speed, elevation_deg=elevation)
            for look, profile in enumerate(
                nf.simulate(x, [target], problem, **options).profiles_db
            ):
                counted = lags[in_zone & ((lags != 0) | (look != own))]
                level_db = profile.take(point + 4 * counted, mode="wrap").max()
                highest_db = max(
                    highest_db, level_db + 10 * np.log10(intended[look] / arrived[own])
                )
    assert verdict_db - 8 < highest_db <= verdict_db + BETWEEN_DB


@pytest.mark.parametrize("name", ["far_echo", "two_codes", "moving_sonar"])
def test_a_design_for_an_ideal_echo_is_judged_on_the_real_one_and_one_for_that_holds(name):
    smaller = {"band.samples": 96, "lags": [[{"two_codes": 0}.get(name, 3), 6]]}
    smaller |= {} if name == "moving_sonar" else {"max_speed_mps": 150}
    asked = {"far_echo": -60, "two_codes": -46, "moving_sonar": -45}[name]
    problem = load(name, **smaller, require={"sidelobes_db": asked})
    weights, is_periodic = problem.lag_weights.numpy(), not problem.is_pulse
    undelayed = problem.replace(require=None)
    undelayed = varied(undelayed, foci=problem.foci and replace(problem.foci, delays=()))
    ideal = nf.solve(undelayed, iterations=200).waveform.numpy()
    signals = (
        ideal if name == "two_codes" else definitions.at_foci(problem.scene, ideal, is_periodic)
    )
    true_db = definitions.echo_peak_db(problem, ideal, weights, 9)
    assert true_db > definitions.peak_db(signals, weights, is_periodic, problem.doppler) + 3
    row = nf.measure(ideal, problem)["requirements"]["sidelobes_db"]
    assert row["reached"] == pytest.approx(true_db, abs=BETWEEN_DB) and not row["met"]
    result = nf.solve(problem, iterations=500)
    assert result.metrics["requirements_met"]
    assert definitions.echo_peak_db(problem, result.waveform.numpy(), weights, 9) <= asked


def test_errors_that_vanish_give_the_perfect_arrays_verdict():
    changes = {"max_speed_mps": 4000, "require": {"sidelobes_db": -40, "null_db": -35, "gain": 0.5}}
    perfect = load("four_limits", **changes, tolerances=None, lags=[[2, 6]]).replace(
        band=nf.Band(79e9, 4e9, 48)
    )
    result = nf.solve(perfect, iterations=100)
    rows = nf.measure(result.waveform, perfect.replace(tolerances={"phase_deg": 1e-4}))
    for key, row in result.metrics["requirements"].items():
        assert rows["requirements"][key]["reached"] == pytest.approx(row["reached"], abs=2e-3)


def test_met_means_that_the_share_of_arrays_meets_all_at_once():
    problem = load("four_limits", **{"band.samples": 48, "lags": [[2, 6]], "require": None})
    x = nf.solve(problem, iterations=60).waveform.numpy().astype(complex)
    spread = nf.measure(x, problem)["tolerances"]["figures"]
    each_alone = {key: spread[key]["reached"] for key in ("sidelobes_db", "null_db", "gain")}
    metrics = nf.measure(x, problem.replace(require=each_alone))
    figures = figures_with_errors(
        Transmission(Evaluator.of(problem), x), drawn_errors(problem, 300), [*each_alone]
    )
    passing = [figures[key] <= each_alone[key] for key in ("sidelobes_db", "null_db")]
    assert metrics["yield"] == np.mean(np.all(passing, 0) & (figures["gain"] >= each_alone["gain"]))
    assert all(row["yield"] >= 0.95 for row in metrics["requirements"].values())
    assert metrics["yield"] < 0.93 and not metrics["requirements_met"]


def test_each_problem_of_a_batch_is_judged_over_its_own_spots():
    base = load("stop_gain", require=None)
    scenes = [base.replace(target=[nf.Focus(a, 1, width_deg=8)]).scene for a in (-20, 30)]
    result = nf.solve(batch_of(base, scenes), iterations=10)
    for scene, x, metrics in zip(scenes, result.waveform, result.metrics, strict=True):
        alone = nf.measure(x, base.replace(target=scene.target))
        assert metrics["min_gain"] == alone["min_gain"] < 0.9 * metrics["centre_gain"]


def test_a_stop_band_does_not_inflate_the_gain():
    problem = load("stop_gain")
    result = nf.solve(problem, iterations=300)
    (true,) = definitions.in_spots(problem, result.waveform.numpy(), 9)["gain"]
    assert result.metrics["min_gain"] == pytest.approx(true, rel=1e-3) and 0.46 < true < 0.5


def test_a_repeating_codes_stop_band_is_judged_on_its_lines():
    x, problem = np.load(INPUTS / "lines.npy"), load("lines")
    assert nf.measure(x, problem)["stop_band_peak_db"] < -300
    assert nf.measure(x, problem.replace(correlation="aperiodic"))["stop_band_peak_db"] > 0


def test_a_zone_that_a_stop_band_excludes_is_told_beforehand_and_a_dark_focus_afterwards():
    require = {"stop_band_db": -25, "sidelobes_db": -45}
    with pytest.warns(nf.DesignWarning, match="conflict.*Start the zone at lag 2"):
        problem = load("dark_focus", require=require)
    with pytest.warns(nf.DesignWarning, match="0.2 m is left dark"):
        assert nf.solve(problem, iterations=500).metrics["min_gain"] < 0.2
    metrics = nf.solve(problem.replace(lags=[(2, 6)]), iterations=300).metrics
    assert metrics["requirements_met"] and metrics["min_gain"] > 0.95


@pytest.mark.parametrize(
    ("name", "changes", "absent"),
    [
        ("stop_gain", {}, "speed"),
        (
            "small",
            {
                "lags": [[1, 31]],
                "array.antennas": 1,
                "correlation": "aperiodic",
                "require": {"sidelobes_db": -90},
                "band.samples": 40,
            },
            "speed",
        ),
        ("far_echo", {"band.samples": 48, "max_speed_mps": 900, "lags": [[1, 12]]}, "more samples"),
        (
            "four_limits",
            {
                "band.samples": 32,
                "lags": [[2, 4]],
                "tolerances": {"failed": 0.02},
                "require": {"null_db": -35},
            },
            "calibrate",
        ),
    ],
)
def test_a_limit_that_is_relaxed_as_advised_is_met(name, changes, absent):
    problem = load(name, **changes)
    advice = advice_for(nf.solve(problem, iterations=300))
    eased = re.findall(r"require\.(\w+)=\S+ is not met.*?Relax it to (\S+),", advice)
    assert eased and absent not in advice
    require = problem.require | {key: float(limit) for key, limit in eased}
    assert nf.solve(problem.replace(require=require), iterations=300).metrics["requirements_met"]


def test_a_null_of_plane_waves_is_met_within_the_ranges_that_are_advised():
    advice = advice_for(nf.solve(load("far_null")))
    nearest_m = float(re.search(r"ranges_m: \[(\S+), 1e9\]", advice)[1])
    metrics = nf.solve(load("far_null", **{"nulls.0.ranges_m": [nearest_m, 1e9]})).metrics
    assert metrics["requirements_met"] and metrics["min_gain"] > 0.98


def test_the_floor_under_the_window_and_the_resolution_are_those_that_simulate_shows():
    problem = load("small", lags=[[3, 20]], require={"sidelobes_db": -45})
    result, step = nf.solve(problem, iterations=200), problem.scene.band.range_per_sample_m
    metrics, target = result.metrics, [nf.Scatterer(20, 0.2)]
    (found,) = nf.simulate(result, target, periods=2).metrics["targets"]
    assert found["floor_peak_db"] == pytest.approx(metrics["windowed_floor_db"], abs=0.5)
    profile = nf.simulate(result, target, window="none", periods=2).profiles_db[0]
    assert metrics["resolution_m"] == pytest.approx((profile > -3).sum() * step / 4, abs=step / 4)
    assert "at whole lags" in metrics["assumed"]


def test_the_skirt_of_a_wide_main_lobe_is_no_ghost():
    problem = load("small", lags=[[6, 20]], **{"array.antennas": 1})
    narrow_chirp = np.exp(0.25j * np.pi * (np.arange(64) - 32) ** 2 / 64)
    with pytest.warns(nf.DesignWarning) as caught:
        metrics = nf.measure(narrow_chirp, problem)
    said = " ".join(str(warning.message) for warning in caught)
    assert metrics["focus_outside_lag"] == 1 and "wider main lobe" in said and "ghost" not in said


def test_an_export_says_what_its_few_bits_lose(command):
    words = f"solve problem={INPUTS}/small.yaml problem.require.sidelobes_db=-75 plots=false"
    printed = command(f"{words} solver.iterations=200 export=[iq8,iq] out=run")
    (level,) = re.findall(r"(\w+) loses require.sidelobes_db=-75: .* it has (\S+) dB", printed)
    true = definitions.judged(load("small"), nf.read("run/waveform_iq8").value)
    assert level[0] == "waveform_iq8" and float(level[1]) == pytest.approx(
        true["sidelobes_db"], abs=0.01
    )
    with pytest.warns(nf.DesignWarning, match="full scale of 31 it has"):
        nf.export(nf.load_result("run"), "few.sigmf-meta", "sigmf_ci16", full_scale=31)


def test_an_export_of_chains_reads_back_with_its_shifters(command):
    problem = f"problem={INPUTS}/small.yaml problem.chains=4 problem.shifter_levels=16 plots=false"
    command(f"solve {problem} solver.iterations=30 export=[csv,iq,sigmf_cf32] out=run")
    x = np.load("run/waveform.npy")
    for name in ("waveform.csv", "waveform_iq", "waveform_cf32.sigmf-meta"):
        assert nf.read(f"run/{name}").value.shape == (4, 64)
        np.testing.assert_allclose(nf.read(f"run/{name}", shifters=True), x, atol=1e-4)
    assert "16 antennas through shifters.csv" in command(
        f"evaluate waveform=run/waveform_iq {problem}"
    )
    Path("run/shifters.csv").write_text(
        "antenna,chain,phase_deg,format_version\n0,0,0,1\n2,1,0,1\n"
    )
    assert "its antennas are not 0, 1, 2" in command(
        f"evaluate waveform=run/waveform.csv {problem}", 2
    )
