"""Verdicts and detections for targets that are fast, far, or beside a strong one."""

import warnings

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import nfunroll as nf
from experiments.reference import definitions
from nfunroll import plots
from nfunroll._support.progress import Progress
from nfunroll.terms.signals import Signals
from nfunroll.terms.surface import Echoes, Surface, SurfaceOverDelays
from tests.dense import unimodular
from tests.metrics.test_echoes import BETWEEN_DB, INPUTS, load

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
SMALL_PMCW = {"array.antennas": 2, "band.samples": 64, "lags": [[0, 4]], "max_speed_mps": 240}


@st.composite
def scenes(draw):
    """A design with a short zone, and a strong target anywhere that its verdict covers."""

    def one_of(*options):
        return draw(st.sampled_from(options))

    rng, samples, finer = np.random.default_rng(draw(st.integers(0, 9999))), 64, one_of(1, 1, 2)
    carrier_hz, wave_mps = one_of((77e9, 299_792_458), (40e3, 343))
    band = nf.Band(carrier_hz, carrier_hz / 10, finer * samples, wave_mps, finer * carrier_hz / 10)
    correlation, whose = one_of("periodic", "aperiodic"), one_of("foci", "antennas")
    last_lag, cycles = finer * one_of(7, 10), one_of(0, 0.03, 0.3, 0.7, 2)
    quarter_m = band.range_per_sample_m / 4
    range_m = quarter_m * rng.integers(4 * last_lag + 8, 4 * (band.samples - last_lag) - 8)
    options = {"match": "foci"} if whose == "foci" else {"gamma": 0}
    if (correlation, whose) == ("periodic", "antennas"):
        options["max_range_m"] = range_m
    scene = nf.Scene(
        nf.Array(4 if whose == "foci" else 1),
        band,
        nf.Grid([0], [1]),
        [nf.Focus(15, range_m)],
        lags=[(1 if finer == 1 else 6, last_lag)],
        max_speed_mps=cycles * band.speed_per_cycle_mps,
    )
    problem = nf.Problem.from_scene(scene, correlation=correlation, sidelobes_of=whose, **options)
    fastest = min(scene.max_speed_mps, 2.9e5)  # that a simulation takes
    strong = nf.Scatterer(15, range_m, one_of(-1, 1, rng.uniform(-1, 1)) * fastest)
    return problem, strong, one_of(-1, 1) * rng.uniform(3.5 * finer, last_lag - 1)


@given(scenes())
@settings(max_examples=16)
def test_a_simulation_shows_no_more_than_the_verdict_and_finds_a_target_above_it(drawn):
    problem, strong, beside = drawn
    x = nf.solve(problem, iterations=80).waveform
    metrics, step_m = nf.measure(x, problem), problem.scene.band.range_per_sample_m
    verdict_db, options = metrics["peak_weighted_over_main_lobe_db"], {"periods": 2}
    options["interval_s"] = problem.samples / problem.scene.band.rate_hz

    alone = nf.simulate(x, [strong], problem, receive="origin", window="none", **options)
    point, zone = round(4 * strong.range_m / step_m), np.flatnonzero(problem.lag_weights)
    profile = alone.profiles_db[0]
    assert profile[point + 4 * np.r_[zone, -zone]].max() - profile[point] <= verdict_db + BETWEEN_DB
    assert -profile[point] <= metrics["doppler_loss_db"] + 0.3

    if (weak_db := verdict_db + 10) < 0:  # or nothing is promised
        weak_m = strong.range_m + beside * step_m
        weak = nf.Scatterer(15, weak_m, strong.speed_mps, max(weak_db, -80))
        seen = nf.simulate(x, [strong, weak], problem, **options).metrics
        assert [target["found_in"] for target in seen["targets"]] == ["profile", "profile"]
        detected_m = sorted(detection["range_m"] for detection in seen["detections"])
        reach_m = (1 + problem.doppler) * problem.oversampling * step_m
        assert detected_m == pytest.approx(sorted([strong.range_m, weak_m]), abs=reach_m)


def test_a_main_lobe_that_vanishes_is_warned_of_and_fails_the_verdict():
    with pytest.warns(nf.DesignWarning, match="1.87 cycles.*vanishes.*at most 17 samples"):
        problem = load("air_doppler")
    metrics = nf.solve(problem, iterations=60).metrics
    assert metrics["doppler_loss_db"] > 40 and not metrics["requirements"]["sidelobes_db"]["met"]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The Doppler shift")
        load("air_doppler", **{"band.samples": 17})


