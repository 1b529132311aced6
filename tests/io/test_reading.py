"""Files as people save them. Each is read right, or refused with the option that settles it."""

import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import nfunroll as nf
from tests.dense import unimodular

X = unimodular((2, 12))
CODE = np.where(X.real > 0, 1, -1)
PHASES = np.angle(X)
IQ = X.T.copy().view(float)


def table(rows, form="{:.12f}", between=",", end="\n"):
    return "".join(between.join(form.format(v) for v in row) + end for row in np.atleast_2d(rows))


def complex_table(form, between=","):
    return "".join(between.join(form.format(z.real, z.imag) for z in row) + "\n" for row in X.T)


has_two_readings = pytest.mark.filterwarnings("ignore:.*There are two readings")
TEXTS = {
    "a+bi": (complex_table("{:.12f}{:+.12f}i"), X),
    "a+bj": (complex_table("{:.12e}{:+.12e}j", "\t"), X),
    "(a+bj)": (complex_table(" ({:.12e}{:+.12e}j)", " "), X),
    "a + bi": (
        complex_table("{:.12f} {:+.12f}i", "   ")
        .replace(" +", " + ")
        .replace("0 -", "0 - ")
        .replace(" -0", " - 0")
        .replace("   - 0", "   -0"),
        X,
    ),
    "(a,b)": (complex_table("({:.12f},{:.12f})", " "), X),
    "a+bi with decimal commas": (complex_table("{:.12f}{:+.12f}i", ";").replace(".", ","), X),
    "1, i, -1, -i": ("1,i,-1,-i,1\n", [[1, 1j, -1, -1j, 1]]),
    "I and Q": ("I,Q\n" + table(IQ[:, :2]), X[:1]),
    "Q and I": ("Q (V),I (V)\n" + table(IQ[:, 1::-1]), X[:1]),
    "I's then Q's": ("I1,I2,Q1,Q2\n" + table(IQ[:, [0, 2, 1, 3]]), X),
    "I and Q in a comment": ("# real imag\n" + table(IQ[:, :2], between=" "), X[:1]),
    "I and Q after time": ("time,I,Q\n" + table(np.c_[np.arange(12) * 1e-3, IQ[:, :2]]), X[:1]),
    "I and Q with no header": (table(IQ), X),
    "radians in rows": (table(PHASES), X),
    "radians in columns": (table(PHASES.T % (2 * np.pi)), X),
    "degrees": (table(np.degrees(PHASES.T)), X),
    "small degrees, headed": ("phase (deg)\n1\n2.5\n3\n", np.exp(1j * np.radians([[1, 2.5, 3]]))),
    "degrees in the title": (
        "Phases in degrees\n\n1 2.5 3\n",
        np.exp(1j * np.radians([[1, 2.5, 3]])),
    ),
    "a code": (table(CODE, "{:+d}", " "), CODE),
    "a code in columns": (table(CODE.T, "{:d}"), CODE),
    "title, header, comments, gaps": (
        "Run 12, bench 3\n\n# made by hand\ntx1,tx2\n" + table(PHASES.T, end=" % ok\n,\n"),
        X,
    ),
    "semicolons and decimal commas": (table(PHASES.T, between=";").replace(".", ","), X),
    "tabs and decimal commas": (table(PHASES.T, between="\t").replace(".", ","), X),
    "quoted decimal commas": (table(PHASES.T, '"{:.12f}"').replace(".", ","), X),
    "aligned spaces": (table(PHASES.T, "{:20.12f}", ""), X),
    "trailing delimiters": (table(PHASES.T, end=",,\n"), X),
    "a MATLAB literal": ("p = [" + table(PHASES, between=", ", end=";\n") + "];\n", X),
    "Unicode minus": (table(PHASES).replace("-", "−"), X),
    "pandas": (",0,1\n" + "".join(f"{n},{table(row)}" for n, row in enumerate(PHASES.T)), X),
    "a column of notes": ("I,Q,note\n" + table(IQ[:, :2], end=",checked\n"), X[:1]),
    "a column that is not known": ("gain,Q,I\n" + table(IQ[:, 2::-1]), X[:1]),
    "amplitude and phase": (
        "phase (rad),amplitude\n" + table(np.c_[PHASES[0], np.full(12, 2)]),
        2 * X[:1],
    ),
    "phases in cycles": ("phase (cycles)\n" + table(PHASES[:1].T / (2 * np.pi)), X[:1]),
    "a title with a range": ("Phases from -pi to pi, or 0 to 2 pi\n" + table(PHASES[:1].T), X[:1]),
    "a comment with a range": ("# phases in [0, 2pi)\n" + table(PHASES[:1].T), X[:1]),
    "phases over π": ("phase/pi\n" + table(PHASES[:1].T / np.pi), X[:1]),
    "an axis beside complex samples": (
        "f,x\n" + "".join(f"{n * n},{z}\n" for n, z in enumerate(X[0])),
        X[:1],
    ),
    "a row of units": ("tx1,tx2\n(deg),(deg)\n" + table(PHASES.T), np.exp(1j * np.radians(PHASES))),
    "row labels": ("".join(f"tx{n},{table(row)}" for n, row in enumerate(PHASES)), X),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")],
)
@has_two_readings
def test_text(read, name, encoding, newline):
    text, expected = TEXTS[name]
    reading = read(text.replace("\n", newline).encode(encoding))
    assert reading.value.shape == np.shape(expected)
    np.testing.assert_allclose(reading, expected, atol=1e-10)


