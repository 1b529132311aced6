"""Files that a release misread or refused, the one budget, and the mends that messages offer."""

import gzip
import io
import re
import struct
import tarfile
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import nfunroll as nf
from nfunroll.io.export import FORMATS
from nfunroll.io.spreadsheet import _as_text
from tests.dense import unimodular

INPUTS = Path(__file__).parents[1] / "inputs"


def value(name, kind="waveform", **options):
    return nf.read(INPUTS / name, kind, **options).value


def test_a_guess_that_could_be_two_things_is_a_question(read):
    with pytest.raises(nf.InputError, match="datatype=rf32_le"):
        value("real_passband.bin")
    assert value("real_passband.bin", datatype="rf32_le").shape == (1, 416)
    on_a_quarter = np.cos(np.pi / 2 * np.arange(208) + 0.3) * np.repeat([1, 1, -1, 1], 52)
    with pytest.raises(nf.InputError, match="datatype=rf32_le"):
        read(on_a_quarter.astype("<f4").tobytes(), name="real.bin")


@pytest.mark.parametrize(
    ("name", "options", "angles", "levels_db"),
    [
        ("attenuation.csv", {}, [-60, -30, 0, 30, 60], [-20, -10, 0, -10, -20]),
        ("side_note.xlsx", {"columns": [1, 2]}, None, [-20, -6, 0, -6, -20]),
        ("short_second_table.xlsx", {"columns": [4, 5]}, None, [-9, 0, -9]),
        (
            "full_turn.csv",
            {},
            [0, 45, 90, 135, 180, -135, -90, -45],
            [0, -6, -20, -25, -30, -25, -20, -6],
        ),
        ("two_frequencies.csv", {"cut": 77}, [-30, 0, 30], [-6, 0, -6]),
    ],
)
def test_patterns(name, options, angles, levels_db):
    pattern = value(name, "pattern", **options)
    np.testing.assert_allclose(10 * np.log10(pattern.values), levels_db, atol=1e-9)
    assert angles is None or pattern.angles_deg.tolist() == angles


def test_a_loss_without_a_unit_is_a_question_and_a_whole_turn_has_its_ends_once(read):
    with pytest.raises(nf.InputError, match="unit=db or unit=power"):
        read("angle,loss\n-30,4\n0,1\n30,4\n", "pattern")
    pattern = read("angle,loss\n0,1\n90,2\n270,4\n360,1\n", "pattern", unit="power").value
    assert (pattern.angles_deg.tolist(), pattern.values.tolist()) == ([0, 90, -90], [1, 0.5, 0.25])


@pytest.mark.parametrize("junk", ["see below", "Total", "1,5", "#REF!", '"a; b"'])
@pytest.mark.parametrize("columns", [["angle", "gain"], [2, 3]])
def test_cells_outside_the_chosen_columns_do_not_matter(read, junk, columns):
    text = f"n;angle;gain (dB)\n1;-30;-6.5\n{junk};0;0;;{junk}\n3;30;-6.5\n{junk}\n"
    assert read(text, "pattern", columns=columns).value.angles_deg.tolist() == [-30, 0, 30]
    with pytest.raises(nf.InputError, match="line 3"):
        read(text.replace(";0;0", ";;"), "pattern", columns=columns)


def test_choosing_a_column_settles_neither_a_sum_nor_a_decimal_comma(read):
    for text, said in (("a;1\nb;2\nTotal;3\n", "sums up"), ("1,5\n2,5\n3,25\n", "decimal comma")):
        with pytest.raises(nf.InputError, match=said):
            read(text, "lag_weights", columns=[2])


def test_a_targets_column_in_an_unknown_unit_is_never_taken_as_it_stands(read):
    text = "az,range,power (W),vr (ft/s)\n1,5,2,36\n"
    with pytest.warns(nf.DesignWarning, match=r"leaves out 'power \(W\)'"):
        read(text, "targets")
    with pytest.raises(nf.InputError, match="unit of its column 'vr"):
        read(text, "targets", names={"speed_mps": "vr"})


def test_targets_keep_their_speed_or_say_what_was_left_out(read):
    assert value("radial_speed.csv", "targets") == [nf.Scatterer(22, 0.045, 15, rcs_dbsm=-10)]
    assert value("range_rate.csv", "targets") == [nf.Scatterer(22, 0.045, 15)]
    text = "id,az,range,vr (km/h)\n1,350,5,36\n2,10,6,72\n"
    with pytest.warns(nf.DesignWarning, match=r"leaves out 'vr \(km/h\)', while speed_mps"):
        read(text, "targets")
    assert read(text, "targets", names={"speed_mps": "vr"}).value[0] == nf.Scatterer(-10, 5, 10)


