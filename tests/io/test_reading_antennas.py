"""Patterns and calibrations from files: written here from a known antenna, and read back."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfunroll as nf
from tests.dense import unimodular

pytestmark = pytest.mark.filterwarnings("ignore:The focus")
LIGHT, HERTZ = 299_792_458.0, (9e9, 11e9)
SCENE = {
    "array.antennas": 3,
    "band": {"carrier_hz": 1e10, "bandwidth_hz": 1e9, "samples": 8},
    "lags": [[1, 2]],
}
SMALL = Path(__file__).parents[1] / "inputs" / "small.yaml"


def true_gain(directions, hertz=1e10, port=0):
    """Of an antenna that leans to one side, and more so in another port or at a higher frequency."""
    return (1 + directions[..., 2]) * (
        1 + (0.2 + 0.1 * port) * hertz / 1e10 * directions[..., 0] + 0.1j * directions[..., 1]
    )


def far_field(
    ending, thetas, phis, hertz=HERTZ, mix=(0, 1), port=0, offset_m=0.0, axes=(0, 1, 2), sep=" "
):
    """`axes` says which of (horizontal, vertical, boresight) the file's x, y and z are."""
    theta, phi = np.meshgrid(np.radians(thetas), np.radians(phis), indexing="ij")
    outward = np.stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1
    )
    along_phi = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], -1)
    own = outward[..., np.argsort(axes)]
    off, around = np.arccos(own[..., 2].clip(-1, 1)), np.arctan2(own[..., 1], own[..., 0])
    to_off = np.stack(
        [np.cos(off) * np.cos(around), np.cos(off) * np.sin(around), -np.sin(off)], -1
    )
    to_around = np.stack([-np.sin(around), np.cos(around), 0 * off], -1)
    cos, sin = np.cos(around)[..., None], np.sin(around)[..., None]
    unit = (mix[0] * (cos * to_off - sin * to_around) + mix[1] * (sin * to_off + cos * to_around))[
        ..., list(axes)
    ]
    blocks = []
    for each in hertz:
        field = (
            unit
            * (
                true_gain(own, each, port)
                * np.exp(2j * np.pi * each * offset_m * own[..., 0] / LIGHT)
            )[..., None]
        )
        parts = np.stack(
            [(field * np.cross(along_phi, outward)).sum(-1), (field * along_phi).sum(-1)], -1
        )
        rows = (
            parts.view(float)
            if ending == "ffd"
            else np.dstack([np.degrees(phi), np.degrees(theta), parts.view(float)]).swapaxes(0, 1)
        )
        lines = [
            sep.join(f"{value:.8g}" for value in row) for row in rows.reshape(-1, rows.shape[-1])
        ]
        head = (
            f"Frequency {each:g}"
            if ending == "ffd"
            else f"// counts\n{len(phis)} {len(thetas)}\n// rows"
        )
        blocks.append("\n".join([head, *lines]))
    if ending == "ffd":
        head = [f"{axis[0]} {axis[-1]} {len(axis)}" for axis in (thetas, phis)] + [
            f"Frequencies {len(hertz)}"
        ]
    else:
        head = ["// Farfield Source", "3.0", "Farfield", str(len(hertz)), "0 0 0", "0 0 1", "1 0 0"]
        head += [f"1\n1\n1\n{each:g}\n" for each in hertz]
    return "\n".join(head + blocks) + "\n"


SPHERE = np.arange(0, 181, 10), np.arange(0, 361, 10)


def amplitudes(problem, cells):
    """Each antenna's at the carrier, without the paths' phases, and the true directions there."""
    antennas = problem.scene.antennas
    angle, elevation = np.radians(cells[:, :2]).T
    directions = np.stack(
        [np.sin(angle) * np.cos(elevation), np.sin(elevation), np.cos(angle) * np.cos(elevation)],
        -1,
    )
    return antennas.delays(cells).amplitudes.at(1e10, problem.dtype).numpy(), directions


@given(
    st.sampled_from(["ffd", "ffs"]),
    st.sampled_from(
        [
            SPHERE,
            (np.arange(-180, 181, 10), np.arange(0, 180, 10)),
            (np.arange(180, -1, -10), np.arange(-180, 180, 15)),
        ]
    ),
    st.sampled_from([(1, 0), (0, 1), (0.707, -0.707j)]),
    st.sampled_from([("z", (0, 1, 2)), ("x", (2, 0, 1)), ("y", (1, 2, 0))]),
    st.sampled_from([" ", ", ", ";", "\t"]),
    st.sampled_from([HERTZ, (1e10,)]),
)
@settings(max_examples=10)
def test_a_far_field_reads_back_between_its_angles_and_frequencies(
    tmp_path_factory, ending, axes, mix, frame, sep, hertz
):
    path = tmp_path_factory.mktemp("fields") / f"antenna.{ending}"
    path.write_text(far_field(ending, *axes, hertz, mix, axes=frame[1], sep=sep))
    problem = nf.load_problem(
        SMALL, SCENE | {"array.element": {"file": str(path), "boresight": frame[0]}}
    )
    cells = np.random.default_rng(0).uniform([-80, -70, 50], [80, 70, 60], (40, 3))
    found, directions = amplitudes(problem, cells)
    np.testing.assert_allclose(found[:, 1], true_gain(directions) / 2, atol=3e-3)
    assert (
        "at 1e+10 Hz across the whole band" in nf.measure(unimodular((3, 8)), problem)["assumed"]
    ) == (len(hertz) == 1)