CHIRP = np.pi * np.arange(100) ** 2 / 100


@pytest.mark.parametrize(
    ("text", "question", "option", "expected"),
    [
        (table(CODE < 0, "{:d}"), "values=bits", {"values": "bits"}, CODE),
        (table(CODE[:, :2], "{:+d}", " "), "layout=rows", {"layout": "columns"}, CODE[:, :2].T),
        ("0 1 2 3 1\n", "values=levels", {"levels": 4}, [[1, 1j, -1, -1j, 1j]]),
        (table(CHIRP), "values=radians", {"values": "radians"}, np.exp(1j * CHIRP)[None]),
        (
            table(IQ[:, :2] * np.arange(12)[:, None] / 12),
            "values=iq",
            {"values": "iq"},
            X[:1] * np.arange(12) / 12,
        ),
        (table(PHASES[:1].T).replace(".", ","), "decimal=comma", {"decimal": "comma"}, X[:1]),
        ("1,2\n" + table(PHASES.T), "header=true", {"header": True}, X),
        ("I,Q,I2\n" + table(IQ[:, :3]), r"columns=\[I,Q\]", {"columns": ["I", "Q"]}, X[:1]),
    ],
)
@has_two_readings
def test_what_is_ambiguous_asks_and_the_option_settles_it(read, text, question, option, expected):
    with pytest.raises(nf.InputError, match=question):
        read(text)
    np.testing.assert_allclose(read(text, **option), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row of numbers"),
        ("0.5,3.1\n0.2\n-3.0,1.1\n", "line 2 has 1 numbers"),
        ("0.5,3.1,1\n0.2,,1\n-3.0,1.1,1\n", "line 2 has an empty field"),
        ("0.5,3.l\n0.2,1\n-3.0,1.1\n", "line 1 has '3.l'"),
        ("0.5\n#N/A\n-3.0\n", "line 2 has '#N/A'"),
        ("0.5\n---\n-3.0\n", "line 2 has '---'"),
        ("0.5\nNaN\n-3.0\n", "line 2 holds NaN"),
        ("0.5\n3.1\n-3.0\nthe end\n", "line 4"),
        ("0.5\n(3.1)\n-3.0\n", r"line 2 has '\(3.1\)'"),
        ("I,Q\n0.5,\n3.1,\n", "column 'Q' that holds no numbers"),
        ("0,5;3.1\n1;2\n", "one decimal mark"),
        (b"\x89PNG\0\1\2 and so on, for a while", "not text"),
    ],
)
def test_a_slip_is_named_with_its_line(read, text, cause):
    with pytest.raises(nf.InputError, match=f"file.csv: .*{cause}"):
        read(text)


@pytest.mark.parametrize(("between", "mark"), [(",", "."), (";", ","), (" ", ".")])
def test_a_long_table_reads_as_a_short_one_does(read, between, mark):
    x = unimodular((1, 2000))
    lines = table(x.T.copy().view(float), between=between).replace(".", mark).splitlines()
    lines = ["A title", f"I{between}Q", *lines[:1000], "", *lines[1000:]]
    np.testing.assert_allclose(read("\n".join(lines)), x, atol=1e-10)
    for slip, cause in (("nan", "holds NaN"), ("oops", "has 'oops'")):
        lines[1500] = f"1{between}{slip}"
        with pytest.raises(nf.InputError, match=f"line 1501 {cause}"):
            read("\n".join(lines))


def test_it_says_what_it_took_the_file_to_be(read):
    said = read(table(np.degrees(PHASES.T))).description
    assert said.endswith("2 × 12 (antennas × samples), phases in degrees, a sequence a column")


def test_a_covariance_is_said_not_to_be_of_constant_modulus(tmp_path):
    savemat(tmp_path / "r.mat", {"R": X.conj().T @ X})
    with pytest.raises(nf.InputError, match="square.*not of constant modulus"):
        nf.read(tmp_path / "r.mat")


@pytest.mark.parametrize("dtype", ["int8", "int16", ">i4", "int64", "float32"])
@has_two_readings
def test_codes_of_any_type(tmp_path, dtype):
    np.save(tmp_path / "a.npy", CODE.T.astype(dtype))
    savemat(
        tmp_path / "a.mat",
        {"codes": CODE.astype(dtype), "N": 12, "note": "ours"},
        do_compression=True,
    )
    for name in ("a.npy", "a.mat"):
        np.testing.assert_array_equal(nf.read(tmp_path / name), CODE)


