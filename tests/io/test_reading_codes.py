"""Codes as they are published, and as MATLAB, Octave and spreadsheets hold them."""

import struct
import warnings
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import nfunroll as nf

INPUTS = Path(__file__).parents[1] / "inputs"
N = np.arange(16)
CHU, FRANK = np.exp(1j * np.pi * N**2 / 16), 1j ** (N // 4 * (N % 4))
BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1])
PAIR = [[1, 1, 1, -1, 1, 1, -1, 1], [1, 1, 1, -1, -1, -1, 1, -1]]

pytestmark = pytest.mark.filterwarnings("error::nfunroll.DesignWarning")


def assert_reads(reading, expected, atol=1e-4):
    assert reading.value.shape == np.atleast_2d(expected).shape
    np.testing.assert_allclose(reading.value, np.atleast_2d(expected), atol=atol)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("barker13_digits.txt", {}, BARKER),
        ("barker13_digits.txt", {"levels": 2}, BARKER),
        ("barker13_signs.txt", {}, BARKER),
        ("barker13.xlsx", {}, BARKER),
        ("barker13_hex.txt", {"length": 13}, -BARKER),
        ("barker13_hex.txt", {"shape": (1, 13)}, -BARKER),
        ("frank16_digits.txt", {"levels": 4}, FRANK),
        ("quoted_cell.csv", {"columns": ["code"]}, [CHU, FRANK]),
        ("quoted_cell.csv", {}, [CHU, FRANK]),
        ("cell_of_codes.mat", {}, [CHU, FRANK]),
        ("i_and_q_variables.mat", {"variable": ["I", "Q"]}, CHU),
        ("i_and_q_variables.mat", {"variable": ["Q", "I"]}, CHU),
        ("i_and_q_variables.mat", {}, CHU),
        ("octave_text.mat", {}, CHU),
        ("matlab_paste_barker.txt", {}, BARKER),
        ("matlab_paste_complex.txt", {}, CHU),
    ],
)
def test_samples(name, options, expected):
    assert_reads(nf.read(INPUTS / name, **options), expected)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("00010010\n00011101\n", {}),
        ("name,code\nA,00010010\nB,00011101\n", {}),
        ("1 00010010\n2 00011101\n", {}),
        ("A: +++-++-+\nB: +++---+-\n", {}),
        ("Golay pair\n+++−++−+\n+++−−−+−\n", {}),
        ("+ + + - + + - +\n+ + + - - - + -\n", {}),
        ("0x12\n0x1D\n", {"length": 8}),
        ("12\n1D\n", {"length": 8}),
        ("8 0x12\n8 0x1D\n", {}),
        ("'00010010'\n'00011101'\n", {}),
        ("Golay 8\n+++-++-+\n+++---+-\n", {}),
        ("N,code\n8,0x12\n8,0x1d\n", {}),
        ('id,code\n1,"[1, 1, 1, -1, 1, 1, -1, 1]"\n2,"[1, 1, 1, -1, -1, -1, 1, -1]"\n', {}),
        ('"0 0 0 1 0 0 1 0"\n"0 0 0 1 1 1 0 1"\n', {"values": "bits"}),
        (
            ">> x\nx =\n Columns 1 through 7:\n 1 1 1 -1 1 1 -1\n 1 1 1 -1 -1 -1 1\n Column 8:\n 1\n -1\n>> ",
            {"values": "complex"},
        ),
    ],
)
def test_several_codes(read, text, options):
    assert_reads(read(text, **options), PAIR)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("0x1F35\n", {}, "length=N"),
        ("1F35\n", {}, "length=N"),
        ("0x1F35\n", {"length": 11}, "more than 11 bits"),
        ("0000012302020321\n", {}, "levels=L"),
        ("0000012302020321\n", {"levels": 3}, "digit 3"),
        ("++-+\n++-\n", {}, "line 2 has 3 samples"),
        ("00010010\n0001O101\n00010011\n", {}, "line 2"),
        ("+++++ --++- +-+\n", {}, "one piece"),
        ("0.5\n", {"values": "radians"}, "one sample"),
        ("1\n-1\n1\n", {"layout": "rows"}, "one sample"),
        ("x =\nColumns 1 through 3\n1 1 -1\nColumns 7 through 8\n1 1\n", {}, "line 4"),
    ],
)
def test_what_is_no_code_is_refused(read, text, options, cause):
    with pytest.raises(nf.InputError, match=cause):
        read(text, **options)


