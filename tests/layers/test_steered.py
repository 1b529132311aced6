"""The model `steered`, and `like=`."""

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback

import nfunroll as nf
from experiments.reference import definitions
from nfunroll.layers import steered
from nfunroll.layers.checkpoint import KEY, read_checkpoint
from nfunroll.layers.trained_for import radar_of
from nfunroll.starts.beams import interleaved
from nfunroll.training import Family, ProblemData, UnrolledTraining, train

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
TINY = {"array.antennas": 8, "band.samples": 32, "lags": [[0, 3]], "require": None}
PLACES = [(-40, 0.4, 30, 2.0), (5, 1.5, -25, 0.5), (48, 0.7, 12, 0.9), (-9, 2.5, 33, 0.35)]


class StopAt(Callback):
    def __init__(self, step):
        self.step = step

    def on_train_epoch_end(self, trainer, module):
        trainer.should_stop = trainer.global_step >= self.step


def moved(problem, places):
    return problem.replace(target=[nf.Focus(*places[:2]), nf.Focus(*places[2:])])


def mean_objective(problems, *arguments, **options):
    values = [float(nf.solve(p, *arguments, **options).objective) for p in problems]
    return np.exp(np.log(values).mean())


@pytest.fixture(scope="module")
def scenes():
    base = nf.load_problem("track", {"require": None})
    return base, [moved(base, places) for places in PLACES]


@pytest.fixture(autouse=True)
def few_candidates(monkeypatch):
    monkeypatch.setattr("nfunroll.training.codes._CANDIDATES", (2, 2))
    monkeypatch.setattr("nfunroll.training.codes._SOLVED_WITH", 10)
    monkeypatch.setattr("nfunroll.training.codes._TRIALS", 2)


def test_eight_layers_beat_300_evaluations_of_auto_and_like_beats_100_of_lbfgs(scenes):
    base, problems = scenes
    earlier = nf.solve(base, iterations=500)
    network = mean_objective(problems, "unrolled", checkpoint="track")
    assert network < mean_objective(problems, iterations=300)
    assert network < mean_objective(problems, "lbfgs", like=earlier, iterations=8)
    followed = mean_objective(problems, like=earlier, iterations=10)
    assert followed < mean_objective(problems, "lbfgs", iterations=100)


def test_a_checkpoint_opens_auto_and_soon_meets_the_requirements():
    problem = moved(nf.load_problem("track"), PLACES[1])
    result = nf.solve(problem, checkpoint="track", iterations=12)
    assert (result.start, result.network) == ("learned codes", "track")
    layers = nf.solve(problem, "unrolled", checkpoint="track")
    torch.testing.assert_close(result.history[:8], layers.history[:8])
    for cap in (8, 12, 36, 39):  # wherever the cap cuts the descent, what the layers met is kept
        assert nf.solve(problem, checkpoint="track", iterations=cap).metrics["requirements_met"]
    assert not nf.solve(problem, iterations=60).metrics["requirements_met"]


def test_like_meets_the_requirements_in_ten_evaluations():
    base = nf.load_problem("track")
    earlier = nf.solve(base, iterations=300)
    for places in PLACES:
        metrics = nf.solve(moved(base, places), like=earlier, iterations=10).metrics
        assert metrics["requirements_met"]