def write_v73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    ("name", "write"),
    [("a.npz", np.savez), ("a.mat", lambda path, **v: savemat(path, v)), ("a.mat", write_v73)],
)
def test_several_variables_need_a_choice(tmp_path, name, write):
    write(tmp_path / name, first=X[:1], second=X)
    with pytest.raises(nf.InputError, match=r"first \(1, 12\), second \(2, 12\).*variable=NAME"):
        nf.read(tmp_path / name)
    np.testing.assert_array_equal(nf.read(tmp_path / name, variable="second", layout="rows"), X)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-150])
    with pytest.raises(nf.InputError, match="damaged"):
        nf.read(tmp_path / name, variable="second")


def test_a_structs_field(tmp_path):
    savemat(tmp_path / "a.mat", {"design": {"x": X, "fc": 1e9}})
    assert "variable design.x" in nf.read(tmp_path / "a.mat").description


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], object))
    np.savez(tmp_path / "a.npz", a=np.array([{}], object))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(nf.InputError, match="pickled"):
            nf.read(tmp_path / name)


def test_a_file_past_the_limit_is_refused_compressed_or_not(tmp_path):
    big = np.zeros((1000, 300))
    np.save(tmp_path / "plain.npy", big)
    np.savez_compressed(tmp_path / "small.npz", big)
    savemat(tmp_path / "small.mat", {"big": big}, do_compression=True)
    (tmp_path / "long.txt").write_text("0\n" * 600_000)
    with h5py.File(tmp_path / "hollow.mat", "w") as file:
        file.create_dataset("big", (10**6, 10**6), float, chunks=True)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"shape": (10**12,), "fortran_order": False, "descr": "<f8"}
    )
    with zipfile.ZipFile(tmp_path / "hollow.npz", "w") as archive:
        archive.writestr("a.npy", header.getvalue())
    packed = zlib.compress(bytes(2 * 10**6))
    (tmp_path / "inflates.mat").write_bytes(
        b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    for path in tmp_path.iterdir():
        with pytest.raises(nf.InputError, match="past the limit of 1 MB"):
            nf.read(path, max_mb=1)


ANGLES = np.arange(-60, 61, 20)
POWER = np.array([0.01, 0.1, 1, 1, 0.5, 0.1, 0.01])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table(np.c_[ANGLES, POWER]), {}),
        (table([ANGLES, 10 * np.log10(POWER)]), {}),
        (
            "gain (dBi);angle (deg)\n"
            + table(np.c_[30 + 10 * np.log10(POWER), ANGLES], between=";"),
            {},
        ),
        ("index,angle,mask\n" + table(np.c_[:7, ANGLES, POWER]), {}),
        ("theta_rad,power\n" + table(np.c_[np.radians(ANGLES), POWER]), {}),
        (table(POWER**0.5), {"unit": "amplitude", "angles_deg": [-60, 60]}),
    ],
)
def test_patterns(read, text, options):
    pattern = read(text, "pattern", **options).value
    np.testing.assert_allclose(pattern.values, POWER, atol=1e-9)
    np.testing.assert_allclose(pattern.angles_deg, ANGLES, atol=1e-9)


def test_181_values_are_a_degree_apart_and_say_so(read):
    reading = read(table((np.abs(np.arange(-90, 91)) <= 20)[:, None], "{:d}"), "pattern")
    assert "from -90° to 90°" in reading.description
    assert reading.value.on(nf.Grid([-21, -20, 20, 21], [1])).tolist() == [0, 1, 1, 0]


def test_positions(read):
    points = np.array([[0, 1], [2, 3], [4, 5], [6, 9]])
    np.testing.assert_allclose(read(table(points.T), "positions"), points)
    swapped = read("element,y_mm,x_mm\n" + table(np.c_[1:5, points[:, ::-1]]), "positions")
    np.testing.assert_allclose(swapped.value[:, :2], points / 1e3)
    with pytest.raises(nf.InputError, match="layout=rows"):
        read(table(points[:3]), "positions")


def test_lag_weights(read):
    assert read("weight,lag\n2,1\n3,2\n", "lag_weights").value.tolist() == [0, 2, 3]
    assert read("0\n1\n0.5\n", "lag_weights").value.tolist() == [0, 1, 0.5]
    assert read("lag,weight\n1,2\n3,0.5\n", "lag_weights", samples=5).value.tolist() == [
        0,
        2,
        0,
        0.5,
        0,
    ]


def test_steering_axes_are_found_from_the_shape(tmp_path):
    steering = unimodular((4, 7, 3))
    write_v73(tmp_path / "a.mat", a=steering.transpose(2, 1, 0))
    np.testing.assert_array_equal(
        nf.read(tmp_path / "a.mat", "steering", shape=(4, 7, 3)), steering
    )
    np.save(tmp_path / "a.npy", steering[0].T)
    np.testing.assert_array_equal(
        nf.read(tmp_path / "a.npy", "steering", shape=(4, 7, 3)), steering[0]
    )
