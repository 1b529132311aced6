"""The network `general`, its starts, and the families that it trains on."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import nfunroll as nf
from experiments.reference.baselines import scipy_lbfgs
from experiments.support.measuring import UNSEEN, geometric_mean
from nfunroll.layers import general
from nfunroll.starts import zone_chirps
from nfunroll.training import Family, ProblemData, UnrolledTraining, train
from tests.layers.families import families, like, street
from tests.starts.test_starts import periodic_peak

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
FLOORS = {"`focus`": 85, "`paper`": 65, "`street`, 32 × 128": 60}


class OurGradient:
    """For SciPy, with the library's own gradient, since only the evaluations are compared."""

    def __init__(self, problem):
        self.problem, self.shape = problem, (problem.antennas, problem.samples)

    def evaluate(self, x):
        with torch.no_grad():
            value, gradient = self.problem.value_and_gradient(torch.from_numpy(x))
        return float(value), gradient.reshape(self.shape).numpy()


def without(weights, names):
    """Weights that hold those settings' dials at 0."""
    weights = weights.clone()
    for column, (name, dial) in enumerate(general.DIALS.items()):
        if name in names:
            weights[..., column] = 0
            weights[0, :, column] = -dial.untrained / (dial.gain * general.KIND_GAIN)
    return weights


@pytest.mark.parametrize(
    "name", [name for name in families() if "384" not in name and "1,024" not in name]
)
def test_it_matches_its_floor_of_scipys_evaluations(name):
    family, network = families()[name], nf.UnrolledCyPMLI.load("general")
    each = [family.draw(1, UNSEEN + seed) for seed in range(6)]
    with torch.no_grad():
        ours = torch.cat([problem.objective(network(problem)) for problem, _ in each])
    theirs = []
    for seed, (_, x0) in enumerate(each):
        problem = OurGradient(family.draw(1, UNSEEN + seed, torch.complex128)[0])
        theirs.append(min(scipy_lbfgs(problem, x0[0].numpy(), FLOORS.get(name, 40)).values))
    assert geometric_mean(ours) < geometric_mean(theirs)


def test_each_layer_is_one_evaluation_and_ends_in_the_update(small, monkeypatch):
    calls, updated, update = [], [], general.update
    penalty = nf.Penalty(lambda x: calls.append(1) or x.real.mean((1, 2)) ** 2)
    problem = nf.Problem.from_scene(small.scene, penalties=[penalty])
    monkeypatch.setattr(general, "update", lambda *a: updated.append(update(*a)) or updated[-1])
    with torch.no_grad():
        problem.objective(torch.ones(16, 24))  # which checks the penalty
        calls.clear()
        x = nf.UnrolledCyPMLI(7, "general")(problem)
    assert len(calls) == len(updated) == 7 and torch.equal(x, updated[-1][0])


def test_with_its_other_parts_off_it_is_a_gradient_step_with_rho(small):
    network = nf.UnrolledCyPMLI(1, "general")
    network.weights.data = without(0.3 + network.weights.data, general.DIALS.keys() - {"rho"})
    x0 = network.start(small)
    slope = (x0.conj() * small.value_and_gradient(x0)[1]).imag
    step = 0.4 * slope / slope.square().mean().sqrt() / network.schedule(small)["rho"].exp()
    torch.testing.assert_close(network(small, x0).detach(), (x0 * (1 - 1j * step)).sgn())


def test_unrolled_takes_the_best_network_and_says_which(small):
    def chosen(problem, **options):
        result = nf.solve(problem, "unrolled", iterations=1, **options)
        return result.settings["checkpoint"], result.start

    periodic = nf.Problem.from_scene(small.scene, correlation="periodic")
    assert chosen(small) == ("general", "steered chirps")
    assert chosen(small, constructions=False) == ("momentum", "random phases")
    assert chosen(small, checkpoint="momentum") == ("momentum", "random phases")
    assert chosen(periodic, x0=torch.ones(16, 24)) == ("general", "x0")


def test_given_no_start_the_module_is_the_solver(small):
    network = nf.UnrolledCyPMLI.load("general")
    torch.testing.assert_close(network(small).detach(), nf.solve(small, "unrolled").waveform)


def test_chirps_miss_the_zone_where_there_is_room():
    codes = zone_chirps.apart_from_zone(3, 60, [*range(9), *range(52, 60)])
    spectra = np.fft.fft(codes)
    sizes = np.abs(np.fft.ifft(spectra[:, None] * spectra.conj())) - 60 * np.eye(3)[..., None] * (
        np.arange(60) == 0
    )
    assert np.abs(sizes[..., np.r_[:9, 52:60]]).max() < 1e-9 < periodic_peak(codes)
    assert zone_chirps.apart_from_zone(3, 60, list(range(60))) is None


