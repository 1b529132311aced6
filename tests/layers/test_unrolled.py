"""The unrolled network and its checkpoints."""

import numpy as np
import pytest
import torch

import nfunroll as nf
from experiments.reference.baselines import NumpyProblem, scipy_lbfgs
from nfunroll._support.resources import CHECKPOINTS
from nfunroll.layers.unrolled import record_of
from nfunroll.training import Family
from tests.dense import random_case, unimodular

SHIPPED = ["general", "momentum", "rho_gamma"]
SHIPPED += [f"rho_gamma_{family}" for family in ("focus", "isac", "paper", "uqp")]


@pytest.mark.parametrize("scaling", ["paper", "normalized"])
@pytest.mark.parametrize("gamma", [0.0, 0.4, 1.0])
def test_at_the_papers_constants_it_is_exact(scaling, gamma):
    problem, x0 = random_case(gamma=gamma).problem(scaling), unimodular((3, 8))
    exact = nf.solve(problem, "exact", x0=x0, iterations=8, loading="bound").waveform
    np.testing.assert_allclose(nf.UnrolledCyPMLI(8)(problem, x0).detach(), exact, atol=1e-10)


@pytest.mark.parametrize("model", ["rho_gamma", "momentum", "general"])
def test_gradients_are_right_with_and_without_activation_checkpointing(model):
    problem, x0 = random_case(2, 5, 3).problem("normalized"), unimodular((2, 5))
    for checkpointing in (False, True):
        network = nf.UnrolledCyPMLI(3, model, checkpointing).double()
        network.weights.data = 0.1 * torch.tensor(unimodular(network.weights.shape).real)
        assert torch.autograd.gradcheck(
            lambda _, n=network: n(problem, x0), [network.weights], fast_mode=True
        )


def test_activation_checkpointing_saves_less_for_the_backward_pass(small):
    saved = {False: [], True: []}
    for checkpointing, sizes in saved.items():
        with torch.autograd.graph.saved_tensors_hooks(
            lambda t, s=sizes: s.append(t.numel()) or t, lambda t: t
        ):
            nf.UnrolledCyPMLI(6, "momentum", checkpointing)(small, unimodular((16, 24)))
    assert sum(saved[True]) < sum(saved[False]) / 5


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_inference_is_never_worse_than_its_start(name, scale):
    case = random_case(5, 7, 3, wideband=True, gamma=0.999)
    case.target *= scale
    problem = case.problem()
    for x0 in (unimodular(case.shape), nf.solve(problem, "lbfgs", iterations=200).waveform):
        start = problem.objective(x0) * (1 + 1e-12)
        assert nf.solve(problem, "unrolled", x0=x0, checkpoint=name).objective <= start
        assert problem.objective(nf.UnrolledCyPMLI.load(name)(problem, x0)) <= start


@pytest.mark.parametrize(
    ("family", "name", "iterations"),
    [("focus", "rho_gamma", 150), ("paper", "rho_gamma_paper", 100)],
)
def test_the_shipped_networks_keep_their_lead(family, name, iterations):
    problem, x0 = Family(family).draw(12 if family == "focus" else 64, seed=2026)
    logs = {
        "rho_gamma": nf.solve(problem, "unrolled", x0=x0, checkpoint=name).objective,
        "momentum": nf.solve(problem, "unrolled", x0=x0, checkpoint="momentum").objective,
        "exact": nf.solve(
            problem, "exact", x0=x0, iterations=iterations, loading="bound"
        ).objective,
        "scipy": [
            min(scipy_lbfgs(NumpyProblem(problem, i), x.numpy(), 45).values)
            for i, x in enumerate(x0)
        ],
    }
    logs = {key: np.log(np.asarray(values, float)).mean() for key, values in logs.items()}
    assert logs["rho_gamma"] <= logs["exact"] and logs["momentum"] < logs["scipy"]


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_checkpoints_are_plain_small_and_say_where_they_came_from(name):
    path = CHECKPOINTS / f"{name}.ckpt"
    record = torch.load(path, weights_only=True)["nfunroll"]
    expected = (4, 10) if "options" in record else (1, 30)
    assert (record["version"], record["layers"]) == expected and path.stat().st_size < 50_000
    assert record["training"]["families"][0]["problem"]["array"]["antennas"] in (4, 16, 64)


def test_double_weights_come_back_double(tmp_path):
    network = nf.UnrolledCyPMLI(4).double()
    network.weights.data += 0.1
    network.save(tmp_path / "a.ckpt")
    assert torch.equal(nf.UnrolledCyPMLI.load(tmp_path / "a.ckpt").weights, network.weights)


def altered(**changes):
    return {"nfunroll": record_of(nf.UnrolledCyPMLI(4)) | changes}


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ((CHECKPOINTS / "momentum.ckpt").read_bytes()[:900], "truncated"),
        (b"", "truncated"),
        ({"state_dict": {"w": torch.ones(2)}}, "no nfunroll checkpoint"),
        (torch.nn.Linear(1, 1), "no nfunroll checkpoint"),
        (altered(version=99), "Upgrade"),
        (altered(weights=None), "lacks part"),
        (altered(layers=10**12), "damaged"),
        (altered(weights=torch.full((4, 2), torch.nan)), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_truncated_or_foreign_file_is_named(tmp_path, content, text):
    path = tmp_path / "a.ckpt"
    path.write_bytes(content) if isinstance(content, bytes) else torch.save(content, path)
    with pytest.raises(nf.InputError, match=text):
        nf.UnrolledCyPMLI.load(path)


def test_a_solve_reads_a_checkpoint_again_only_when_it_has_changed(small, tmp_path, monkeypatch):
    reads, load = [], torch.load
    monkeypatch.setattr(torch, "load", lambda *a, **k: reads.append(1) or load(*a, **k))
    for layers in (2, 3):
        nf.UnrolledCyPMLI(layers).save(tmp_path / "a.ckpt")
        for _ in range(2):
            assert nf.solve(small, "unrolled", checkpoint=tmp_path / "a.ckpt").iterations == layers
    assert len(reads) == 2


def test_a_schedule_is_a_copy_that_later_training_leaves_alone(small):
    network = nf.UnrolledCyPMLI(2)
    before = network.schedule(small)
    network.weights.data += 1
    assert before["rho"].tolist() == [0, 0] and network.schedule(small)["rho"].tolist() == [1, 1]


@pytest.mark.parametrize("name", ["momentum", "general"])
def test_only_the_phases_of_a_start_are_used(name):
    problem, network = nf.load_problem("codes", {"band.samples": 16}), nf.UnrolledCyPMLI.load(name)
    x0 = nf.solve(problem, "lbfgs", iterations=0).waveform
    x = network(problem, 0.05 * x0)
    torch.testing.assert_close(x.abs(), torch.ones(x.shape))
    assert problem.objective(x) < problem.objective(x0)
