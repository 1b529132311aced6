"""Elements, calibration and spreading against the NumPy definitions; and measured steering."""

from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import nfunroll as nf
from experiments.reference import definitions
from nfunroll.terms.prepared import objective_of
from tests.dense import unimodular

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
INPUTS = Path(__file__).parents[1] / "inputs"
BAND, GRID = nf.Band(77e9, 8e9, 16), nf.Grid([-30, 0, 30], [0.05, 1])
RESPONSE = 1.3 * (1 + 0.2 * np.cos(np.arange(12))) * np.exp(1j * np.arange(12) ** 2)


def scene_arguments(array, foci=((-35, 0.03), (10, 0.2)), require=None, **options):
    scene = nf.Scene(
        array, BAND, GRID, [nf.Focus(*focus) for focus in foci], lags=[(1, 3)], **options
    )
    return nf.Problem.from_scene(scene, match="foci", sidelobes_of="foci", require=require)


def measured(columns, angles, **changes):
    """A row of 16 antennas at 10 GHz, on those angles. `columns` maps them to (…, K, 16)."""
    band, grid = nf.Band(10e9, 2e9, 32), nf.Grid(angles, [100])
    across = np.outer(np.sin(np.radians(angles)), np.arange(16))
    steering = columns(np.exp(1j * np.pi * np.multiply.outer(band.frequencies_hz / 1e10, across)))
    scene = nf.Scene(
        nf.Array(16), band, grid, **{"target": nf.Focus(0, 100)} | changes, steering=steering
    )
    return nf.Problem.from_scene(scene, match="foci", gamma=1, correlation="periodic")


