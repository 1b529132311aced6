"""A target is found only by its own echo, and every other peak is a ghost."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import nfunroll as nf
from nfunroll import plots
from nfunroll.simulation import echoes
from nfunroll.starts.textbook import legendre
from tests.simulation.test_simulation import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
FOUND = ("found_in", "found_range_m", "found_speed_mps", "found_angle_deg", "found_elevation_deg")
INPUTS = Path(__file__).parents[1] / "inputs"
STRONG = nf.Scatterer(20, 0.1234)


@pytest.fixture(scope="module")
def design():
    problem = problem_of(24, 64, foci=[(20, 0.1234)], match="foci", sidelobes_of="foci")
    return nf.solve(problem.replace(lags=[(0, 12)]), iterations=60)


@pytest.mark.parametrize("beside_m", [0, 0.005, 0.02, 0.3])
def test_a_weak_target_is_not_given_its_neighbours_peak(design, beside_m):
    weak = nf.Scatterer(20, 0.1234 + beside_m, level_db=-150)
    strong, weak = nf.simulate(design, [STRONG, weak], periods=4).metrics["targets"]
    assert strong["stands_clear"] and strong["hidden_by"] is None
    assert [weak[key] for key in FOUND] == [None] * 5 and not weak["stands_clear"]
    assert weak["hidden_by"] == 0 and weak["peak_db"] == weak["echo_db"] < -149


def test_noise_hides_a_target_and_the_text_says_so(command, design):
    nf.save_result(design, "design")
    targets = "targets=[{angle_deg:20,range_m:0.1234,level_db:-80}]"
    printed = command(f"simulate waveform=design {targets} noise_db=0 periods=2 plots=false")
    assert "HIDDEN by the noise" in printed and "ghost" not in printed


def test_a_target_at_another_speed_is_found_in_the_map(design):
    moving = nf.Scatterer(20, 0.1234, speed_mps=8, level_db=-15)
    found = nf.simulate(design, [STRONG, moving]).metrics["targets"][1]
    assert (found["found_in"], found["found_angle_deg"]) == ("map", None)
    assert found["found_speed_mps"] == pytest.approx(8, abs=0.1)
    assert found["peak_db"] == pytest.approx(-15, abs=0.5)


def test_one_code_at_even_shifts_has_ghosts_which_every_picture_shows():
    changes = {
        "array.antennas": 4,
        "band.samples": 252,
        "correlation": "periodic",
        "lags": [[0, 20]],
    }
    problem, step = nf.load_problem("codes", changes), 299_792_458 / 2e9
    x = np.array([np.roll(legendre(252)[0], 63 * k) for k in range(4)])
    seen = nf.simulate(x, [nf.Scatterer(10, 70 * step)], problem, periods=2)
    ghosts = seen.metrics["ghosts"]
    assert sorted(g["range_m"] / step for g in ghosts) == pytest.approx([7, 133, 196], abs=0.1)
    assert {ghost["source"] for ghost in ghosts} == {0}
    profile, by_speed = plots.range_profiles(seen).axes[0], plots.range_speed(seen).axes[0]
    for near, far in (
        profile.get_xlim(),
        by_speed.get_xlim(),
        plots.echo_image(seen).axes[0].get_ylim(),
    ):
        assert near < 7 * step and far > 196 * step
    zones = [
        sorted([p.get_x() / step, (p.get_x() + p.get_width()) / step]) for p in profile.patches
    ]
    assert [50, 70] in np.round(zones).tolist() and [70, 90] in np.round(zones).tolist()


@pytest.mark.parametrize("window", ["hann", "none"])
def test_a_clean_code_has_no_ghosts(window):
    problem = nf.load_problem("codes", {"array.antennas": 1, "correlation": "periodic"})
    chirp = np.exp(1j * np.pi * np.arange(64) ** 2 / 64)
    seen = nf.simulate(chirp, [nf.Scatterer(0, 3.07)], problem, window=window, periods=2)
    assert seen.metrics["ghosts"] == [] and seen.metrics["targets"][0]["found_angle_deg"] is None


def test_the_floor_of_a_look_at_nothing_is_not_listed_as_ghosts():
    foci = [{"angle_deg": angle, "range_m": 0.3} for angle in (-30, 20)]
    changes = {"array.antennas": 64, "band.samples": 256, "target.foci": foci, "nulls": []}
    problem = nf.load_problem("street", changes | {"lags": [[0, 24]], "require": {}})
    seen = nf.simulate(nf.solve(problem, iterations=60).waveform, [nf.Scatterer(20, 0.3)], problem)
    assert seen.metrics["targets"][0]["look"] == 1
    zone_ends_m = 0.3 + 24 * problem.scene.band.range_per_sample_m
    assert not [ghost for ghost in seen.metrics["ghosts"] if ghost["range_m"] < zone_ends_m]


def test_a_planar_scene_has_its_elevations(tmp_path):
    foci = [nf.Focus(-25, 0.05, 10), nf.Focus(20, 0.12, 25)]
    null = nf.Null((15, 25), (0.1, 1), (-20, -10))  # below the second focus
    band, grid = nf.Band(300e9, 20e9, 32), nf.Grid([-50, 50], [0.05, 1])
    scene = nf.Scene(nf.Array(8, rows=8), band, grid, foci, lags=[(0, 3)], nulls=[null])
    problem = nf.Problem.from_scene(
        scene, match="foci", sidelobes_of="foci", correlation="periodic"
    )
    result = nf.solve(problem, iterations=60)
    seen = nf.simulate(
        result,
        [nf.Scatterer(f.angle_deg, f.range_m, 0, 0, f.elevation_deg) for f in foci],
        periods=2,
    )
    for focus, found, axes in zip(
        foci, seen.metrics["targets"], plots.echo_image(seen).axes, strict=False
    ):
        assert (found["found_angle_deg"], found["found_elevation_deg"]) == pytest.approx(
            focus.cell[:2], abs=0.15
        )
        row = seen.image_by_elevation_db[focus.elevation_deg][seen.image.ranges_m == focus.range_m][
            0
        ]
        assert row.max() > -1 and seen.image.angles_deg[row.argmax()] == pytest.approx(
            focus.angle_deg, abs=0.5
        )
        assert axes.get_title() == f"Echoes at {focus.elevation_deg:g}° elevation"
    nf.save_simulation(seen, tmp_path)
    with np.load(tmp_path / "simulation.npz") as saved:
        assert saved["image_elevations_deg"].tolist() == [10, 25]
    panels = plots.range_angle(result.waveform, problem).axes
    with_null = {a.get_title() for a in panels if "nulls" in a.get_legend_handles_labels()[1]}
    assert with_null == {"At 0.12 m", "At 0.316 m", "At -15° elevation"}


def test_a_far_target_takes_no_more_memory_than_is_estimated(monkeypatch):
    estimates, problem = [], problem_of(2, 32, "aperiodic", foci=[(20, 200)])
    monkeypatch.setattr(
        "nfunroll.simulation.dwell.require_memory", lambda _, size, *__: estimates.append(size)
    )
    chirp = np.tile(np.exp(1j * np.pi * np.arange(32) ** 2 / 32), (2, 1))
    tracemalloc.start()
    try:
        seen = nf.simulate(chirp, [nf.Scatterer(20, 200)], problem, periods=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert seen.metrics["targets"][0]["found_range_m"] == pytest.approx(200, abs=1e-3)
    assert peak < estimates[0] < 2e8


@pytest.mark.parametrize("noise_db", [None, -20])
def test_far_echoes_are_worked_out_in_short_gates_with_the_same_findings(monkeypatch, noise_db):
    problem = problem_of(4, 32, "aperiodic", foci=[(20, 3)])
    x = np.exp(2j * np.pi * np.random.default_rng(0).random((4, 32)))
    far = 4000 * problem.scene.band.range_per_sample_m
    targets = [nf.Scatterer(8, far, 12), nf.Scatterer(-5, 0.97 * far, -4, -6)]
    windows, steering = set(), echoes.Channel.steering

    def noted(channel, *arguments):
        windows.add(channel.band.samples)
        return steering(channel, *arguments)

    monkeypatch.setattr(echoes.Channel, "steering", noted)
    gated = nf.simulate(x, targets, problem, periods=4, noise_db=noise_db)
    assert (max(windows) < 2000) == (noise_db is None)  # only noise fills the whole window
    monkeypatch.setattr(echoes, "_WORTH_A_GATE", np.inf)
    whole = nf.simulate(x, targets, problem, periods=4, noise_db=noise_db)
    np.testing.assert_allclose(gated.received, whole.received, atol=0.01)
    for name in ("profiles_db", "range_speed_db"):
        sizes = [10 ** (getattr(seen, name) / 20) for seen in (gated, whole)]
        np.testing.assert_allclose(*sizes, atol=1e-3 * sizes[1].max())
    np.testing.assert_allclose(*(10 ** (s.image.levels_db / 20) for s in (gated, whole)), atol=0.02)
    for ours, theirs in zip(gated.metrics["targets"], whole.metrics["targets"], strict=True):
        for key in ("found_range_m", "found_speed_mps", "echo_db"):
            assert ours[key] == pytest.approx(theirs[key], abs=0.01) and ours[key] is not None


@pytest.mark.parametrize(("window", "rate"), [("hann", 1e-2), ("none", 1e-2), ("blackman", 1e-3)])
def test_noise_alone_crosses_the_threshold_at_the_rate_of_false_alarms(window, rate):
    problem, x = problem_of(1, 4096), np.exp(2j * np.pi * np.random.default_rng(0).random(4096))
    options = {"window": window, "noise_db": 0, "periods": 2, "false_alarm": rate}
    nothing = [nf.Scatterer(20, 0.1, level_db=-200)]
    each = [
        nf.simulate(x, nothing, problem, seed=k, **options) for k in range(round(0.012 / rate) + 2)
    ]
    crossed = np.mean([seen.profiles_db > seen.thresholds_db for seen in each])
    assert crossed == pytest.approx(rate, rel=0.3)
    assert each[0].metrics["detections"] and not any(
        s.metrics["targets"][0]["found_in"] for s in each
    )


@pytest.mark.parametrize(("snr_db", "found"), [(-6, 0), (22, 10)])
def test_a_target_is_found_only_where_the_detector_has_it(snr_db, found):
    problem, x = problem_of(1, 256), np.exp(1j * np.pi * np.arange(256) ** 2 / 256)
    options = {"noise_db": 10 * np.log10(256 / 1.5) - snr_db, "periods": 4}
    each = [nf.simulate(x, [nf.Scatterer(20, 1)], problem, seed=k, **options) for k in range(10)]
    assert sum(bool(seen.metrics["targets"][0]["found_in"]) for seen in each) == found


def test_a_target_in_the_zone_stands_clear_of_the_zones_own_floor_and_is_in_the_picture():
    result = nf.solve(nf.load_problem("sonar"), iterations=300)
    seen = nf.simulate(
        result, [nf.Scatterer(20, 1), nf.Scatterer(20, 1.2, level_db=-25)], periods=2
    )
    weak = seen.metrics["targets"][1]
    assert weak["stands_clear"] and weak["peak_db"] > weak["floor_peak_db"] + 14
    faint = nf.simulate(
        result, [nf.Scatterer(20, 1), nf.Scatterer(20, 9, level_db=-125)], periods=2
    )
    found = faint.metrics["targets"][1]
    assert (
        found["found_in"] and plots.range_profiles(faint).axes[0].get_ylim()[0] < found["peak_db"]
    )


def test_a_moving_sonar_target_is_not_its_own_ghost_and_gets_one_advice():
    problem = nf.load_problem(INPUTS / "moving_sonar.yaml", {"array.antennas": 4, "require": None})
    x = nf.solve(problem, iterations=60).waveform
    with pytest.warns(nf.DesignWarning) as caught:
        seen = nf.simulate(x, [nf.Scatterer(20, 12, 2.5)], problem, periods=2)
    (said,) = [str(warning.message) for warning in caught]
    assert "ambiguous, and it is faster" in said and "no interval_s makes both" in said
    assert seen.metrics["targets"][0]["found_range_m"] == pytest.approx(12, abs=0.1)
    assert not [ghost for ghost in seen.metrics["ghosts"] if abs(ghost["range_m"] - 12) < 0.15]