def test_waveforms():
    assert value("column_order.csv")[0].tolist() == [1, 1, -1, 1]
    assert value("long_codes.csv").shape == (3, 10_230)
    assert value("mixed_separators.txt").shape == (2, 13)
    assert value("two_channels.mat").shape == (1, 16)
    with pytest.raises(nf.InputError, match="monday/capture, tuesday/capture"):
        value("two_days.sigmf")
    days = [value("two_days.sigmf", variable=f"{day}/capture") for day in ("monday", "tuesday")]
    assert not np.array_equal(*days)


@pytest.mark.timeout(20)  # in quadratic time it would take hours
@pytest.mark.parametrize("form", ["'{}'", '"{}"', "1,\"'{}'\"", "0b{}", "a {}"])
def test_a_long_code_takes_linear_time(read, form):
    assert read(form.format("0110" * 100_000)).value.shape == (1, 400_000)


def v5_struct_without_fields(path):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    flags, shape = (
        element(6, struct.pack("<II", 2, 0)),
        element(5, struct.pack("<ii", 20_000, 20_000)),
    )
    body = flags + shape + element(1, b"s") + element(5, struct.pack("<i", 1)) + element(1, b"")
    path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + element(14, body))


def archive(path, name, data):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w", format=tarfile.GNU_FORMAT) as tar:
        for own, content in (
            (f"{name}-meta", b'{"global": {"core:datatype": "ci8"}}'),
            (f"{name}-data", data),
        ):
            (info := tarfile.TarInfo(own)).size = len(content)
            tar.addfile(info, io.BytesIO(content))
    path.write_bytes(gzip.compress(packed.getvalue()))


def v73(path, **dataset):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", **dataset)


def sheet(path, rows, far):
    book = openpyxl.Workbook()
    for row in range(1, rows + 1):
        book.active.cell(row, 1, 1 - 2 * (row % 3 == 0))
        book.active.cell(row, 16_384, far).number_format = "0.0"
    book.save(path)


_RANGES = "".join(f"# name: r{k}\n# type: double_range\n1 100000 1\n" for k in range(30))
_SPARSE = {f"s{k}": scipy.sparse.csc_array((300, 300)) for k in range(30)}
LARGE = {
    "bytes.cs8": lambda path: path.write_bytes(bytes(1_500_000)),
    "bytes.sigmf.gz": lambda path: archive(path, "a.sigmf", bytes(1_500_000)),
    "name.sigmf.gz": lambda path: archive(path, "a/" * 400_000 + "a.sigmf", b"\1\1"),
    "short_lines.txt": lambda path: path.write_text("1\n" * 700_000),
    "words.csv": lambda path: path.write_text("a,1\n" * 300_000),
    "one_line.csv": lambda path: path.write_text("1," * 700_000),
    "one_code.txt": lambda path: path.write_text("01" * 700_000),
    "ranges.mat": lambda path: path.write_text(_RANGES),
    "sparse.mat": lambda path: scipy.io.savemat(path, _SPARSE),
    "struct.mat": v5_struct_without_fields,
    "zeros.mat": lambda path: v73(path, shape=(10**8,), dtype="f8", chunks=(1000,)),
    "bytes.npz": lambda path: np.savez_compressed(path, x=np.zeros(1_500_000, "i1")),
    "wide.xlsx": lambda path: sheet(path, 50, 1),
}