def test_each_layer_is_one_evaluation_and_ends_in_the_update(monkeypatch):
    calls, updated, update = [], [], steered.update
    penalty = nf.Penalty(lambda x: calls.append(1) or x.real.mean((1, 2)) ** 2)
    problem = nf.load_problem("track", TINY).replace(penalties=[penalty])
    monkeypatch.setattr(steered, "update", lambda *a: updated.append(update(*a)) or updated[-1])
    with torch.no_grad():
        problem.objective(torch.ones(8, 32))  # which checks the penalty
        calls.clear()
        x = nf.UnrolledCyPMLI(8, "steered")(problem)
    assert len(calls) == len(updated) == 8 and torch.equal(x, updated[-1][0])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"array.antennas": 32}, "antennas=32"),
        ({"array.spacing_m": 0.002}, "another array"),
        ({"band.carrier_hz": 77e9}, "carrier_hz=7.7e\\+10"),
        ({"lags": [[0, 30]]}, "another zone"),
        ({"max_speed_mps": 50}, "max_speed_mps=50"),
        ({"target.foci": [{"angle_deg": 9 * k, "range_m": 1} for k in range(4)]}, "4 foci"),
    ],
)
def test_it_says_what_it_was_trained_for(changes, said):
    with pytest.raises(nf.InputError, match=f"trained for 64 antennas.*1 or 2 or 3 foci.*{said}"):
        nf.solve(nf.load_problem("track", changes), checkpoint="track")


@pytest.mark.parametrize(("sidelobes_of", "gets_one_code"), [("antennas", True), ("foci", False)])
def test_foci_in_one_beam_get_one_code_unless_each_needs_its_own(sidelobes_of, gets_one_code):
    base = nf.load_problem("focus", {"sidelobes_of": sidelobes_of})
    codes = torch.exp(2j * torch.pi * torch.rand(3, 64, generator=torch.manual_seed(0)))
    codebook = steered.Codebook(torch.view_as_real(codes), radar_of(base) | {"counts": [1, 2]})

    def likeness(places):
        """Of what arrives at each focus to each code."""
        problem = moved(base, places)
        arriving = definitions.at_foci(problem.scene, codebook(problem)[0].detach().numpy(), True)
        arriving /= np.linalg.norm(arriving, axis=1, keepdims=True)
        return np.abs(arriving @ codes.numpy().conj().T) / 8

    assert likeness((22, 0.045, -30, 0.075)).argmax(1).tolist() == [1, 2]
    assert (likeness((22, 0.045, 25, 0.075))[:, 0] > 0.99).all() == gets_one_code


def test_interleaved_foci_each_have_the_whole_array_in_every_other_sample():
    problem = nf.load_problem("focus")
    x = interleaved(problem, np.random.default_rng(0))[0].numpy()
    steering = problem.scene.focus_steering()[0].numpy()
    gains = np.abs(steering @ x) ** 2 / (
        problem.antennas * np.abs(steering[0] @ steering[0].conj())
    )
    assert gains[0, ::2].min() > 0.9 and gains[1, 1::2].min() > 0.9


@pytest.mark.parametrize("name", ["track", "focus"])
def test_training_moves_the_codes_and_resumes_where_an_unbroken_run_ends(name, tmp_path):
    def run(folder, steps, **options):
        family = Family(name, foci=(1, 2), vary={key: [value] for key, value in TINY.items()})
        data = ProblemData([family], batch_size=2, held_out_batches=1, steps_per_epoch=3)
        module = UnrolledTraining(nf.UnrolledCyPMLI(2, "steered"))
        return train(module, data, tmp_path / folder, steps, enable_progress_bar=False, **options)

    metrics = run("whole", 6)
    assert metrics["validation_objective"] < metrics["untrained_objective"]
    run("parts", 6, callbacks=[StopAt(3)])
    halfway = nf.UnrolledCyPMLI.load(tmp_path / "parts/last.ckpt").codebook.codes
    run("parts", 6, resume=True)
    whole, parts = (nf.UnrolledCyPMLI.load(tmp_path / f / "last.ckpt") for f in ("whole", "parts"))
    assert whole.codebook.codes.shape == (3, 32, 2)
    assert not torch.allclose(halfway, parts.codebook.codes)
    torch.testing.assert_close(whole.state_dict(), parts.state_dict())


