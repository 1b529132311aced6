"""`nfunroll train`: learning, resuming, and DDP."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import nfunroll as nf
from nfunroll.training import Family, ProblemData, UnrolledTraining, train
from nfunroll.training import module as training_module

TINY = (
    "train problem.array.antennas=4 problem.band.samples=12 model.layers=4 data.batch_size=4 "
    "data.held_out_batches=1 trainer.val_every=5 trainer.log_every_n_steps=1 progress=false"
)


def weights(path):
    return nf.UnrolledCyPMLI.load(path).weights


def tiny_data(**options):
    family = Family("focus", vary={"array.antennas": [4], "band.samples": [12]})
    return ProblemData([family], 4, 1, **options)


@pytest.mark.parametrize(
    "model",
    [
        "model=rho_gamma",
        "model=momentum",
        pytest.param("model=general model.learning_rate=0.1", marks=pytest.mark.draws),
        "model.gradient=backprop model.activation_checkpointing=true",
    ],
)
def test_training_learns_and_its_checkpoints_solve(command, model):
    command(f"{TINY} {model} trainer.max_steps=32 out=run")
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert (
        metrics["validation_objective"] < 0.95 * metrics["initial_objective"]
        and metrics["steps"] == 32
    )
    assert "train/loss" in Path("run/logs/version_0/metrics.csv").read_text()
    assert Path("run/loss.png").exists() and Path("run/schedule.png").exists()
    for name in ("best", "last"):
        command(
            f"solve problem=focus solver=unrolled solver.checkpoint=run/{name}.ckpt plots=false out={name}"
        )
        assert nf.load_result(name).iterations == 4
    assert "overwrite=true" in command(f"{TINY} out=run", 2)
    assert "other learning_rate" in command(
        f"{TINY} {model} model.learning_rate=1 out=run resume=true", 2
    )


def test_a_refused_training_loses_and_leaves_nothing(command):
    command(f"{TINY} trainer.max_steps=1 out=run")
    before = {path: path.read_bytes() for path in Path("run").glob("*.*")}
    for out in ("run overwrite=true", "other"):
        assert "phase_levels" in command(f"{TINY} problem.phase_levels=4 out={out}", 2)
    assert before == {path: path.read_bytes() for path in Path("run").glob("*.*")}
    assert not Path("other").exists()


def test_resuming_where_there_is_nothing_to_resume_loses_nothing(command):
    command(f"{TINY} trainer.max_steps=1 out=run")
    assert "other families" in command("train resume=true out=run problem.gamma=0.3", 2)
    command("train resume=true out=run trainer.max_steps=3")
    assert json.loads(Path("run/metrics.json").read_text())["steps"] == 3
    Path("run/last.ckpt").unlink()
    command("solve problem=codes solver.iterations=1 plots=false out=design")
    before = {path: path.read_bytes() for path in Path().glob("*/*.*")}
    with pytest.raises(nf.InputError, match="no last.ckpt.*best.ckpt.*overwrite"):
        train(UnrolledTraining(nf.UnrolledCyPMLI(1)), tiny_data(), "run", 1, resume=True)
    assert "no last.ckpt" in command("train resume=true out=run", 2)
    assert "results of `nfunroll solve`" in command(
        f"{TINY} problem=focus resume=true out=design", 2
    )
    assert before == {path: path.read_bytes() for path in Path().glob("*/*.*")}
    assert "starts afresh" in command("train resume=true overwrite=true out=run")


def test_a_key_that_has_no_say_in_a_training_is_named(command):
    idle = (
        "model.gradient=backprop model.noise=0.3 model.initial_rho=1 data.families.0.problem=codes"
    )
    printed = command(f"{TINY} trainer.max_steps=1 {idle}")
    for key in ("model.noise", "model.initial_rho", "problem.array.antennas"):
        assert f"warning: {key} " in printed


def test_the_mixture_and_tensorboard(command):
    command(
        "train data=mixture model=momentum data.held_out_batches=1 model.layers=1 trainer.max_steps=1 logger=tensorboard out=run"
    )
    assert len(nf.UnrolledCyPMLI.load("run").training_record["families"]) > 4
    assert list(Path("run/tensorboard").rglob("events.*"))


def test_splits_steps_and_ranks_have_their_own_fixed_problems():
    def batches(data):
        found = [data.training_batch(0), data.training_batch(1), data.training_batch(0, rank=1)]
        found += [data.held_out_batch(0), data.held_out_batch(0, test=True)]
        return [float(batch.problem.target.sum()) for batch in found]

    first, reseeded = batches(tiny_data()), batches(tiny_data(seed=1))
    assert first == batches(tiny_data()) and len(set(first)) == 5
    assert reseeded[3:] == first[3:] and not set(reseeded[:3]) & set(first)


# The command, which is killed without warning in the middle of its thirteenth step.
KILLED = """
import os, signal, sys
from nfunroll.cli.main import main
from nfunroll.training import UnrolledTraining

