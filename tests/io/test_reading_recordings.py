"""Raw I/Q and SigMF, both ways."""

import json
import shutil
import warnings

import numpy as np
import pytest
import sigmf

import nfunroll as nf
from tests.dense import unimodular
from tests.io.test_reading_codes import BARKER, CHU, INPUTS, assert_reads

TAPERED = unimodular((1, 400))[0] * np.hanning(400) * 0.7


def scene(carrier_hz=77e9, bandwidth_hz=1e9):
    return nf.Scene(nf.Array(1), nf.Band(carrier_hz, bandwidth_hz, 16), nf.Grid([0], [1]), [0])


def interleaved(x, dtype, scale=1, zero=0):
    parts = np.asarray(x, complex).view(float) * scale + zero
    return (parts if "f" in dtype else parts.round()).astype(dtype).tobytes()


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("chu16_float32.iq", {"datatype": "cf32_le"}, CHU),
        ("chu16_float32.iq", {}, CHU),
        ("barker13_float32.iq", {}, BARKER),
        ("chu16_int8.iq", {"datatype": "ci8"}, CHU),
        ("chu16_12bit.iq", {"full_scale": 2047}, CHU),
        ("chu16.cfile", {}, CHU),
        ("chu16.bin", {"datatype": "CF32_LE"}, CHU),
        ("chu16.sigmf", {}, CHU),
        ("sig_ci8.sigmf-meta", {}, CHU),
        ("sig_ci16_be.sigmf-data", {}, CHU),
        ("sig_rf32_le.sigmf-meta", {}, BARKER),
        ("two_captures.sigmf-meta", {"capture": 1}, CHU),
    ],
)
def test_samples(name, options, expected):
    assert_reads(nf.read(INPUTS / name, **options), expected, atol=0.01)


@pytest.mark.parametrize(
    "x", [CHU, BARKER, TAPERED, np.exp(0.25j * np.pi) * 1j ** (np.arange(16) ** 2 // 3)]
)
@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("<f4", 1, 0), ("<f8", 1, 0), ("i1", 127, 0), ("u1", 127.5, 127.5), ("<i2", 32767, 0)],
)
def test_an_ending_that_states_no_type_is_read_right_or_refused(read, x, dtype, scale, zero):
    for name in ("a.iq", "a.bin"):
        try:
            with warnings.catch_warnings(action="ignore" if x is TAPERED else "error"):
                reading = read(interleaved(x, dtype, scale, zero), name=name)
        except nf.InputError as error:
            assert "datatype=" in str(error) and (name, dtype) != ("a.iq", "<i2")
        else:
            assert_reads(reading, x, atol=0.01)


@pytest.mark.parametrize("levels", [2, 3, 4, 8, 1000])
@pytest.mark.parametrize("samples", [2, 13, 64])
def test_our_raw_exports_read_back(tmp_path, levels, samples):
    for seed in range(8):
        x = np.exp(
            2j * np.pi * np.random.default_rng(seed).integers(levels, size=(2, samples)) / levels
        )
        x = x * np.exp(0.25j * np.pi * (seed % 2)) * (1, 1, 0.5, 0.1)[seed // 2]
        nf.export(x, tmp_path / "x", "iq", overwrite=True)
        assert_reads(nf.read(tmp_path / "x"), x)


@pytest.mark.parametrize(
    ("ending", "dtype", "scale", "zero"),
    [
        ("fc32", "<f4", 1, 0),
        ("sc16", "<i2", 32767, 0),
        ("cs8", "i1", 127, 0),
        ("cu8", "u1", 127.5, 127.5),
    ],
)
def test_endings_that_state_a_type(read, ending, dtype, scale, zero):
    assert_reads(read(interleaved(TAPERED, dtype, scale, zero), name=f"a.{ending}"), TAPERED, 0.01)


def test_the_files_that_macos_adds_are_skipped(tmp_path):
    nf.export([CHU, CHU.conj()], tmp_path / "x", "iq")
    (tmp_path / "x" / "._antenna_0000.iq").write_bytes(bytes(4096))
    assert_reads(nf.read(tmp_path / "x"), [CHU, CHU.conj()])


def test_captures_and_the_bytes_around_them(tmp_path):
    one, other = (interleaved(x, ">u2", 32767.5, 32767.5) for x in (CHU, BARKER))
    (tmp_path / "a.dat").write_bytes(b"head" + one + b"ha" + other + b"end")
    header = {"core:datatype": "cu16_be", "core:dataset": "a.dat", "core:trailing_bytes": 3}
    captures = [{"core:sample_start": n, "core:header_bytes": b} for n, b in ((0, 4), (16, 2))]
    (meta := tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": header, "captures": captures})
    )
    assert_reads(nf.read(meta, capture=2), BARKER)
    assert_reads(nf.read(meta, capture="all"), np.r_[CHU, BARKER])
    with pytest.warns(nf.DesignWarning, match="2 captures are joined.*capture=N"):
        nf.read(meta)
    with pytest.raises(nf.InputError, match="different carriers.*capture=N"):
        nf.read(INPUTS / "two_captures.sigmf-meta")


def test_a_recording_on_another_band_gets_a_warning(command):
    nf.export(CHU, "a.sigmf-meta", scene=scene(24e9))
    with pytest.warns(nf.DesignWarning, match=r"carrier of 2.4e\+10 Hz"):
        nf.read("a.sigmf-meta", carrier_hz=77e9, bandwidth_hz=1e9)
    nf.read("a.sigmf-meta", carrier_hz=24e9, bandwidth_hz=1e9)
    sized = "problem=codes problem.array.antennas=1 problem.band.samples=16"
    assert "carrier of" in command(f"evaluate waveform=a.sigmf-meta {sized} plots=false")


def test_int8_and_a_chosen_full_scale(command, tmp_path):
    shutil.copy(INPUTS / "chu16.cfile", ".")
    command("evaluate waveform=chu16.cfile export=iq full_scale=2047 plots=false out=run")
    assert np.fromfile("run/waveform_iq/antenna_0000.iq", "<i2").max() == 2047
    said = command("evaluate waveform=run/waveform_iq plots=false")
    assert "-18.75 dB over the main lobe" in said
    for format, path in (("sigmf_ci8", "a.sigmf-meta"), ("iq8", "raw")):
        nf.export(CHU, path, format, scene=scene())
        assert_reads(nf.read(path), CHU, atol=0.006)
    nf.export(CHU, "b.sigmf-meta", "sigmf_ci16", scene=scene(), full_scale=2047)
    assert_reads(nf.read("b.sigmf-meta"), CHU, atol=4e-4)
    with pytest.raises(nf.InputError, match=r"full_scale, for iq8, must be in \[1, 127\]"):
        nf.export(CHU, "c", "iq8", full_scale=2047)


@pytest.mark.filterwarnings("ignore:.*extensions")
def test_above_a_terahertz_our_sigmf_is_valid(tmp_path):
    nf.export(CHU, tmp_path / "a.sigmf-meta", scene=scene(3e12, 1.2e12))
    sigmf.fromfile(tmp_path / "a.sigmf-meta").validate()
    with pytest.warns(nf.DesignWarning, match=r"carrier of 3e\+12"):
        nf.read(tmp_path / "a.sigmf-meta", carrier_hz=1e12)
