"""Designs to requirements, judged by the plain definitions, and what is refused."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.signal import max_len_seq

import nfunroll as nf
from experiments.reference.definitions import judged, peak_db
from nfunroll._support.types import WithAdjoint
from nfunroll.io.config import default_settings
from nfunroll.metrics.measurements import MEASUREMENTS, Measurement
from nfunroll.problem.checks import METRIC_NAMES
from nfunroll.problem.requirements import REQUIREMENTS, Requirement
from nfunroll.terms import choice
from nfunroll.terms.limits import Limit
from tests.dense import random_case

SMALL_STREET = {
    "array.antennas": 48,
    "band.samples": 96,
    "lags": [[0, 8]],
    "target.foci": [{"angle_deg": -15, "range_m": 0.1}, {"angle_deg": 20, "range_m": 0.15}],
    "nulls": [{"angles_deg": [0, 8], "ranges_m": [2, 30]}],
    "require": {"sidelobes_db": -50, "null_db": -35},
}
TINY = (
    "problem=street problem.array.antennas=32 problem.band.samples=32 problem.lags=[[0,3]] plots=false "
    "problem.target.foci=[{angle_deg:-15,range_m:0.1}] solver.iterations=200"
)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"correlation": "aperiodic"},
        {"target.foci": [{"angle_deg": a, "range_m": 0.1} for a in (-40, -15, 30)]},
        {"max_speed_mps": 2e4, "require": {"sidelobes_db": -30, "null_db": -35}},
        {"phase_levels": 16, "require": {"sidelobes_db": -45, "null_db": -30}},
    ],
)
def test_requirements_are_met_and_the_rest_goes_to_the_gain(change):
    problem = nf.load_problem("street", SMALL_STREET | change)
    result = nf.solve(problem, iterations=1000 if problem.phase_levels else 500)
    true = judged(problem, result.waveform)
    for key, row in result.metrics["requirements"].items():
        assert row["met"] and row["asked"] - 3 < true[key] <= row["asked"]
        assert row["reached"] == pytest.approx(true[key], abs=0.3)
    assert true["gain"] > 0.8


def test_a_notch_and_a_gain_on_the_papers_objective():
    change = {"stop_bands_hz": [[141e9, 141.4e9]], "require": {"stop_band_db": -50, "gain": 0.88}}
    problem = nf.load_problem("focus", change)
    each = [nf.solve(problem, iterations=1000, seed=seed).metrics for seed in range(3)]
    assert all(metrics["stop_band_db"] <= -50 and metrics["min_gain"] >= 0.88 for metrics in each)
    assert np.median([metrics["stop_band_db"] for metrics in each]) > -51.5


def test_a_null_with_no_focus_is_measured_against_the_patterns_peak():
    change = {"target": {"sectors": [{"angles_deg": [-20, 20]}]}, "match": "band_mean", "gamma": 1}
    change |= {
        "nulls": [{"angles_deg": [40, 50], "ranges_m": [0.12, 0.24]}],
        "require": {"null_db": -40},
    }
    assert (
        -42 < nf.solve(nf.load_problem("focus", change), iterations=1200).metrics["null_db"] <= -40
    )


def test_a_gain_out_of_reach_gives_way_to_the_other_requirements():
    problem = nf.load_problem("street", SMALL_STREET | {"require.gain": 0.999})
    with pytest.warns(
        nf.DesignWarning, match=r"^require.gain=0.999 is not met. Relax it to 0\.\d+,"
    ):
        rows = nf.solve(problem, iterations=900).metrics["requirements"]
    assert [row["met"] for row in rows.values()] == [True, True, False]


def test_the_command_reports_each_requirement_and_its_result_reopens(command):
    assert command(f"solve {TINY} out=run").count(": met") == 2
    stored = json.loads(Path("run/metrics.json").read_text())
    assert stored["requirements"]["null_db"] == {
        "asked": -30,
        "reached": stored["null_db"],
        "saturated": stored["saturated"]["null_db"],
        "met": True,
    }
    assert stored.keys() - METRIC_NAMES == {"doppler_loss_db"}  # where a penalty's name wins
    result = nf.load_result("run")
    assert nf.measure(result.waveform, result.problem) == result.metrics
    assert result.problem.doppler == pytest.approx(2 * 30 * 140e9 * 32 / (299_792_458 * 4e9))


def test_a_missed_requirement_writes_the_waveform_and_exits_with_3(command):
    printed = command(f"solve {TINY} problem.require.gain=1.5 out=run", 3)
    assert (
        "NOT MET" in printed and printed.count("require.gain=1.5 is not met. Relax it to 0.9") == 1
    )
    assert not nf.load_result("run").metrics["requirements_met"]
    for _ in range(2):
        assert "1 of the 2 jobs" in command(
            f"solve -m {TINY} problem.require.gain=0.5,1.5 out=sweep", 3
        )
    assert "2 of 2 jobs finished" in command("report sweep")


@pytest.mark.parametrize(
    ("name", "change", "floors"),
    [
        ("thz", {"match": "foci", "sidelobes_of": "foci", "lags": [[0, 16]]}, (-60, 0.93)),
        (
            "codes",
            {"band.samples": 255, "correlation": "periodic", "sidelobe_norm": "peak"},
            (-24.4,),
        ),
        (
            "pmcw",
            {
                "phase_levels": None,
                "sidelobe_norm": "integrated",
                "max_speed_mps": None,
                "doppler": 0.03,
            },
            (-63,),
        ),
    ],
)
def test_known_designs(name, change, floors):
    problem = nf.load_problem(name, change)
    x = nf.solve(problem, iterations=900).waveform.numpy()
    true = judged(problem.replace(doppler=0), x)
    if problem.doppler:  # at its fixed weights a design is for an echo that has no delay
        true["sidelobes_db"] = peak_db(x, problem.lag_weights.numpy(), True, problem.doppler, 7)
    assert true["sidelobes_db"] <= floors[0] and true.get("gain", 1) >= max(floors[1:], default=0)


def test_an_m_sequence_at_rest_and_on_the_move(command):
    np.save("m.npy", 1.0 - 2 * max_len_seq(10)[0])
    assert "-60.20 dB" in command("evaluate waveform=m.npy plots=false out=alone")
    for out, words, level in (("rest", "", -60.2), ("moving", "problem.doppler=0.0135", -52.1)):
        command(f"evaluate waveform=m.npy problem.correlation=periodic {words} out={out}")
        metrics = json.loads(Path(out, "metrics.json").read_text())
        assert metrics["peak_weighted_db"] == pytest.approx(level, abs=1 if words else 0.01)
        assert metrics["peak_sidelobe_db"] == pytest.approx(-60.2, abs=0.01)
    assert "max_speed_mps needs a carrier" in command(
        "evaluate waveform=m.npy problem.max_speed_mps=9", 2
    )


@pytest.mark.parametrize(
    ("name", "change", "text"),
    [
        (
            "codes",
            {"band.carrier_hz": None, "max_speed_mps": 30},
            "max_speed_mps needs band.carrier_hz",
        ),
        ("codes", {"max_speed_mps": -1}, "max_speed_mps must be at least 0"),
        ("codes", {"doppler": 7000}, "beyond half the bandwidth"),
        ("pmcw", {"doppler": 0.01}, "say the same thing"),
        ("codes", {"sidelobes_of": "foci"}, "sidelobes_of=foci needs a focus"),
        ("paper", {"match": "foci"}, "match=foci needs a focus"),
        ("focus", {"correlation": "cyclic"}, "correlation must be one of"),
        (
            "street",
            {"nulls.0.ranges_m": [1, 30]},
            "the null 20°, 1 to 30 m lies on the focus at 20°, 2 m",
        ),
        ("street", {"steering": "far"}, "lies on the focus"),
        ("focus", {"nulls": [{}]}, "a null needs angles_deg"),
        ("focus", {"nulls": [{"angles_deg": 3}]}, "angles_deg must be a pair"),
        (
            "focus",
            {"require": {"null_db": -30}},
            "require.null_db is given, but there are no nulls",
        ),
        ("focus", {"require": {"stop_band_db": -30}}, "there are no stop bands"),
        (
            "focus",
            {"require": {"sidelobes_db": -30}, "gamma": 1},
            "gamma=1 leaves the sidelobes out",
        ),
        ("codes", {"require": {"gain": 0.5}}, "require.gain is given, but there is no focus"),
        (
            "focus",
            {"require": {"sidelobes_db": 55}},
            "require.sidelobes_db, a level below the peak",
        ),
        ("focus", {"require": {"sidelobe_db": -55}}, "Did you mean 'sidelobes_db'"),
    ],
)
def test_bad_input_is_refused_by_name(name, change, text):
    with pytest.raises(nf.InputError, match=text):
        nf.load_problem(name, change)


def test_exact_refuses_requirements():
    with pytest.raises(nf.InputError, match="does not support require"):
        nf.solve(nf.load_problem("focus", {"require": {"gain": 0.5}}), "exact")


def test_a_problem_of_tensors_has_no_carrier_and_no_foci_of_its_own():
    for options, text in [
        ({"max_speed_mps": 30}, "needs a carrier"),
        ({"match": "foci"}, "needs a focus"),
        ({"foci": np.ones((2, 4))}, r"foci must be steering of shape \(points, 3\)"),
    ]:
        with pytest.raises(nf.InputError, match=text):
            random_case().problem(**options)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"correlation": "periodic", "lags": [[0, 20]]}, r"cannot go below -24\.2 dB"),
        (
            {"correlation": "periodic", "require": {"sidelobes_db": -30}},
            r"cannot go below -19\.3 dB",
        ),
        ({"array.antennas": 1, "lags": [[1, 40]]}, "takes two phases"),
    ],
)
def test_a_zone_beyond_the_samples_is_warned_of(change, text):
    with pytest.warns(nf.DesignWarning, match=text):
        nf.load_problem("codes", change)


@pytest.mark.filterwarnings("error::nfunroll.DesignWarning")
@pytest.mark.parametrize("name", ["street", "pmcw", "thz", "focus", "codes"])
def test_the_shipped_problems_draw_no_warning(name):
    assert nf.load_problem(name).scene is not None


def test_a_new_requirement_is_its_declaration_its_limit_and_its_measurement(monkeypatch, small):
    """The power that the first antenna sends at the carrier, over that of a flat spectrum."""

    class CarrierLimit(Limit):
        key, margin_db, stiffness = "carrier_db", 0.02, 0.01

        def ratios(self, x):
            factor = 10 ** ((self.margin_db - self.asked) / 20) / x.shape[-1] ** 0.5
            is_first = torch.eye(x.shape[1])[0, :, None].expand(x.shape[1:])
            ratio = factor * x[:, :1].sum(-1)
            return WithAdjoint(ratio, lambda slopes: factor / 2 * slopes[..., None] * is_first)

        def shortfall_db(self, x):
            return 20 * self.ratios(x).values[:, 0].abs().log10()

    def carrier_db(sent):
        return 10 * np.log10(sent.antenna_powers[:, 0] * abs(sent.x[0].sum()) ** 2 / 24)

    declared = Requirement("carrier_db", "carrier", "carrier_db", lambda _: False, "", lambda _: "")
    monkeypatch.setitem(REQUIREMENTS, "carrier_db", declared)
    monkeypatch.setattr(choice, "LIMITS", [*choice.LIMITS, CarrierLimit])
    monkeypatch.setitem(MEASUREMENTS, "carrier_db", Measurement(carrier_db))
    assert nf.solve(small, iterations=50).metrics["carrier_db"] > -30
    problem = small.replace(require={"carrier_db": -40}, tolerances={"gain_db": 0.5})
    row = nf.solve(problem, iterations=600).metrics["requirements"]["carrier_db"]
    assert row["met"] and row["nominal"] < row["reached"] <= -40 and "saturated" in row


def test_the_three_tables_and_the_config_have_the_same_keys():
    limits = {limit.key for limit in choice.LIMITS}
    assert (
        REQUIREMENTS.keys() == limits == MEASUREMENTS.keys() == default_settings()["require"].keys()
    )
