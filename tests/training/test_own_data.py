"""A user's data in families, comparisons, files and commands."""

import json

import numpy as np
import pytest
import torch
from scipy.io import savemat

import nfunroll as nf
from nfunroll.training import Family
from tests.conftest import SMALL
from tests.layers.test_own_data import alone, gaussian, hermitian

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
SHORT = " ".join(f"problem.{key}={value}".replace(" ", "") for key, value in SMALL.items())


def test_a_family_draws_the_users_data_from_its_seed(small):
    def draw(count, generator):
        channels = torch.randn(count, 2, 16, dtype=torch.complex64, generator=generator)
        return [nf.Link(channels, torch.ones(2, 24))]

    family = Family(small, draw_penalties=draw)
    first, again, other = (family.draw(3, seed)[0].penalties[0].channel for seed in (0, 0, 1))
    assert first.shape == (3, 2, 16) and torch.equal(first, again) and (first != other).all()
    with pytest.raises(nf.InputError, match="draw_penalties|batch of"):
        Family(small, draw_penalties=lambda count, generator: draw(5, generator)).draw(3)


def test_a_stored_set_is_split_into_parts_that_share_no_row():
    numbered = np.arange(20.0)[:, None, None] * np.ones((20, 1, 3))
    family = Family(alone(nf.Link(numbered, np.ones((1, 8)))))
    for part, rows in {"train": range(16), "validation": (16, 17), "test": (18, 19)}.items():
        channels = family.draw(len(rows), part=part)[0].penalties[0].channel
        assert sorted(channels[:, 0, 0].real.tolist()) == list(rows)


def test_the_shipped_families_have_the_stated_statistics():
    (link,) = Family("isac").draw(32)[0].penalties
    assert link.channel.shape == (32, 4, 16)
    assert float(link.channel.abs().square().mean()) == pytest.approx(1 / 16, rel=0.1)
    torch.testing.assert_close(link.symbols**4, -torch.ones_like(link.symbols))
    problem, starts = Family("uqp").draw(32)
    assert float(problem.objective(starts).mean()) == pytest.approx(-1, rel=0.1)


def test_a_comparison_of_the_users_own_batch_keeps_waveforms_and_metrics(small, tmp_path):
    batch = small.replace(penalties=[nf.Link(gaussian(3, 2, 16) / 6, gaussian(2, 24), noise=0.1)])
    comparison = nf.compare(batch, ["exact_bound", "lbfgs"], iterations=4)
    curve = comparison.curves["lbfgs"]
    measured = nf.solve(batch, "lbfgs", x0=torch.stack(curve.waveforms), iterations=0).metrics
    for key in ("link", "sum_rate", "wisl", "min_gain"):
        assert curve.metrics[key] == pytest.approx([row[key] for row in measured], rel=1e-3)
        assert key in str(comparison)
    comparison.save(tmp_path)
    with np.load(tmp_path / "waveforms.npz") as stored:
        np.testing.assert_array_equal(stored["batch_0"][1], torch.stack(curve.waveforms))


def test_a_stored_result_keeps_its_terms_and_its_reference(tmp_path):
    terms = [nf.Link(gaussian(2, 2, 3), gaussian(2, 8), 2, "ue", 0.1), nf.Quadratic(hermitian(3))]
    similar = {"similar_to": np.ones((3, 8)), "similarity": 1}
    result = nf.solve(nf.Problem.from_penalties(terms, 3, 8, **similar), "exact", iterations=2)
    nf.save_result(result, tmp_path)
    again = nf.load_result(tmp_path)
    assert again.metrics == result.metrics and again.problem.similarity == 1
    torch.testing.assert_close(again.problem.objective(again.waveform), result.objective)


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mat"])
def test_a_channel_is_read_from_a_file(name, tmp_path):
    channel, path = gaussian(3, 16), tmp_path / name
    writers = {".npy": np.save, ".npz": np.savez, ".mat": lambda to, h: savemat(to, {"H": h})}
    writers[path.suffix](path, channel)
    problem = nf.load_problem("focus", SMALL | {"link.channel": str(path)})
    np.testing.assert_allclose(problem.penalties[0].channel, channel, rtol=1e-6)


def test_users_in_the_near_field_get_the_scenes_steering():
    problem = nf.load_problem("focus", SMALL | {"link.users": [{"angle_deg": 9, "range_m": 0.06}]})
    expected = problem.scene.steering_to([(9, 0, 0.06)])
    torch.testing.assert_close(problem.scene.steering_to([nf.Focus(9, 0.06)]), expected)
    np.testing.assert_allclose(problem.penalties[0].channel, expected, atol=1e-6)


def test_the_command_reports_each_user_and_draws_no_radar_where_there_is_none(command, tmp_path):
    assert "sum rate" in command(f"solve problem=isac {SHORT} solver.iterations=3 out=a")
    (link,) = json.loads((tmp_path / "a/metrics.json").read_text())["penalties"]
    rate = np.log2(1 + 1 / (np.array(link["user_errors"]) + 0.1)).sum()
    assert link["sum_rate"] == pytest.approx(rate) and (tmp_path / "a/constellation.png").exists()
    printed = command("solve problem=uqp solver=exact solver.iterations=3 out=b")
    assert "warning" not in printed and "WISL" not in printed
    assert [path.name for path in (tmp_path / "b").glob("*.png")] == ["convergence.png"]
    assert nf.load_result(tmp_path / "b").settings["rho"] == 0
    assert "is for a radar" in command("solve problem=uqp problem.gamma=0.3 out=c", code=2)


def test_a_batch_of_one_is_a_single_problem_and_no_set_to_split():
    channel = torch.randn(1, 2, 4, dtype=torch.complex64)
    family = Family(nf.Problem.from_penalties([nf.Link(channel, torch.ones(2, 3))], 4, 3))
    for part in ("train", "validation", "test"):
        batch, _ = family.draw(5, part=part)
        assert batch.batch_shape == (5,) and (batch.penalties[0].channel == channel).all()