def test_drawn_foci_and_nulls_move_together_and_are_what_they_would_be_alone():
    problem, x0 = street(256, 20).draw(3, 1, torch.complex128)
    foci, nulls = (
        [steering.dense() for steering in p] for p in (problem.foci.steerings, problem.nulls)
    )
    assert not torch.allclose(foci[0], foci[1])
    for index in range(3):
        # The null is behind the first focus, so of the array's two ends it shares their mean tilt.
        tilts = [
            (v[0, 0, 1:] * v[0, 0, :-1].conj()).sum().angle() for v in (foci[index], nulls[index])
        ]
        assert abs(tilts[0] - tilts[1]) < 0.1
        keys = {"match": "foci", "sidelobes_of": "foci", "correlation": "periodic"}
        alone = nf.Problem(
            problem.steering,
            problem.target[index],
            problem.lag_weights,
            foci=foci[index],
            nulls=nulls[index],
            doppler=problem.doppler,
            **keys,
        )
        torch.testing.assert_close(problem.objective(x0)[index], alone.objective(x0[index]))


def test_sectors_move_with_the_radars_terms_or_when_asked():
    def targets(**options):
        sector = {"target": [{"sectors": [{"angles_deg": [-20, 20]}]}]}
        family = Family("focus", vary=sector | {"match": [options.pop("match")]}, **options)
        return len(family.draw(6)[0].target.unique(dim=0))

    assert targets(match="each_bin") == 1 == targets(match="band_mean", move_sectors=False)
    assert targets(match="band_mean") > 3 and targets(match="each_bin", move_sectors=True) > 3


def test_a_null_that_leaves_no_room_is_named():
    family = like("focus", 8, 16, nulls=[{"angles_deg": [-89, 89], "ranges_m": [1e-4, 0.04]}])
    with pytest.raises(nf.InputError, match="Narrow the nulls"):
        family.draw(1)


def test_stand_ins_give_each_batch_a_penalty():
    drawn = [Family("codes", stand_ins=[0.1, 2]).draw(2, seed)[0].penalties for seed in range(6)]
    assert all(len(one) == 1 and 0.1 <= one[0].weight <= 2 for one in drawn)
    assert len({one[0].name for one in drawn}) > 1


def test_street_trains_general_unless_told_otherwise(command):
    words = (
        "train problem=street problem.array.antennas=12 problem.band.samples=32 problem.lags=[[0,4]] "
        "model.layers=3 data.batch_size=2 data.held_out_batches=1 trainer.max_steps=2 progress=false"
    )
    command(f"{words} out=run")
    network = nf.UnrolledCyPMLI.load("run")
    assert (network.model, network.layers) == ("general", 3) and Path("run/schedule.png").exists()
    assert "name: general" in command(f"{words} --cfg job")
    assert "name: general\nlayers: 3" in command(words.replace("train", "train -c job -p model", 1))
    assert "name: momentum" in command(f"{words} model=momentum --cfg job")
    assert "name: momentum" in command("train --cfg job")
    command(f"{words} model=momentum out=told")
    command("train config=told/config.yaml out=again")
    assert nf.UnrolledCyPMLI.load("again").model == "momentum"
    assert json.loads(Path("again/metrics.json").read_text())["steps"] == 2


class Descent(torch.nn.Module):
    def __init__(self, ending=torch.sgn):
        super().__init__()
        self.steps, self.ending = torch.nn.Parameter(torch.zeros(3)), ending

    def forward(self, problem, x):
        for step in self.steps.exp():
            x = self.ending(x - step * problem.value_and_gradient(x)[1])
        return x


def test_a_users_own_module_trains_resumes_and_is_kept(tmp_path):
    def run(folder, steps, **options):
        module = UnrolledTraining(Descent(), 0.3)
        data = ProblemData([like("focus", 4, 12, lags=[[1, 3]])], 4, 1, steps_per_epoch=5)
        return module, train(module, data, folder, steps, enable_progress_bar=False, **options)

    module, metrics = run(tmp_path, 15)
    assert metrics["validation_objective"] < 0.7 * metrics["untrained_objective"]
    stored = torch.load(tmp_path / "best.ckpt", weights_only=True)["state_dict"]
    assert torch.equal(stored["steps"], module.network.steps)
    assert (
        run(tmp_path, 20, resume=True)[0].history["validation"][:4] == module.history["validation"]
    )
    with pytest.raises(nf.InputError, match="module of your own.*state_dict"):
        nf.UnrolledCyPMLI.load(tmp_path)


@pytest.mark.parametrize(
    ("ending", "options", "cause"),
    [
        (lambda x: x / 2, {}, "not of modulus 1"),
        (lambda x: x[:1], {}, "x0's shape"),
        (torch.sgn, {"gradient": "evolution"}, "Use gradient=backprop"),
    ],
)
def test_a_module_that_cannot_be_trained_is_told_why(tmp_path, ending, options, cause):
    class Once(Descent):
        def forward(self, problem, x):
            return self.ending(x * self.steps[0].exp())

    with pytest.raises(nf.InputError, match=cause):
        train(
            UnrolledTraining(Once(ending), **options), ProblemData([Family("codes")]), tmp_path, 1
        )
    assert not list(tmp_path.iterdir())