step = UnrolledTraining.training_step
def fatal(module, *arguments):
    if module.global_step == 12:
        os.kill(os.getpid(), signal.SIGKILL)
    return step(module, *arguments)
UnrolledTraining.training_step = fatal
main(sys.argv[1:])
"""


def test_a_killed_run_resumes_to_where_an_unbroken_one_ends(command):
    words = f"{TINY} trainer.max_steps=20"
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, *words.split(), "threads=1", "out=broken"]
    )
    assert killed.returncode == -signal.SIGKILL
    assert torch.load("broken/last.ckpt")["global_step"] == 10
    command("train resume=true out=broken")  # with the settings that are saved there
    command(f"{words} out=whole")
    for name in ("last.ckpt", "best.ckpt"):
        assert torch.equal(weights(f"broken/{name}"), weights(f"whole/{name}"))
    assert torch.load("broken/last.ckpt")["history"] == torch.load("whole/last.ckpt")["history"]


def test_training_sweeps_but_not_with_ddp(command):
    command(f"{TINY} -m trainer.max_steps=2 model.learning_rate=0.01,0.1 out=sweep")
    assert "test_objective" in command("report sweep")
    assert "hydra/launcher=joblib" in command(f"{TINY} -m trainer=ddp seed=0,1 out=refused", 1)


def test_a_non_finite_loss_never_reaches_a_checkpoint(tmp_path, monkeypatch):
    module, real = (
        UnrolledTraining(nf.UnrolledCyPMLI(3, "momentum")),
        training_module.run_watched,
    )

    def poisoned(*arguments):
        return [part * (torch.nan if module.global_step > 2 else 1) for part in real(*arguments)]

    monkeypatch.setattr(training_module, "run_watched", poisoned)
    with pytest.raises(nf.InputError, match="diverged.*step 4"):
        train(module, tiny_data(steps_per_epoch=2), tmp_path, 6, enable_progress_bar=False)
    assert torch.load(tmp_path / "last.ckpt")["global_step"] == 2
    assert nf.UnrolledCyPMLI.load(tmp_path).training_record["step"] <= 2


def test_a_problem_whose_loss_is_not_finite_does_not_move_the_weights():
    module, batch = (
        UnrolledTraining(nf.UnrolledCyPMLI(3, "momentum")),
        tiny_data().training_batch(0),
    )
    batch.starts[0] = torch.nan
    module.log_dict = lambda *_, **__: None
    module.training_step(batch, 0).backward()
    assert module.network.weights.grad.isfinite().all() and module.network.weights.grad.any()


@pytest.mark.parametrize("name", ["focus", "paper", "thz"])
def test_drawn_problems_share_one_steering_and_are_what_they_would_be_alone(name):
    family = Family(
        name, vary={"band.samples": [40], "array.antennas": [33 if name == "thz" else 4]}
    )
    (first, _), (second, x0) = (family.draw(3, seed, torch.complex128) for seed in (0, 1))
    assert first.steering is second.steering
    alone = nf.Problem(
        second.steering, second.target, second.lag_weights, second.gamma, second.scaling
    )
    torch.testing.assert_close(second.value_and_gradient(x0), alone.value_and_gradient(x0))