def test_a_file_for_each_port_needs_its_reference_and_is_kept_with_the_result(command):
    spacing_m, names = 0.04, [f"port{port}.ffs" for port in range(3)]
    for port, name in enumerate(names):
        Path(name).write_text(
            far_field("ffs", *SPHERE, (1e10,), port=port, offset_m=(port - 1) * spacing_m)
        )
    Path("scene.yaml").write_text(
        f"array: {{antennas: 3, spacing_m: {spacing_m}, element: {{file: {names}}}}}\nmatch: foci\n"
        "band: {carrier_hz: 1e10, bandwidth_hz: 1e8, samples: 8}\ntarget: {foci: [{angle_deg: 33, range_m: 50}]}"
    )
    words = "solve problem=scene.yaml solver.iterations=5 plots=false out=run"
    assert "may refer to each port or to the array's origin" in command(words, 2)
    command(f"{words} problem.array.element.phase_reference=origin")
    for name in names:
        Path(name).unlink()
    result = nf.load_result("run")
    found, directions = amplitudes(result.problem, np.array([[33.0, 4, 50]]))
    np.testing.assert_allclose(
        found[0], [true_gain(directions[0], port=k) / 2 for k in range(3)], atol=3e-3
    )
    assert nf.measure(result.waveform, result.problem)["min_gain"] == result.metrics["min_gain"]
    command(
        "simulate waveform=run targets=[{angle_deg:33,range_m:5}] receive=2 periods=2 plots=false"
    )


@pytest.mark.parametrize("first", [-60, 0])
def test_a_table_of_gain_serves_its_angles_and_no_others(tmp_path, first):
    angles, path = np.arange(first, 61, 5), tmp_path / "cut.csv"
    levels = 6 + 30 * np.log10(np.cos(np.radians(angles)))
    np.savetxt(
        path, np.c_[angles, levels], delimiter=",", header="angle (deg),gain (dBi)", comments=""
    )
    changes, x = SCENE | {"target.foci.0.angle_deg": -42}, unimodular((3, 8))
    table, cosine = (
        nf.load_problem(SMALL, changes | {"array.element": each})
        for each in (str(path), {"cosine": 1.5})
    )
    assert nf.measure(x, table)["min_gain"] == pytest.approx(
        nf.measure(x, cosine)["min_gain"], rel=2e-3
    )
    with pytest.raises(nf.InputError, match="the focus at 70° lies beyond the angles"):
        table.replace(target=[nf.Focus(70, 1)])
    with pytest.raises(nf.InputError, match="a target lies beyond the angles"):
        nf.simulate(x, [nf.Scatterer(75, 1)], table)


FFD = far_field("ffd", np.arange(0, 181, 30), np.arange(0, 361, 45))


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (FFD[:900], {}, "cannot hold|ends where|should be a row"),
        (FFD + "1 2 3 4\n", {}, "lies beyond the rows"),
        (FFD.replace("0 180 7", "0 180 1e12"), {}, "cannot hold"),
        (FFD.replace("Frequency 9e+09", "Frequency 1.1e+10"), {}, "not distinct"),
        (FFD, {"max_mb": 0.1}, "raise max_mb"),
        (FFD, {"frequency_hz": 5e9}, "not among its frequencies: 9e.09, 1.1e.10"),
        (FFD, {"unit": "db"}, "unit does not apply"),
        (far_field("ffd", *SPHERE, mix=(1, 1)), {}, "no polarisation dominates it .horizontal 50%"),
        (far_field("ffd", np.arange(120, 181, 30), SPHERE[1]), {}, "Say which axis it faces"),
    ],
    ids=range(9),
)
def test_a_far_field_that_is_damaged_or_could_mean_two_things_is_refused(read, text, options, said):
    with pytest.raises(nf.InputError, match=said):
        read(text, "element", "antenna.ffd", **options)


def test_a_band_beyond_a_files_frequencies_is_refused(read):
    array = nf.Array(2, element=read(FFD, "element", "antenna.ffd"))
    with pytest.raises(nf.InputError, match="known at 9e.09 to 1.1e.10 Hz"):
        nf.Scene(array, nf.Band(11e9, 1e9, 8), nf.Grid([0], [1]), nf.Focus(0, 1))