def test_hex_that_is_padded_at_its_end_says_so(read):
    with pytest.warns(nf.DesignWarning, match="last 3 bits"):
        assert_reads(read("0xF9A8\n", length=13), -BARKER)


@pytest.mark.parametrize(
    ("name", "taken", "other"),
    [("iq_pm1.txt", "complex", "iq"), ("real_samples.txt", "radians", "complex")],
)
def test_two_plausible_readings_keep_the_usual_one_and_warn(name, taken, other):
    with pytest.warns(nf.DesignWarning, match=f"two readings.*values={other}"):
        guessed = nf.read(INPUTS / name)
    assert_reads(guessed, nf.read(INPUTS / name, values=taken).value)
    assert not np.array_equal(guessed, nf.read(INPUTS / name, values=other))


def test_a_sheet_is_chosen_and_read_as_text_would_be(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("chu")
    for row in [["Chu-16"], [], [None, "Q", "I"], *([None, z.imag, z.real] for z in CHU)]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(nf.InputError, match="Sheet, chu.*variable=NAME"):
        nf.read(tmp_path / "a.xlsx")
    assert_reads(nf.read(tmp_path / "a.xlsx", variable="chu"), CHU)
    sheet["C5"] = "oops"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(nf.InputError, match="line 5 has 'oops'"):
        nf.read(tmp_path / "a.xlsx", variable="chu")


def test_a_cell_beside_an_axis_needs_a_choice():
    with pytest.raises(nf.InputError, match=r"\(2, 16\), theta"):
        nf.read(INPUTS / "cell_and_axis.mat")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_a_string_beside_the_waveform_is_no_damage(tmp_path):
    """As MATLAB stores one: an opaque variable, and an unnamed one of bytes that holds its text."""

    def matrix(kind, shape, name, data_kind, data):
        parts = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<ii", *shape))
        return element(14, parts + element(1, name) + element(data_kind, data))

    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    opaque = element(6, struct.pack("<II", 17, 0)) + names + matrix(13, (6, 1), b"", 6, bytes(24))
    savemat(tmp_path / "a.mat", {"x": CHU})
    with (tmp_path / "a.mat").open("ab") as file:
        file.write(2 * element(14, opaque) + matrix(9, (1, 64), b"", 2, bytes(range(64))))
    with warnings.catch_warnings(action="error"):
        assert_reads(nf.read(tmp_path / "a.mat"), CHU)


def test_v73_cells_are_read_and_strings_are_not_numbers(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["note"] = np.array([[3707764736, 2, 1, 1, 1, 1]], "u4")
        file["note"].attrs["MATLAB_class"] = np.bytes_("string")
        for name, code in (("a", CHU), ("b", FRANK)):
            file[f"#refs#/{name}"] = np.rec.fromarrays([code.real, code.imag], names="real,imag")
        file["codes"] = np.array([file[f"#refs#/{name}"].ref for name in "ab"], h5py.ref_dtype)
        file["codes"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert_reads(nf.read(tmp_path / "a.mat"), [CHU, FRANK])
    assert_reads(nf.read(tmp_path / "a.mat", variable="codes{2}"), FRANK)


def test_octaves_cells_structs_and_integers(read):
    rows = "".join(
        f"# name: <cell-element>\n# type: matrix\n# rows: 1\n# columns: 8\n {' '.join(map(str, code))}\n\n"
        for code in PAIR
    )
    text = (
        "# Created by Octave 9.1.0\n# name: note\n# type: string\n# elements: 1\n# length: 2\nhi\n\n"
        f"# name: pair\n# type: cell\n# rows: 1\n# columns: 2\n{rows}"
        "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
        "# name: x\n# type: int8 matrix\n# ndims: 2\n 2 8\n"
    ) + "".join(f"  {value}\n" for value in np.ravel(PAIR, "F"))
    for variable in ("pair", "s.x"):
        assert_reads(read(text, name="a.mat", variable=variable, values="complex"), PAIR)
    with pytest.raises(nf.InputError, match="variable s is cut short"):
        read(text[:-10], name="a.mat", variable="s.x")


def test_a_fault_in_an_option_is_not_blamed_on_the_file():
    with pytest.raises(nf.InputError, match="no numeric variable '3'"):
        nf.read(INPUTS / "i_and_q_variables.mat", variable=3)