def test_the_command_trains_and_its_last_line_solves(command):
    words = "problem.array.antennas=8 problem.band.samples=32 problem.lags=[[0,3]]"
    words += " problem.require.sidelobes_db=null problem.require.gain=null model.layers=2"
    short = "trainer.max_steps=2 data.batch_size=1 data.held_out_batches=1"
    printed = command(f"train problem=track model=steered {words} {short} progress=false out=net")
    assert "learned codes" in command(printed.split("nfunroll ")[-1] + " plots=false out=first")
    again = "problem.target.foci.0.angle_deg=-9 solver.iterations=2 plots=false"
    assert "an earlier result's codes" in command(
        f"solve problem=net/config.yaml like=first {again}"
    )


def test_steered_refuses_a_problem_without_foci_and_a_family_of_two_radars(tmp_path):
    for family, said in (
        (Family("codes"), "has none"),
        (Family("focus", vary={"band.samples": [16, 24]}), "samples=24"),
    ):
        module = UnrolledTraining(nf.UnrolledCyPMLI(8, "steered"))
        with pytest.raises(nf.InputError, match=said):
            train(module, ProblemData([family], held_out_batches=1), tmp_path, 1)


@pytest.mark.parametrize(
    "damage",
    [
        {"codes": None},
        {"codes": torch.zeros(5, 256, 2)},
        {"codes": torch.zeros(6, 256, 2, dtype=torch.long)},
        {"codes": torch.full((6, 256, 2), torch.nan)},
        {"radar": {"samples": 256}},
    ],
)
def test_damaged_codes_are_refused(damage, tmp_path):
    record = read_checkpoint("track")[KEY]
    assert record["codes"].shape == (6, 256, 2)
    torch.save({KEY: record | damage}, tmp_path / "a.ckpt")
    with pytest.raises(nf.InputError, match="damaged"):
        nf.UnrolledCyPMLI.load(tmp_path / "a.ckpt")


def test_like_sends_each_focus_what_arrived_at_the_earlier_one(scenes):
    base, (problem, *_) = scenes
    earlier = nf.solve(base, iterations=0)
    start = nf.solve(problem, like=earlier, iterations=0).waveform.numpy()
    before = definitions.at_foci(base.scene, earlier.waveform.numpy(), True)
    after = definitions.at_foci(problem.scene, start, True)
    at_each_shift = np.abs(np.fft.ifft(np.fft.fft(before) * np.fft.fft(after).conj()))
    assert (at_each_shift > 0.99 * 256).all(0).any()


def test_like_refuses_what_it_cannot_follow(small):
    earlier = nf.solve(small, iterations=0)
    for problem, options, said in (
        (small.replace(target=[nf.Focus(0, 0.05)]), {}, "2 × 24 codes.*needs 1 × 24"),
        (nf.load_problem("codes"), {}, "this problem has none"),
        (small, {"x0": earlier.waveform}, "Keep one"),
        (small, {"like": "folder"}, "must be a Result"),
    ):
        with pytest.raises(nf.InputError, match=said):
            nf.solve(problem, **{"like": earlier} | options)


@pytest.mark.parametrize("ranges_m", [(0.3, 3), (3, 0.3), (2.9, 2.7)])
def test_the_layers_meet_the_requirements_at_any_delay_of_the_echoes(ranges_m):
    problem = moved(nf.load_problem("track"), (-35, ranges_m[0], 20, ranges_m[1]))
    x = nf.solve(problem, "unrolled", checkpoint="track").waveform.numpy()
    assert definitions.echo_peak_db(problem, x, problem.lag_weights.numpy()) < -55


def test_a_descent_never_loses_what_the_network_met():
    """The limits lie within the descent's own margins of what the network reaches."""
    problem = nf.load_problem("track")
    alone = nf.solve(problem, "unrolled", checkpoint="track").metrics
    limits = {"sidelobes_db": alone["focus_sidelobes_db"] + 0.01, "gain": alone["min_gain"] - 1e-5}
    for cap in (10, 14, 20, 30):
        result = nf.solve(problem.replace(require=limits), checkpoint="track", iterations=cap)
        assert result.metrics["requirements_met"] and result.rounds["iteration"][0] == 8
        assert result.objective == problem.objective(result.waveform)
