"""Exports read back, and results reopen."""

import numpy as np
import pytest
import sigmf
import torch
from scipy.io import loadmat

import nfunroll as nf
from nfunroll.io.export import FORMATS
from tests.dense import random_case, unimodular


@pytest.mark.parametrize("shape", [(3, 8), (1, 8), (4, 4), (12, 3), (2, 1)])
@pytest.mark.parametrize(
    ("format", "error"),
    [("mat", 0), ("csv", 0), ("sigmf_cf32", 1e-7), ("sigmf_ci16", 2.2e-5), ("iq", 2.2e-5)],
)
def test_each_format_reads_back_in_any_shape(tmp_path, small, format, error, shape):
    x, path = unimodular(shape), tmp_path / FORMATS[format].file_name
    nf.export(x, path, format, scene=small.scene)
    assert nf.read(path).value.shape == shape
    np.testing.assert_allclose(nf.read(path), x, atol=error, rtol=0)
    with pytest.raises(nf.InputError, match="already holds"):
        nf.export(-x, path, format, scene=small.scene)
    np.testing.assert_allclose(nf.read(path), x, atol=error, rtol=0)


@pytest.mark.parametrize("format", ["sigmf_cf32", "sigmf_ci16"])
def test_sigmf_passes_its_own_packages_validator(tmp_path, small, format):
    x = unimodular((16, 24))
    nf.export(x, tmp_path / "x.sigmf-meta", format, scene=small.scene)
    recording = sigmf.fromfile(str(tmp_path / "x.sigmf-meta"))
    recording.validate()
    np.testing.assert_allclose(recording.read_samples().T, x, atol=1e-4)
    assert recording.get_global_field("core:sample_rate") == 4e9
    assert recording.get_captures()[0]["core:frequency"] == 140e9


def test_raw_files_are_interleaved_little_endian_int16(tmp_path):
    nf.export([[1, 1j], [-1, -1j]], tmp_path / "iq", "iq")
    assert np.fromfile(tmp_path / "iq" / "antenna_0001.iq", "<i2").tolist() == [
        -32767,
        0,
        0,
        -32767,
    ]
    with pytest.raises(nf.InputError, match="would clip"):
        nf.export([2, 1], tmp_path / "loud", "iq")
    assert [path.name for path in tmp_path.iterdir()] == ["iq"]


def test_mat_holds_the_array_the_band_and_the_grid(tmp_path, small):
    nf.export(nf.solve(small, iterations=1), tmp_path / "x.mat")
    content = loadmat(tmp_path / "x.mat", squeeze_me=True)
    assert (content["carrier_hz"], content["bandwidth_hz"]) == (140e9, 4e9)
    np.testing.assert_array_equal(content["ranges_m"], small.scene.grid.ranges_m)
    np.testing.assert_array_equal(nf.read(tmp_path / "x.mat", "positions"), small.scene.positions_m)


def rich_problem():
    band, grid = nf.Band(77e9, 4e9, 16), nf.Grid(nf.spaced(-60, 60, 13), [0.004, 0.01], [-10, 10])
    target = [nf.Focus(10, 0.01), nf.Sector((-40, -20)), nf.Pattern([1, 2], [40, 60])]
    options = {
        "lags": [(1, 3)],
        "cell_weights": [nf.Region((0, 0), weight=3)],
        "stop_bands_hz": [(78e9, 78.5e9)],
    }
    scene = nf.Scene(nf.Array(4, rows=2), band, grid, target, **options)
    return nf.Problem.from_scene(scene, gamma=0.7, phase_levels=8, sidelobe_norm="peak")


@pytest.mark.parametrize(
    "make", [rich_problem, lambda: random_case(batch=(2,), weighted=True).problem()]
)
def test_a_result_reopens_whole(tmp_path, make):
    result = nf.solve(make(), iterations=20, seed=3)
    nf.save_result(result, tmp_path)
    again = nf.load_result(tmp_path)
    for name in ("waveform", "objective", "history", "times"):
        assert torch.equal(getattr(again, name), getattr(result, name))
    for name in ("metrics", "settings", "status", "iterations"):
        assert getattr(again, name) == getattr(result, name)
    assert torch.equal(nf.solve(again.problem, iterations=20, seed=3).waveform, result.waveform)
    assert (again.problem.scene is None) == (result.problem.scene is None)


def test_a_results_waveform_is_read_the_right_way_round(tmp_path):
    result = nf.solve(random_case(m=6, n=4).problem(), iterations=1)
    nf.save_result(result, tmp_path)
    for path in (tmp_path, tmp_path / "waveform.npy", tmp_path / "result.npz"):
        np.testing.assert_array_equal(nf.read(path), result.waveform)


def test_a_failed_save_leaves_the_earlier_result_whole(tmp_path, small, monkeypatch):
    first = nf.solve(small, iterations=1)
    nf.save_result(first, tmp_path)
    monkeypatch.setattr(np, "save", lambda *_: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        nf.save_result(nf.solve(small, iterations=2), tmp_path, overwrite=True)
    assert torch.equal(nf.load_result(tmp_path).waveform, first.waveform)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_damaged_or_newer_result_is_named(tmp_path):
    np.savez(tmp_path / "result.npz", nfunroll_format=6)
    with pytest.raises(nf.InputError, match="format 6.*Upgrade"):
        nf.load_result(tmp_path)
    (tmp_path / "result.npz").write_bytes(b"PK")
    with pytest.raises(nf.InputError, match="damaged"):
        nf.load_result(tmp_path)