@given(
    st.lists(st.tuples(st.floats(-6, 6), st.floats(-180, 180)), min_size=3, max_size=9),
    st.sampled_from(["Channel,Gain (dB),Phase (deg)", "TX;amplitude;phase [rad]", "port\tI\tQ"]),
    st.randoms(use_true_random=False),
    st.booleans(),
)
@settings(max_examples=25)
def test_a_calibration_reads_back_in_any_order_of_its_rows(
    tmp_path_factory, rows, header, rng, is_correction
):
    response = np.array(
        [10 ** (gain / 20) * np.exp(1j * np.radians(phase)) for gain, phase in rows]
    )
    values, separator = (
        1 / response if is_correction else response,
        next(s for s in ",;\t" if s in header),
    )
    columns = {
        ",": (20 * np.log10(np.abs(values)), np.angle(values, deg=True)),
        ";": (np.abs(values), np.angle(values)),
        "\t": (values.real, values.imag),
    }[separator]
    lines = [
        separator.join([str(k), f"{a:.9f}", f"{b:.9f}"])
        for k, (a, b) in enumerate(zip(*columns, strict=True), 1)
    ]
    path = tmp_path_factory.mktemp("boards") / "board.csv"
    path.write_text("\n".join([header, *rng.sample(lines, len(lines))]))
    np.testing.assert_allclose(
        nf.read(path, "calibration", is_correction=is_correction), response, atol=1e-6
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("channel,gain,phase_deg\n1,1.1,3\n2,0.9,4\n", "Say unit=db or unit=amplitude"),
        (
            "channel,gain_db,phase\n1,1.1,3\n2,0.9,-2\n",
            "Say angle_unit=degrees or angle_unit=radians",
        ),
        ("gain correction (dB),phase (deg)\n1.1,3\n0.9,4\n", "Say is_correction=true"),
        ("channel,gain_db\n1,1.1\n3,0.9\n", "does not number each channel once"),
        ("0.1,3\n-0.2,4\n0.3,9\n", "Head its columns"),
    ],
)
def test_a_calibration_that_could_mean_two_things_is_asked_about(read, text, said):
    with pytest.raises(nf.InputError, match=said):
        read(text, "calibration")


def ports(folder, referred_to, ending="ffd", position_m=0.0):
    """Writes a file for each of four antennas, and returns a scene's changes for a reference."""
    paths, spacing_m = [folder / f"port{port}.{ending}" for port in range(4)], 0.015
    for port, path in enumerate(paths):
        offset_m = ((port - 1.5) * spacing_m - position_m) * (referred_to == "origin")
        text = far_field(ending, *SPHERE, (1e10,), offset_m=offset_m)
        path.write_text(text.replace("\n0 0 0\n", f"\n{position_m} 0 0\n", 1))
    return lambda reference: (
        SCENE
        | {
            "array.antennas": 4,
            "array.spacing_m": spacing_m,
            "array.element": {"file": [*map(str, paths)], "phase_reference": reference},
        }
    )


@pytest.mark.parametrize(("true", "false"), [("port", "origin"), ("origin", "port")])
def test_a_phase_reference_that_the_files_contradict_is_refused(tmp_path, true, false):
    changes = ports(tmp_path, true)
    assert nf.load_problem(SMALL, changes(true)).antennas == 4
    with pytest.raises(nf.InputError, match=f"contradict phase_reference={false}.*={true}"):
        nf.load_problem(SMALL, changes(false))


def test_the_phases_of_a_cst_file_refer_to_its_position(tmp_path):
    problem = nf.load_problem(SMALL, ports(tmp_path, "origin", "ffs", position_m=0.01)("origin"))
    found, directions = amplitudes(problem, np.array([[33.0, 4, 50]]))
    np.testing.assert_allclose(found[0], [true_gain(directions[0]) / 2] * 4, atol=3e-3)


def test_a_single_cut_serves_a_scene_that_lies_in_it(tmp_path):
    (path := tmp_path / "cut.ffd").write_text(far_field("ffd", np.arange(-180, 181, 5), [0]))
    problem = nf.load_problem(SMALL, SCENE | {"array.element": str(path)})
    found, directions = amplitudes(problem, np.array([[33.0, 0, 50], [-12, 0, 50]]))
    np.testing.assert_allclose(found[:, 1], true_gain(directions) / 2, atol=3e-3)
    with pytest.raises(nf.InputError, match="lies beyond the angles"):
        nf.simulate(unimodular((3, 8)), [nf.Scatterer(10, 1, elevation_deg=20)], problem)


def test_an_elements_magnitude_is_an_amplitude(read):
    element = read("angle (deg),magnitude\n-60,1\n0,2\n60,1\n", "element")
    in_db = read("angle (deg),gain (dB)\n-60,0\n0,6.0206\n60,0\n", "element")
    np.testing.assert_allclose(element.value.values, in_db.value.values, atol=1e-4)


def test_a_decimal_comma_in_a_far_field_is_named(read):
    with pytest.raises(nf.InputError, match="decimal comma"):
        read(FFD.replace(".", ","), "element", "antenna.ffd")