def test_a_design_keeps_its_sidelobes_under_the_moving_main_lobe():
    problem = load("air_doppler", max_speed_mps=0.17, require={"sidelobes_db": -27})
    result = nf.solve(problem, iterations=300)
    true_db = definitions.echo_peak_db(
        problem, result.waveform.numpy(), problem.lag_weights.numpy(), 41
    )
    assert result.metrics["focus_sidelobes_db"] == pytest.approx(true_db, abs=BETWEEN_DB)
    assert true_db <= -27
    of_constant_modulus_db = -20 * np.log10(np.sinc(problem.doppler))
    assert result.metrics["doppler_loss_db"] == pytest.approx(of_constant_modulus_db, abs=0.3)


def highest_outside_db(problem, x, finer=16):
    (signal,) = definitions.at_foci(problem.scene, np.asarray(x, complex), periodic=True)
    lags = np.arange(finer * problem.samples // 2) / finer
    tones = np.exp(2j * np.pi * np.outer(lags, np.fft.fftfreq(problem.samples)))
    lobes = np.abs(tones @ np.abs(np.fft.fft(signal)) ** 2)
    first_minimum = lags[np.argmax(np.diff(lobes) > 0)]
    return 20 * np.log10(
        lobes[((lags >= first_minimum) & (lags < 8)) | (lags > 30)].max() / lobes[0]
    )


def test_the_lags_between_the_main_lobe_and_the_zone_are_outside_it():
    problem = load("outside")
    x = nf.solve(problem.replace(require=None), iterations=1).waveform  # a chirp, as its start is
    assert highest_outside_db(problem, x) > -16
    assert nf.measure(x, problem)["focus_outside_db"] == pytest.approx(
        highest_outside_db(problem, x), abs=0.1
    )
    result = nf.solve(problem, iterations=600)
    assert result.metrics["requirements_met"]
    assert highest_outside_db(problem, result.waveform) <= -25


def test_a_repeating_code_says_which_ranges_it_covers_and_covers_those_that_are_asked():
    near = load("far_target", **SMALL_PMCW, require={"sidelobes_db": -42})
    x = nf.solve(near, iterations=300).waveform.numpy()
    with pytest.warns(nf.DesignWarning, match="covers targets up to 2.4 m.*Set max_range_m"):
        metrics = nf.measure(x, near)
    assert metrics["requirements_met"] and "up to 2.4 m" in metrics["assumed"]
    anywhere, weights = near.replace(max_range_m=38.4), near.lag_weights.numpy()
    true_db = definitions.echo_peak_db(anywhere, x, weights, 3)
    assert metrics["sidelobes_at_any_range_db"] == pytest.approx(true_db, abs=BETWEEN_DB)
    assert true_db > -40 and not nf.measure(x, anywhere)["requirements_met"]
    far = nf.solve(anywhere, iterations=400)
    assert far.metrics["requirements_met"] and "at any range" in far.metrics["assumed"]
    assert definitions.echo_peak_db(anywhere, far.waveform.numpy(), weights, 3) <= -42


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [("far_target", {"correlation": "aperiodic"}, "A pulse"), ("outside", {}, "Each focus")],
)
def test_a_farthest_range_that_has_no_use_is_refused(name, changes, reason):
    with pytest.raises(nf.InputError, match=f"max_range_m is for.*{reason}"):
        load(name, max_range_m=10, **changes)


@pytest.mark.parametrize("delays", [np.arange(20) / 3, 3.0 * np.arange(12), np.arange(38.0)])
def test_running_sums_give_the_surface_at_every_delay(delays):
    band = {"carrier_hz": 30e3, "bandwidth_hz": 15e3, "samples": 37, "wave_speed_mps": 1500}
    changes = {"band": band, "max_speed_mps": 2, "require": None}
    problem = nf.load_problem(INPUTS / "far_target.yaml", changes, precision="complex128")
    echoes = Echoes(np.array([-0.2, 0.1, 0.2]), torch.tensor(delays)[None, :, None], error=1e-9)
    x, lags = torch.tensor(unimodular((2, 4, 37))), [0, 1, 2, 36]
    plain = Surface(problem, Signals(problem), lags, echoes)(x)
    summed = SurfaceOverDelays(problem, lags, echoes)(x)
    torch.testing.assert_close(summed.values, plain.values)
    torch.testing.assert_close(summed.back(plain.values), plain.back(plain.values))


