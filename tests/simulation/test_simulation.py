"""Echoes against a literal sum over paths, and against closed forms."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import nfunroll as nf
from nfunroll import plots
from tests.dense import unimodular

pytestmark = pytest.mark.filterwarnings("ignore:The focus")
LIGHT = 299_792_458.0
BARKER = [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]


def problem_of(m=6, n=32, correlation="periodic", foci=((20, 0.1),), **options):
    band, grid = nf.Band(140e9, 14e9, n), nf.Grid(nf.spaced(-60, 60, 41), [0.05, 0.3])
    scene = nf.Scene(nf.Array(m), band, grid, [nf.Focus(*focus) for focus in foci], lags=[(0, 2)])
    return nf.Problem.from_scene(scene, correlation=correlation, **options)


def literal_echo(problem, x, scatterers, times):
    """Sample by sample and path by path, with the scatterer where it is at each instant."""
    band, (antennas, samples) = problem.scene.band, x.shape
    positions, cycles = problem.scene.positions_m.numpy(), np.fft.fftfreq(samples)

    def sent(antenna, at):
        lags = at - np.arange(samples)
        if problem.correlation == "aperiodic":
            return np.sinc(lags) @ x[antenna]
        return np.exp(2j * np.pi * np.outer(lags, cycles)).mean(1) @ x[antenna]

    received = np.zeros((antennas, len(times)), complex)
    for one in scatterers:
        angle = np.radians(one.angle_deg)
        for index, time in enumerate(times):
            distance = one.range_m + one.speed_mps * time / band.bandwidth_hz
            legs = np.linalg.norm(
                positions - distance * np.array([np.sin(angle), 0, np.cos(angle)]), axis=1
            )
            for m, k in np.ndindex(antennas, antennas):
                delay = (legs[m] + legs[k]) / LIGHT
                turn = np.exp(-2j * np.pi * band.carrier_hz * delay)
                received[k, index] += (
                    10 ** (one.level_db / 20) * turn * sent(m, time - delay * band.bandwidth_hz)
                )
    return received / np.sqrt(antennas)


@pytest.mark.parametrize("correlation", ["periodic", "aperiodic"])
def test_the_received_samples_are_the_sum_over_all_paths(correlation, tolerance=1.5e-3):
    problem, x = problem_of(4, 16, correlation), unimodular((4, 16))
    scatterers = [nf.Scatterer(35, 0.031, 900), nf.Scatterer(-10, 0.12, -400, -6)]
    received = nf.simulate(x, scatterers, problem, periods=2).received[:, :30]
    expected = literal_echo(problem, x, scatterers, np.arange(received.shape[1]))
    assert np.abs(received - expected).max() < tolerance * np.abs(expected).max()
    at_rest = literal_echo(
        problem, x, [nf.Scatterer(35, 0.031), nf.Scatterer(-10, 0.12, 0, -6)], np.arange(16)
    )
    assert np.abs(received[:, :16] - at_rest).max() > 2 * tolerance * np.abs(expected).max()


def test_a_moving_target_stretches_its_echo_about_the_middle():
    band, x = nf.Band(30e3, 20e3, 64, 1500), unimodular((1, 64))
    problem = nf.Problem.from_scene(nf.Scene(nf.Array(1), band, nf.Grid([0], [1]), [0]), gamma=0)
    with pytest.warns(nf.DesignWarning):
        received = nf.simulate(x, [nf.Scatterer(0, 0.75, 12)], problem, periods=2).received[0]
    times, stretch = np.arange(110), 2 * 12 / 1500  # the echo is 20 samples late
    sent_at = times - 20 - stretch * (times - 20 - 31.5)
    expected = (
        np.sinc(sent_at[:, None] - np.arange(64)) @ x[0] * np.exp(-3j * np.pi * stretch * times)
    )
    np.testing.assert_allclose(received[:110], expected, atol=2e-3)


@pytest.mark.parametrize("correlation", ["periodic", "aperiodic"])
@pytest.mark.parametrize("receive", ["array", "origin", 3])
@pytest.mark.parametrize("speed", [-23.0, 8.5])
def test_range_speed_and_level_are_found(correlation, receive, speed):
    problem = problem_of(24, 64, correlation, [(20, 0.1234)], match="foci", sidelobes_of="foci")
    result = nf.solve(problem, iterations=30)
    seen = nf.simulate(result, [nf.Scatterer(20, 0.1234, speed, -7)], receive=receive, periods=16)
    (found,) = seen.metrics["targets"]
    assert found["found_range_m"] == pytest.approx(0.1234, abs=1e-4) and found["stands_clear"]
    assert found["found_speed_mps"] == pytest.approx(speed, abs=0.1)
    assert found["peak_db"] == pytest.approx(-7, abs=0.02)
    assert seen.ranges_m[seen.profiles_db[0].argmax()] == pytest.approx(
        0.1234, abs=LIGHT / 14e9 / 16
    )
    assert receive != "array" or found["found_angle_deg"] == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize(("receive", "receivers"), [("array", 8), ("origin", 1)])
@pytest.mark.parametrize(("window", "loss_db"), [("none", 0), ("hann", 1.76)])
def test_the_processing_gain_over_noise(receive, receivers, window, loss_db):
    """N samples, R receivers, and M times even illumination from a perfect focus."""
    problem = problem_of(8, 2048, foci=[(0, 50)])
    x = np.tile(np.exp(1j * np.pi * np.arange(2048) ** 2 / 2048), (8, 1))
    options = {
        "looks": [nf.Focus(0, 10)],
        "noise_db": 20,
        "receive": receive,
        "window": window,
        "periods": 2,
    }
    first, again, other = (
        nf.simulate(x, [nf.Scatterer(0, 10, 0, -200)], problem, seed=s, **options)
        for s in (1, 1, 2)
    )
    noise_db = 10 * np.log10(np.mean(10 ** (first.profiles_db / 10)))
    assert noise_db == pytest.approx(20 - 10 * np.log10(2048 * receivers * 8) + loss_db, abs=0.35)
    assert np.array_equal(first.received, again.received) and not np.array_equal(
        first.received, other.received
    )


def test_a_range_and_a_speed_that_wrap_are_warned_of_and_found_there():
    problem, x = problem_of(1), np.exp(1j * np.pi * np.arange(32) ** 2 / 32)
    span, fastest = 32 * LIGHT / 28e9, LIGHT / 140e9 / 4 / (4375 * 32 / 14e9)
    with pytest.warns(nf.DesignWarning) as caught:
        seen = nf.simulate(x, [nf.Scatterer(20, 0.5, 70)], problem, interval_s=1e-5, periods=8)
    (found,), said = seen.metrics["targets"], " ".join(str(w.message) for w in caught)
    assert (
        f"range wraps to {0.5 - span:.3g} m" in said
        and f"speed wraps to {70 - 2 * fastest:.3g}" in said
    )
    assert found["found_range_m"] == pytest.approx(0.5 - span, abs=1e-3)
    assert found["found_speed_mps"] == pytest.approx(70 - 2 * fastest, abs=1)


def test_a_mismatched_filter_is_the_least_squares_one_and_keeps_its_cap():
    found = nf.mismatched_filter(BARKER, 39)
    output = np.correlate(BARKER, found.taps, "full")
    assert 20 * np.log10(np.sort(np.abs(output))[-2] / np.abs(output).max()) == pytest.approx(
        -38.47, abs=0.005
    )
    assert -10 * np.log10(np.abs(output).max() ** 2 / 13) == pytest.approx(0.204, abs=5e-4)
    capped = nf.mismatched_filter(BARKER, 39, max_loss_db=0.1)
    assert 0.099 < capped.loss_db <= 0.1 and -38 < capped.peak_sidelobe_db < -25
    assert nf.mismatched_filter(BARKER, 39, max_loss_db=0).peak_sidelobe_db == pytest.approx(
        -22.28, abs=0.01
    )


@pytest.mark.parametrize("correlation", ["periodic", "aperiodic"])
def test_a_mismatched_filter_clears_a_zone_of_complex_samples_and_of_an_echo(correlation):
    code = unimodular((1, 64))
    found = nf.mismatched_filter(code, lags=[(1, 20)], correlation=correlation)
    assert found.peak_sidelobe_db < -150 and 0 < found.loss_db < 6
    problem = nf.load_problem(
        "codes", {"array.antennas": 1, "lags": [[1, 20]], "correlation": correlation}
    )
    target = [nf.Scatterer(0, 30 * LIGHT / 2e9)]
    matched, mismatched = (
        nf.simulate(code, target, problem, filter=kind, window="none", periods=2)
        for kind in ("matched", "mismatched")
    )
    on_lags = 4 * np.arange(31, 51)
    assert (
        mismatched.profiles_db[0, on_lags].max() < -100
        and matched.profiles_db[0, on_lags].max() > -25
    )


@pytest.mark.draws
def test_the_command_with_anyones_waveform_and_a_mismatched_filter(command):
    np.savetxt("barker.txt", BARKER)
    problem = "problem=codes problem.array.antennas=1 problem.band.samples=13"
    printed = command(
        f"simulate waveform=barker.txt {problem} targets=[{{angle_deg:0,range_m:3}}] filter=mismatched taps=39 out=run"
    )
    assert "loss of 0.204 dB, sidelobes -38.47 dB" in printed
    with np.load("run/filter.npz") as saved:
        assert saved["taps"].shape == (1, 39)
        assert saved["loss_db"] == pytest.approx([0.204], abs=5e-4)
    np.testing.assert_array_equal(nf.read("run"), [BARKER])
    assert {path.stem for path in Path("run").glob("*.png")} == {
        "range_profiles",
        "range_speed",
        "echo_image",
    }
    assert "overwrite=true" in command("simulate config=run/config.yaml out=run", 2)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "cars.csv",
            "name,level_db,speed (km/h),range [cm],angle_deg,lane\ncar,-3,36,12,20,2\nbus,0,0,30,-5,7\n",
        ),
        (
            "units.csv",
            "angle_deg,range_m,speed_mps,level_db\ndeg,m,-,dB\n20,0.12,10,-3\n-5,0.3,0,0\n",
        ),
        ("cars.txt", "20 0.12 10 -3\n-5 0.3 0 0\n"),
        (
            "cars.yaml",
            "- {angle_deg: 20, range_m: 0.12, speed_mps: 10, level_db: -3}\n- {angle_deg: -5, range_m: 0.3}",
        ),
    ],
)
def test_targets_from_a_file(command, name, text):
    nf.save_result(nf.solve(problem_of(), iterations=1), "design")
    Path(name).write_text(text)
    command(f"simulate waveform=design targets={name} periods=2 plots=false out=run")
    targets = json.loads(Path("run/metrics.json").read_text())["targets"]
    rows = [
        [target[key] for key in ("angle_deg", "range_m", "speed_mps", "level_db")]
        for target in targets
    ]
    np.testing.assert_allclose(rows, [[20, 0.12, 10, -3], [-5, 0.3, 0, 0]])
    with np.load("run/simulation.npz") as saved:
        assert saved["profiles_db"].shape == (1, len(saved["ranges_m"]))


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("targets=null", "name a waveform and its targets"),
        ("targets=[]", "targets is empty"),
        ("targets=[{angle_deg:3}]", "needs the key 'range_m'"),
        ("targets=[{angle_deg:3,range_m:1,speed:2}]", "Did you mean 'speed_mps'"),
        ("targets=[{angle_deg:3,range_m:-1}]", "range_m must be above 0"),
        ("targets=[{angle_deg:3,range_m:1,speed_mps:-9}] interval_s=1", "would reach the array"),
        ("targets=feet.csv", "unit of its column 'range_ft'"),
        ("targets=none.yaml", "does not exist"),
        ("waveform=x.npy", "is not a result.*problem="),
        ("waveform=x.npy problem=focus", r"but the problem is \(16, 64\)"),
        ("problem.correlation=periodic", "needs a problem to change"),
        ("receive=6", "from 0 to 5"),
        ("window=hanning", "window must be"),
        ("false_alarm=1", "false_alarm is a chance"),
        ("taps=9", "belong to filter=mismatched"),
        ("filter=mismatched taps=9", "one period's taps, 32"),
        ("interval_s=1e-12", "no shorter than the waveform"),
        ("out=design overwrite=true", "holds the results of `nfunroll solve`"),
    ],
)
def test_bad_input_is_named(command, words, text):
    nf.save_result(nf.solve(problem_of(), iterations=1), "design")
    np.save("x.npy", unimodular((6, 32)))
    Path("feet.csv").write_text("angle,range_ft\n1,2\n3,5\n")
    printed = command(f"simulate waveform=design targets=[{{angle_deg:3,range_m:0.1}}] {words}", 2)
    assert re.search(text, printed) and not Path("outputs").exists()


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_pictures_are_in_metres_and_show_a_focus_as_a_spot():
    problem = problem_of(64, 32, foci=[(20, 0.1)], match="foci", max_speed_mps=30)
    x = nf.solve(problem, iterations=10).waveform
    axes = plots.ambiguity(x, problem).axes[0]
    assert axes.get_ylabel() == "speed away (m/s)" and 80 < max(axes.get_ylim()) < 100
    assert plots.correlations(x, problem).axes[0].get_xlabel() == "range offset (m)"
    angles, ranges, gain, _ = plots.beams.mean_map(x.numpy(), problem)
    rows, columns = np.nonzero(gain > gain.max() / 2)
    assert (
        0.06 < ranges[rows].min() < 0.09
        and 0.11 < ranges[rows].max() < 0.2
        and np.ptp(angles[columns]) < 5
    )


def test_the_worked_example_in_a_tiny_form(command):
    page = (Path(__file__).parents[2] / "docs" / "design.md").read_text("utf-8")
    Path("parking.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    tiny = [
        "problem.array.antennas=32",
        "problem.band.samples=256",
        "problem.lags=[[2,46]]",
        "problem.nulls.0.angles_deg=[36,38]",
        "problem.tolerances.gain_db=0.1",
        "problem.tolerances.phase_deg=0.5",
    ]
    lines = re.findall(r"^    nfunroll (.*)", page.replace("\\\n", " "), re.M)
    for words in map(shlex.split, lines):
        changes = [*tiny, "solver.iterations=300"] * (words[0] == "solve")
        printed = command([*words, *changes, "plots=false"])
    assert len(lines) == 3 and "NOT MET" not in printed
    targets = json.loads(Path("outputs/echoes/metrics.json").read_text())["targets"]
    assert [target["stands_clear"] for target in targets] == [True, True]
    assert nf.read("outputs/transmit/waveform_ci16.sigmf-meta").value.shape == (32, 256)
