"""Short `rho_gamma` networks: what they reach, how they train, and the ρ that they report."""

import csv

import pytest
import torch

import nfunroll as nf
from experiments.bench_short import mean, replayed
from experiments.reference.baselines import NumpyWithData, scipy_lbfgs
from nfunroll.training import Family, ProblemData, UnrolledTraining, train
from nfunroll.training.module import require_room_for_backprop
from tests.training.test_own_data import SHORT

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")


@pytest.mark.parametrize(("family", "evaluations"), [("focus", 15), ("isac", 15), ("uqp", 20)])
def test_ten_shipped_layers_match_scipy_and_replay_with_the_eigenvalue(family, evaluations):
    problem, x0 = Family(family).draw(4, seed=77)
    network = nf.UnrolledCyPMLI.load(f"rho_gamma_{family}").requires_grad_(False)
    reached = mean(problem.objective(network(problem, x0)))
    runs = [scipy_lbfgs(NumpyWithData(problem, k), x0[k].numpy(), evaluations) for k in range(4)]
    assert runs[0].values[0] == pytest.approx(float(problem.objective(x0)[0]), rel=1e-4)
    assert reached < mean([min(run.values) for run in runs])
    assert replayed(network, family, problem, x0) == pytest.approx(reached, rel=0.2)


def test_the_command_stores_the_loading_and_names_each_lambda(command, tmp_path):
    model = "model=rho_gamma model.layers=2 model.loading=rms model.learns_penalty_factor=true"
    sizes = "trainer.max_steps=2 data.batch_size=2 data.held_out_batches=1"
    printed = command(f"train problem=isac {SHORT} {model} {sizes} out=run")
    assert "λ of loading=rms" in printed and "the paper's eigenvalue" in printed
    network = nf.UnrolledCyPMLI.load(tmp_path / "run/best.ckpt")
    assert network.loading == "rms" and network.weights.shape == (2, 3)
    assert network.training_record["learning_rate"] == UnrolledTraining(network).learning_rate
    rows = csv.DictReader((tmp_path / "run/rho_and_gamma.csv").read_text("utf-8").splitlines())
    expected = network.rho_over_eigenvalue(nf.load_problem(tmp_path / "run/config.yaml"))
    assert [float(row["rho_over_eigenvalue"]) for row in rows] == pytest.approx(expected, abs=1e-3)


def test_a_training_that_ends_worse_than_the_papers_rho_says_so(small, tmp_path):
    network = nf.UnrolledCyPMLI(2)
    network.weights.data[:, 0] = 2
    data = ProblemData([Family(small)], 2, 1)
    with pytest.warns(nf.DesignWarning, match="worse than the paper's untrained ρ"):
        train(UnrolledTraining(network), data, tmp_path, 1, enable_progress_bar=False)


def test_backprop_is_held_against_the_memory_of_its_own_device(small, monkeypatch):
    monkeypatch.setattr(
        "nfunroll._support.memory.total_memory", lambda device: 1e12 if device.type == "cpu" else 9
    )
    module, batch = UnrolledTraining(nf.UnrolledCyPMLI(2)), ProblemData([Family(small)], 2)
    require_room_for_backprop(module, batch.held_out_batch(0), torch.device("cpu"))
    with pytest.raises(nf.InputError, match="Backprop needs.*the cuda has"):
        require_room_for_backprop(module, batch.held_out_batch(0), torch.device("cuda"))