@given(
    st.sampled_from([None, {"cosine": 0.7}, {"cosine": 3}, {"piston_m": 0.003}]),
    st.sampled_from([None, RESPONSE]),
    st.booleans(),
    st.sampled_from(["periodic", "aperiodic"]),
    st.sampled_from([1, 3]),
)
@settings(max_examples=5)
def test_gains_and_nulls_follow_the_definitions(element, calibration, spreading, correlation, rows):
    array = nf.Array(12 // rows, rows, element=element, calibration=calibration)
    require = {"gain": 0.9, "null_db": -25, "sidelobes_db": -20}
    nulls = [nf.Null((40, 46), (0.02, 0.5), (0, 0))]
    problem = scene_arguments(array, nulls=nulls, spreading=spreading, require=require)
    problem = problem.replace(correlation=correlation)
    result = nf.solve(problem, iterations=12)
    true = definitions.judged(problem, result.waveform)
    for key, row in result.metrics["requirements"].items():
        assert row["reached"] == pytest.approx(true[key], abs=2e-3 if key == "gain" else 0.1), key
    for limit in objective_of(problem).limits:  # the solver's own estimates
        estimate = float(limit.level(limit.shortfall_db(result.waveform[None])))
        assert estimate == pytest.approx(true[limit.key], abs=0.02 if limit.key == "gain" else 0.5)


def test_a_gain_falls_with_the_scan_and_the_design_makes_up_for_a_calibration_on_shifters():
    array = nf.Array(12, element={"cosine": 1}, calibration=RESPONSE)
    problem = scene_arguments(array, [(50, 5)]).replace(
        chains=1, shifter_levels=64, correlation="periodic"
    )
    problem = problem.replace(band=nf.Band(77e9, 1e8, 16))
    (focus,) = nf.solve(problem, iterations=100).metrics["foci"]
    in_phase = np.abs(RESPONSE).sum() ** 2 / (np.abs(RESPONSE) ** 2).sum() / 12
    assert focus["reachable_gain"] == pytest.approx(
        np.cos(np.radians(50)) ** 2 * in_phase, rel=1e-3
    )
    assert focus["gain"] > 0.99 * focus["reachable_gain"]


def test_a_near_null_is_warned_of_without_spreading_and_designed_for_with_it():
    changes = {
        "array.antennas": 24,
        "band.samples": 32,
        "lags": [[1, 4]],
        "require": {"null_db": -35},
    }
    with pytest.warns(nf.DesignWarning, match="nearer than a focus.* 6.0 dB shallower"):
        plain = nf.load_problem(INPUTS / "probe.yaml", changes)
    result, true = nf.solve(plain, iterations=200), plain.replace(spreading=True)
    assert (
        "without spreading loss" in result.metrics["assumed"] and result.metrics["requirements_met"]
    )
    assert nf.measure(result.waveform, true)["null_db"] > -33
    assert definitions.judged(true, nf.solve(true, iterations=300).waveform)["null_db"] <= -35


def test_tolerances_see_the_same_amplitudes():
    nulls = [nf.Null((40, 46), (0.02, 0.5), (0, 0))]
    problem = scene_arguments(nf.Array(12, element={"cosine": 2}), nulls=nulls, spreading=True)
    metrics = nf.measure(unimodular((12, 16)), problem.replace(tolerances={"phase_deg": 1e-3}))
    for row in metrics["tolerances"]["figures"].values():
        assert row["reached"] == pytest.approx(row["nominal"], abs=0.01)


def test_grating_lobes_are_warned_of_with_their_angles_and_lowered_by_the_elements():
    with pytest.warns(nf.DesignWarning, match="grating lobes at -41°, -9°, 57°"):
        problem = nf.load_problem(INPUTS / "grating.yaml")
    x = nf.solve(problem, iterations=10).waveform
    assert nf.measure(x, problem)["peak_elsewhere_db"] == pytest.approx(0, abs=0.05)
    narrow = nf.measure(
        x, nf.load_problem(INPUTS / "grating.yaml", {"array.element": {"cosine": 2}})
    )
    nearer_boresight_db = 40 * np.log10(np.cos(np.radians(9)) / np.cos(np.radians(20)))
    assert narrow["peak_elsewhere_db"] == pytest.approx(nearer_boresight_db, abs=0.1)
    filled = nf.load_problem(
        INPUTS / "grating.yaml", {"array.spacing_m": None, "array.antennas": 32}
    )
    assert nf.solve(filled, iterations=10).metrics["peak_elsewhere_db"] == pytest.approx(
        -13.2, abs=0.2
    )


def test_an_echo_passes_the_elements_on_its_way_out_and_on_its_way_back():
    def level_db(angle, **parts):
        receivers = nf.Receivers(1, element=parts.pop("listening", None)) if parts else None
        problem = scene_arguments(nf.Array(1, element={"cosine": 1}), [(0, 1)], receivers=receivers)
        seen = nf.simulate(unimodular((1, 16)), [nf.Scatterer(angle, 1)], problem, periods=2)
        return seen.metrics["targets"][0]["echo_db"]

    levels = [
        level_db(0),
        level_db(60),
        level_db(60, listening=None),
        level_db(60, listening={"cosine": 2}),
    ]
    assert levels == pytest.approx([0, -12.04, -6.02, -18.06], abs=0.05)


def test_gradients_reach_the_positions_through_the_amplitudes():
    def objective(millimetres):
        array = nf.Array(positions_m=millimetres / 1000, element={"piston_m": 0.002})
        problem = scene_arguments(array, spreading=True).replace(
            precision="complex128", correlation="periodic"
        )
        return problem.objective(unimodular((3, 16)))

    assert torch.autograd.gradcheck(
        objective, torch.tensor([-2.0, 0.3, 2.5]).double().requires_grad_()
    )


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"array.element": {"cosine": -1}}, "element.cosine must be"),
        ({"array.element": {"cosine": 1, "piston_m": 1}}, "one of cosine and piston_m"),
        ({"array.element": {"cosin": 1}}, "Did you mean 'cosine'"),
        ({"array.element": {"piston_m": 2}}, "more than 50 wavelengths"),
        ({"array.element": 3}, "element must be"),
        ({"array.element": ["a.ffd", "b.ffd"]}, "lists 2 files, and there are 16"),
        ({"array.calibration": {"gain_db": [1, 2]}}, "2 channels, and there are 16"),
        ({"array.calibration": [0] * 16}, "all zero"),
        ({"spreading": "far"}, "spreading must be"),
        ({"bin_order": "rising"}, "bin_order is for steering or a target that has bins"),
    ],
)
def test_bad_antennas_are_refused_by_name(changes, said):
    with pytest.raises(nf.InputError, match=said):
        nf.load_problem(INPUTS / "small.yaml", changes)


