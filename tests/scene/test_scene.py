"""Physics: the steering models against their formulas, and what targets mean."""

import warnings

import numpy as np
import pytest

import nfunroll as nf

C = 299_792_458.0
BAND = nf.Band(300e9, 30e9, 5)
GRID = nf.Grid([-40, 0, 25], [0.02, 0.3, 50.0])

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")


def problem_of(scene, precision="complex128"):
    return nf.Problem.from_scene(scene, precision=precision)


@pytest.mark.parametrize("wideband", [False, True])
@pytest.mark.parametrize("model", ["fresnel", "spherical", "far"])
@pytest.mark.parametrize(("precision", "error"), [("complex128", 1e-10), ("complex64", 1e-7)])
def test_steering_follows_its_formula(model, wideband, precision, error):
    z = (np.arange(12) - (model != "fresnel") * 5.5) * C / (2 * 315e9)
    s, r = (
        np.sin(np.radians(GRID.angles_deg)).repeat(3)[:, None],
        np.tile(GRID.ranges_m, 3)[:, None],
    )
    path = {
        "fresnel": z * s - z**2 * (1 - s**2) / (2 * r),
        "spherical": r - np.sqrt(r**2 + z**2 - 2 * r * z * s),
        "far": z * s,
    }[model]
    f = (300e9 + np.fft.fftfreq(5) * 30e9)[:, None, None] if wideband else 300e9
    scene = nf.Scene(nf.Array(12), BAND, GRID, np.ones(9), steering=model, wideband=wideband)
    expected = np.exp(2j * np.pi * f / C * path) / np.sqrt(12)
    np.testing.assert_allclose(problem_of(scene, precision).steering, expected, atol=error, rtol=0)


def test_any_positions_use_the_euclidean_distance():
    positions = np.random.default_rng(0).uniform(-0.01, 0.01, (6, 3))
    scene = nf.Scene(
        nf.Array(positions_m=positions), BAND, nf.Grid([30], [0.1], [45]), [1], wideband=False
    )
    point = 0.1 * np.array([0.5 * 0.5**0.5, 0.5**0.5, 0.75**0.5 * 0.5**0.5])
    expected = np.exp(-2j * np.pi * 300e9 / C * (np.linalg.norm(point - positions, axis=1) - 0.1))
    np.testing.assert_allclose(problem_of(scene).steering[0] * 6**0.5, expected, atol=1e-10)


def test_a_perfect_focus_of_a_planar_array_has_gain_one_where_it_was_asked_for():
    grid = nf.Grid([-20, 0, 20], [0.005, 0.02], [-15, 0, 15])
    scene = nf.Scene(nf.Array(6, rows=4), BAND, grid, nf.Focus(20, 0.005, -15), wideband=False)
    problem = problem_of(scene)
    x = np.outer(
        problem.steering[12].conj().resolve_conj() * 24**0.5, np.exp(1j * np.arange(5) ** 2)
    )
    (focus,) = nf.measure(x, problem)["foci"]
    assert focus["gain"] == pytest.approx(1) and float(problem.target[12]) == pytest.approx(24 * 5)
    assert (focus["peak_angle_deg"], focus["peak_elevation_deg"], focus["peak_range_m"]) == (
        20,
        -15,
        0.005,
    )


def test_foci_share_the_ideal_pattern_in_every_bin():
    problem = problem_of(
        nf.Scene(nf.Array(12), BAND, GRID, [nf.Focus(-40, 0.02), nf.Focus(25, 0.3)])
    )
    a = problem.steering.numpy()
    expected = 12 * 5 * (np.abs(a @ a[:, [0, 7]].conj().swapaxes(1, 2)) ** 2).mean(-1)
    np.testing.assert_allclose(problem.target, expected, atol=1e-9)


def far_scene(target, **options):
    grid = nf.Grid(nf.spaced(-90, 90, 64, "sine", endpoint=False), [10])
    band = nf.Band(77e9, 1e6, 32)
    return nf.Scene(nf.Array(16), band, grid, target, steering="far", wideband=False, **options)


def test_a_sector_asks_for_a_level_that_can_be_reached():
    problem = nf.Problem.from_scene(far_scene(nf.Sector((-30, 30))), gamma=1)
    assert float(problem.target.max()) == pytest.approx(2 * 32, rel=0.15)  # half of sine space
    assert nf.solve(problem, iterations=200).metrics["relative_mismatch"] < 0.06


def test_a_focus_beside_a_sector_is_judged_on_its_share():
    problem = nf.Problem.from_scene(far_scene([nf.Focus(30, 10), nf.Sector((-40, -10))]), gamma=1)
    assert nf.solve(problem, iterations=200).metrics["min_gain"] == pytest.approx(1, abs=0.15)


def test_a_pattern_is_interpolated_and_only_its_shape_counts():
    angles = np.arange(90, -91, -1)
    shape = far_scene(nf.Pattern(7 * (np.abs(angles) <= 30), angles)).target_power()
    np.testing.assert_allclose(shape, far_scene(nf.Sector((-30, 30))).target_power(), atol=1e-9)


def test_a_heavy_region_deepens_a_null():
    null, levels = nf.Region((35, 45), weight=1e3), []
    for weights in (None, [null]):
        scene = far_scene(nf.Sector((-30, 30)), cell_weights=weights)
        problem = nf.Problem.from_scene(scene, gamma=1)
        pattern = problem.beampattern(nf.solve(problem, iterations=300).waveform)
        levels.append(pattern[:, null.mask(scene.grid)].mean())
    assert levels[1] < levels[0] / 10


def test_measured_steering_is_scaled_and_gives_the_models_problem():
    scene = nf.Scene(nf.Array(12), BAND, GRID, nf.Focus(25, 0.3))
    modelled = problem_of(scene)
    measured = problem_of(
        nf.Scene(scene.array, BAND, GRID, scene.target, steering=7 * modelled.steering)
    )
    np.testing.assert_allclose(measured.steering, modelled.steering, atol=1e-12)
    np.testing.assert_allclose(measured.target, modelled.target, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "changes", "text"),
    [
        ("focus", {"steering": "fresnel"}, "Fresnel model does not hold"),
        ("focus", {"target.foci.0.range_m": 0.5}, "beyond the Fraunhofer distance of 0.234 m"),
        ("focus", {"target.foci.0.range_m": 0.005}, "off the grid"),
        ("focus", {"grid.angles_deg": [-60, -30, 0, 60]}, "falls between cells"),
        ("focus", {"array.spacing_m": 1.0}, "wavelengths apart"),
        ("thz", {"lags": [[1, 8]], "band.samples": 16}, "Start the zone at lag 4"),
    ],
)
def test_what_misleads_is_warned_of(name, changes, text):
    with pytest.warns(nf.DesignWarning, match=text):
        nf.load_problem(name, changes)


@pytest.mark.parametrize("name", ["focus", "thz", "notch", "few_bits", "codes", "peak"])
def test_the_shipped_scenes_give_no_warning(name):
    with warnings.catch_warnings(action="error"):
        assert nf.load_problem(name).scene is not None