def peak_mb(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", LARGE)
def test_past_its_budget_a_read_is_refused_before_it_has_taken_much_more(name, tmp_path):
    def refused():
        with pytest.raises(nf.InputError, match="past the limit of 2 MB"):
            nf.read(tmp_path / name, max_mb=2)

    LARGE[name](tmp_path / name)
    assert peak_mb(refused) < 10


def test_below_it_memory_follows_the_data_that_is_there(tmp_path):
    sheet(tmp_path / "styled.xlsx", 300, None)
    v73(tmp_path / "strings.mat", shape=(1000,), dtype="S1000000")
    with h5py.File(tmp_path / "strings.mat", "a") as file:
        file["code"] = [1.0, 1, -1]
    (tmp_path / "long.txt").write_text("1\n-1\n" * 20_000)
    for name in ("styled.xlsx", "strings.mat", "long.txt"):
        assert peak_mb(lambda name=name: nf.read(tmp_path / name, max_mb=2)) < 5, name


def test_a_result_that_unpacks_to_far_more_than_its_size_is_refused(small, tmp_path):
    nf.save_result(nf.solve(small, iterations=0), tmp_path)
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**27,)}
    with zipfile.ZipFile(tmp_path / "result.npz", "a") as result, result.open("x.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(nf.InputError, match="past the limit of 256 MB"):
        nf.load_result(tmp_path)


def test_yaml_that_repeats_without_end_is_refused(tmp_path):
    lines = [f"a{k + 1}: [{', '.join([repr(f'${{a{k}}}')] * 9)}]" for k in range(12)]
    (tmp_path / "references.yaml").write_text("\n".join(["a0: 1", *lines]))
    for path in (INPUTS / "nested_aliases.yaml", tmp_path / "references.yaml"):
        with pytest.raises(nf.InputError, match="repeat without end"):
            nf.load_problem(path)


@pytest.mark.skipif(not Path("/proc/self/environ").exists(), reason="needs /proc")
def test_a_handed_config_cannot_copy_the_environment_and_says_what_it_reads(command):
    Path("handed").mkdir()
    Path("handed/config.yaml").write_text(
        "format_version: 1\ncommand: evaluate\nwaveform: /proc/self/environ\nread: {datatype: ru8}"
    )
    printed = command("evaluate config=handed/config.yaml", 2)
    assert "outside its own folder: /proc/" in printed and "it is empty" in printed


def test_text_stays_text_after_a_semicolon():
    assert _as_text("a;=1+1; @b;c") == "a;'=1+1;' @b;c"


def mends_in(message):
    """Each `option=value` that a message spells out, as `read` takes it."""
    for option, text in re.findall(r"\b([a-z_]+)=(-?[a-z0-9_][\w.]*\w|\d)", message):
        yield {
            option: {"true": True, "false": False}.get(text, int(text) if text.isdigit() else text)
        }


def complaint(path, kind, options):
    try:
        with warnings.catch_warnings(action="error"):
            nf.read(path, kind, **options)
    except (nf.InputError, nf.DesignWarning) as error:
        return str(error).removeprefix(str(path))
    return ""


@pytest.mark.parametrize("kind", ["waveform", "pattern", "positions"])
def test_every_mend_that_a_message_spells_out_is_taken_and_ends_that_complaint(kind):
    followed = 0
    for path in sorted(INPUTS.iterdir()):
        message = complaint(path, kind, {})
        outcomes = [(fix, complaint(path, kind, fix)) for fix in mends_in(message)]
        for fix, after in outcomes:
            assert after != message, (path.name, fix)
            assert not re.search(rf"(?i)(leave out|omit|no key) '?{next(iter(fix))}", after), (
                path.name
            )
        followed += len(outcomes)
    assert followed >= 3


def _hdf5(path, x):
    v73(path, data=np.rec.fromarrays([x.T.real, x.T.imag], names="real,imag"))


def _xlsx(path, x):
    book = openpyxl.Workbook()
    book.active.append([f"{part}{m}" for m in range(len(x)) for part in "IQ"])
    for row in x.T.copy().view(float).tolist():
        book.active.append(row)
    book.save(path)


def _octave(path, x):
    head = f"# name: x\n# type: complex matrix\n# rows: {len(x)}\n# columns: {x.shape[1]}\n"
    path.write_text(head + "\n".join(" ".join(f"({z.real},{z.imag})" for z in row) for row in x))


WRITERS = {
    "x.npz": lambda path, x: np.savez_compressed(path, x=x),
    "v4.mat": lambda path, x: scipy.io.savemat(path, {"x": x}, format="4"),
    "v7.mat": lambda path, x: scipy.io.savemat(
        path, {"s": {"x": x, "t": "text"}}, do_compression=True
    ),
    "v73.mat": _hdf5,
    "octave.mat": _octave,
    "x.xlsx": _xlsx,
    "x.txt": np.savetxt,
}


@pytest.mark.parametrize("name", [*WRITERS, *FORMATS])
@given(st.integers(1, 3), st.sampled_from([9, 40, 700]), st.integers(0, 999))
@settings(max_examples=5, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_each_format_gives_back_what_was_written(tmp_path_factory, name, antennas, samples, seed):
    x, folder = unimodular((antennas, samples), seed), tmp_path_factory.mktemp("written")
    if name in WRITERS:
        WRITERS[name](path := folder / name, x)
    else:
        scene = nf.Scene(nf.Array(antennas), nf.Band(77e9, 1e9, samples), nf.Grid([0], [1]), [1])
        nf.export(x, path := folder / FORMATS[name].file_name, name, scene=scene)
    np.testing.assert_allclose(nf.read(path).value, x, atol=1e-2 if "8" in name else 1e-4)
