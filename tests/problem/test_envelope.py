"""A signal that is sampled faster than its band, judged behind a limiter by the plain definitions."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy
import torch

import nfunroll as nf
from experiments.reference import definitions
from experiments.saturated import plain_twin
from nfunroll.terms.prepared import objective_of
from tests.dense import unimodular

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
LIMITS = {"sidelobes_db": -38, "null_db": -28, "out_of_band_db": -24, "envelope_db": 0.6}
SMALL = {"array.antennas": 16, "band.samples": 128, "lags": [[6, 16]], "require": LIMITS}
SMALL |= {"nulls.0.angles_deg": [45, 50]}


def small(precision="complex64", **changes):
    return nf.load_problem("saturated", SMALL | changes, precision=precision)


@pytest.fixture(scope="module")
def design():
    return nf.solve(small(), iterations=300)


def test_the_design_holds_behind_a_limiter_and_between_the_lags(design):
    true = definitions.behind_a_limiter(design.problem, design.waveform.numpy())
    assert all(true[key] <= limit for key, limit in LIMITS.items()) and true["gain"] > 0.85
    for key, row in design.metrics["requirements"].items():
        assert row["met"] and row["reached"] == pytest.approx(true[key], rel=0.02)
    assert design.metrics["peak_to_average_db"] < 0.6


def test_a_plain_design_is_told_what_a_saturated_amplifier_makes_of_it(design):
    result = nf.solve(plain_twin(design.problem).replace(lags=[(3, 8)]), iterations=200)
    x, metrics = result.waveform.numpy(), result.metrics
    true = definitions.behind_a_limiter(result.problem, x)
    for key in ("null_db", "out_of_band_db"):
        assert metrics["saturated"][key] == pytest.approx(true[key], abs=0.3)
    row = metrics["requirements"]["sidelobes_db"]
    assert row["met"] and row["saturated"] > row["asked"] + 5 and metrics["peak_to_average_db"] > 4


def test_a_saturated_null_that_is_the_verdict_is_taken_at_its_own_peak(monkeypatch):
    monkeypatch.setattr("nfunroll.metrics.saturation._NULL_WORK", 0)  # as for a large array
    monkeypatch.setattr("nfunroll.metrics.saturation._FEWEST_POINTS", 0)
    problem = small(**{"band.samples": 40, "nulls.0.angles_deg": [30, 70]})
    x = unimodular((16, 40), 3)
    true = definitions.behind_a_limiter(problem, x)["null_db"]
    assert nf.measure(x, problem)["saturated"]["null_db"] == pytest.approx(true, abs=0.05)


def test_the_peak_between_the_samples_is_that_of_the_band_limited_signal():
    x, times = unimodular((3, 21)), np.arange(0, 20.01, 1 / 8)
    pulse = np.abs(x @ np.sinc(times - np.arange(21)[:, None])).max()
    assert nf.measure(x)["peak_to_average_db"] == pytest.approx(20 * np.log10(pulse))
    repeated = np.abs(scipy.signal.resample(x, 8 * 21, axis=1)).max()
    problem = nf.load_problem("codes", {"array.antennas": 3, "band.samples": 21})
    metrics = nf.measure(x, problem.replace(correlation="periodic"))
    assert metrics["peak_to_average_db"] == pytest.approx(20 * np.log10(repeated))


@pytest.mark.parametrize("correlation", ["periodic", "aperiodic"])
def test_each_limit_knows_its_gradient_and_the_judges_level(correlation):
    changes = {"array.antennas": 6, "band.samples": 32, "lags": [[0, 0], [5, 9]]}
    changes |= {"require.outside_db": -9, "max_speed_mps": 3e3, "correlation": correlation}
    problem, x = small("complex128", **changes), torch.tensor(unimodular((1, 6, 32)))
    rows, tracked = nf.measure(x[0], problem)["requirements"], x.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(problem.objective(tracked).sum(), tracked)
    torch.testing.assert_close(problem.value_and_gradient(x)[1], gradient)
    for limit in objective_of(problem).limits:
        limit, shortfall = limit.calibrated(x)
        linear = rows[limit.key].get("linear", rows[limit.key]["reached"])
        assert float(limit.level(shortfall)) == pytest.approx(linear, abs=0.2), limit.key
        ratios, back = limit.ratios(tracked)
        (gradient,) = torch.autograd.grad(ratios.abs().square().sum(), tracked)
        torch.testing.assert_close(
            4 * back(ratios), gradient, rtol=1e-6, atol=1e-8 * gradient.abs().max()
        )


@pytest.mark.parametrize(
    "changes",
    [
        {"correlation": "aperiodic", "target.foci.0.width_deg": 4, "require.out_of_band_db": -20},
        {"chains": 4, "tolerances": {"phase_deg": 1}, "require.null_db": -15},
        {
            "band.sample_rate_hz": 6e9,
            "stop_bands_hz": [[141e9, 141.2e9]],
            "require.stop_band_db": -12,
        },
    ],
)
def test_it_combines_with_the_other_keys(changes):
    assert nf.solve(small(**changes), iterations=300).metrics["requirements_met"]


def test_like_follows_the_foci_with_no_dip_in_the_envelope(design):
    moved = small(**{"target.foci.0.angle_deg": -24, "target.foci.1.angle_deg": 12})
    assert nf.solve(moved, like=design, iterations=0).metrics["envelope_db"] < 3
    assert nf.solve(moved, like=design, iterations=150).metrics["requirements_met"]


def test_a_target_between_two_bins_has_the_verdicts_sidelobes_with_no_window(design):
    step = design.problem.scene.band.range_per_sample_m
    target = nf.Scatterer(20, 53.5 * step, 30)
    seen = nf.simulate(design, [target], window="none", periods=2)
    apart = np.abs(seen.ranges_m / step - 53.5)
    assert seen.profiles_db[1, (apart >= 6) & (apart <= 16)].max() < LIMITS["sidelobes_db"]
    assert seen.metrics["targets"][0]["found_range_m"] == pytest.approx(53.5 * step, abs=step / 8)
    wide = (seen.profiles_db[1] > -3).sum() * step / 4
    assert design.metrics["resolution_m"] == pytest.approx(wide, abs=step / 2)


def test_exports_state_the_rate_and_the_headroom_that_they_need(command, design):
    nf.save_result(design, "run")
    printed = command("evaluate waveform=run export=[mat,sigmf_ci16] full_scale=2047 out=sent")
    assert "if saturated" in printed and Path("sent/envelope.png").exists()
    assert '"core:sample_rate": 8000000000' in Path("sent/waveform_ci16.sigmf-meta").read_text()
    with pytest.warns(nf.DesignWarning, match="a sample rate of 8e.09 Hz"):
        nf.read("sent/waveform.mat", bandwidth_hz=4e9)
    safe = int(re.search(r"would clip .* ends at 2047, export with full_scale=(\d+)", printed)[1])
    between = scipy.signal.resample(design.waveform.numpy(), 8 * 128, axis=1)
    assert safe == pytest.approx(2047 / np.abs([between.real, between.imag]).max(), abs=5)
    again = command(f"evaluate waveform=run export=iq full_scale={safe} plots=false out=safe")
    assert "would clip" not in again and nf.load_result("run").problem.oversampling == 2


def test_a_zone_inside_the_main_lobe_is_told_where_it_can_start():
    with pytest.warns(nf.DesignWarning, match="inside the main lobe.* Start the zone at lag 5"):
        small(lags=[[2, 16]])
    assert nf.solve(small(lags=[[5, 16]]), iterations=300).metrics["requirements_met"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"phase_levels": 8}, "phase_levels cannot be combined with a band.sample_rate_hz"),
        ({"band.sample_rate_hz": 2e9}, "sample_rate_hz .* is below bandwidth_hz"),
        ({"band.sample_rate_hz": None}, "needs a band.sample_rate_hz above the bandwidth"),
        ({"require.envelope_db": -1}, "require.envelope_db, the ripple to either side"),
    ],
)
def test_what_cannot_be_is_refused_by_name(changes, said):
    with pytest.raises(nf.InputError, match=said):
        small(**changes)