@pytest.mark.parametrize("correlation", ["periodic", "aperiodic"])
def test_a_spectral_mask_reaches_beyond_the_bandwidth(correlation):
    require = {"sidelobes_db": -35, "stop_band_peak_db": -30, "out_of_band_peak_db": -18}
    problem = load("mask", correlation=correlation, require=require, **{"array.antennas": 2})
    result, bins = nf.solve(problem, iterations=300), 256 * (32 if problem.is_pulse else 1)
    density = (np.abs(np.fft.fft(result.waveform.numpy(), bins)) ** 2).mean(0)
    offsets_ghz = np.abs(8 * np.fft.fftfreq(bins))
    levels_db = 10 * np.log10(density / density[offsets_ghz <= 2].mean())
    assert result.metrics["requirements_met"]
    assert result.metrics["out_of_band_peak_db"] == pytest.approx(
        levels_db[offsets_ghz > 2].max(), abs=0.3
    )
    assert levels_db[(offsets_ghz >= 2.6) & (offsets_ghz <= 3.9)].max() <= -30
    with pytest.raises(nf.InputError, match="outside the band that is sampled"):
        problem.replace(stop_bands_hz=[(145e9, 146e9)])


def test_a_penalty_keeps_a_name_that_a_later_requirement_took():
    penalty = nf.Penalty(lambda x: x.real.mean((1, 2)), name="out_of_band_peak_db")
    problem = load("mask").replace(penalties=[penalty])
    assert nf.measure(np.ones((8, 256)), problem)["out_of_band_peak_db"] == 1
    with pytest.raises(nf.InputError, match="Rename the penalty"):
        problem.replace(require={"out_of_band_peak_db": -20})


def test_a_weak_target_in_a_far_echos_short_zone_is_found_and_clear():
    result = nf.solve(load("far_target", max_speed_mps=None), iterations=150)
    targets = [nf.Scatterer(0, 60), nf.Scatterer(0, 62.4, level_db=-25)]
    seen = nf.simulate(result, targets, periods=2)
    assert all(target["stands_clear"] for target in seen.metrics["targets"])
    assert [found["range_m"] for found in seen.metrics["detections"]] == pytest.approx(
        [60, 62.4], abs=0.1
    )
    assert np.interp(62.4, seen.ranges_m, seen.thresholds_db[0]) < -40
    axes = plots.range_profiles(seen).axes[0]
    (threshold,) = [line.get_ydata() for line in axes.lines if "threshold" in line.get_label()]
    assert axes.get_ylim()[0] <= threshold.min() and threshold.max() <= axes.get_ylim()[1]


def test_noise_alone_measures_the_rate_of_false_alarms(command):
    np.save("code.npy", unimodular((4, 256)))
    words = (
        f"simulate waveform=code.npy problem={INPUTS}/far_target.yaml targets=[] false_alarm=0.01"
    )
    printed = command(f"{words} noise_db=0 periods=64 out=noise")
    measured = float(printed.partition("false alarms  in ")[2].split()[0])
    assert measured == pytest.approx(0.01, rel=0.26)
    assert "or give noise_db" in command(words, 2)


def test_a_pulse_that_outlasts_its_echos_delay_is_warned_of():
    with pytest.warns(nf.DesignWarning, match="still being sent.*up to 2.4 m.*at most 53 samples"):
        problem = nf.load_problem("sonar")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The pulse")
        problem.replace(band=nf.Band(200e3, 40e3, 53, 1500))
        problem.replace(receivers=nf.Receivers(4, offset_m=0.2))
        problem.replace(correlation="periodic")


def test_the_colour_scale_reaches_a_required_null():
    problem = load("four_limits", tolerances=None, require={"null_db": -55})
    mesh = (
        plots.range_angle(unimodular((problem.antennas, problem.samples)), problem)
        .axes[0]
        .collections[0]
    )
    bottom, top = mesh.get_clim()
    assert bottom <= max(top - 55, mesh.get_array().min())


def test_progress_never_passes_its_total(capsys):
    Progress("solving", 982, shown=True).update(1150)
    assert "1150 of 1964" in capsys.readouterr().err