def test_measured_steering_is_not_stretched():
    angles = np.linspace(-30, 30, 13)
    for changes in (
        {"target": nf.Focus(45, 100)},
        {"target": nf.Focus(0, 0.5)},
        {"nulls": [nf.Null((20, 40))]},
    ):
        with pytest.raises(nf.InputError, match="lies beyond the measured steering"):
            measured(lambda a: a[0], angles, **changes)
    with pytest.raises(nf.InputError, match="spreading needs a model of the steering"):
        measured(lambda a: a[0], angles, spreading=True)
    with pytest.warns(nf.DesignWarning) as caught:
        problem = measured(
            lambda a: a[0], angles, target=nf.Focus(-9, 80), nulls=[nf.Null((11, 24))]
        )
    said = " ".join(str(warning.message) for warning in caught)
    assert "The cell at -10°, elevation 0°, 100 m stands in" in said and "it: 15° and 20°" in said
    metrics = nf.measure(unimodular((16, 32)), problem)
    assert metrics["foci"][0]["judged_angle_deg"] == -10
    assert metrics["nulls"][0]["judged_on"] == "15° and 20°, at 100 m"


def test_a_focus_on_weaker_rows_is_told_how_much_less_it_gets():
    angles, foci = np.arange(-80, 81, 10), [nf.Focus(0, 100), nf.Focus(70, 100)]
    problem = measured(lambda a: a[0] * np.cos(np.radians(angles))[:, None], angles, target=foci)
    weaker = [focus["weaker_db"] for focus in nf.measure(unimodular((16, 32)), problem)["foci"]]
    assert weaker == pytest.approx([0, 9.32], abs=0.01)


def test_bins_in_rising_frequency_are_warned_of_and_can_be_named(tmp_path):
    angles, focus, rising = np.linspace(-60, 60, 13), {"target": nf.Focus(50, 100)}, np.fft.fftshift
    true, x = measured(lambda a: a, angles, **focus), unimodular((16, 32))
    with pytest.warns(nf.DesignWarning, match="say bin_order=rising"):
        mistaken = measured(lambda a: rising(a, 0), angles, **focus)
    named = mistaken.replace(bin_order="rising")
    assert named.objective(x) == true.objective(x) != mistaken.objective(x)
    nf.save_result(nf.solve(named, iterations=1), tmp_path)
    assert nf.load_result(tmp_path).problem.objective(x) == true.objective(x)
    tilted, steering = np.linspace(1, 2, 32)[:, None] * np.ones(13), true.steering.numpy()
    with pytest.warns(nf.DesignWarning, match="bins of the target.* say bin_order=rising"):
        nf.Problem(steering, tilted, np.ones(32))
    given = nf.Problem(rising(steering, 0), tilted, np.ones(32), bin_order="rising")
    assert given.objective(x) == nf.Problem(
        steering, np.fft.ifftshift(tilted, 0), np.ones(32)
    ).objective(x)


def test_a_targets_values_come_from_a_file_beside_the_yaml(tmp_path):
    values = np.arange(12.0).reshape(4, 3)
    np.savetxt(tmp_path / "wanted.csv", values.T, delimiter=",")
    (tmp_path / "scene.yaml").write_text(
        "array: {antennas: 2}\nband: {carrier_hz: 1e9, bandwidth_hz: 1e6, samples: 4}\n"
        "grid: {angles_deg: [-9, 0, 9], ranges_m: [5]}\ntarget: {values: wanted.csv}\nbin_order: rising"
    )
    np.testing.assert_array_equal(
        nf.load_problem(tmp_path / "scene.yaml").target, values[[2, 3, 0, 1]]
    )
