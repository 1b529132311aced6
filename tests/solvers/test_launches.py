"""What a GPU would be asked to do, counted on the meta device; and the arithmetic that only it uses."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import nfunroll as nf
from nfunroll import plots
from nfunroll.layers.unrolled import kept_network
from nfunroll.operators import beam, eigen, lanczos
from nfunroll.problem import varied
from nfunroll.scene.steering import DelaySteering
from nfunroll.starts import beams
from nfunroll.terms.paper_matrix import PaperMatrix
from nfunroll.terms.prepared import flatten, moved_with_base
from nfunroll.training import Family, ProblemData
from nfunroll.training.data import _DrawnAhead, data_for
from tests.dense import random_case, unimodular

WAITING = (
    "_local_scalar_dense",
    "nonzero",
    "is_nonzero",
    "equal",
    "masked_select",
    "_linalg_eigh",
    "_linalg_check",
    "_linalg_svd",
)


class Count(TorchDispatchMode):
    """Calls that are no views; those that wait for the device; and copies from the host."""

    def __init__(self):
        super().__init__()
        self.calls = self.waits = self.copies = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result, name = function(*args, **(kwargs or {})), function.__name__
        given, made = (
            [t for t in tree_leaves(side) if torch.is_tensor(t)] for side in (args, result)
        )
        self.calls += not function.is_view and not name.startswith("_unsafe_view")
        self.waits += name.startswith(WAITING) or (
            name.startswith("index") and any(t.dtype == torch.bool for t in given)
        )
        self.copies += any(t.is_cpu and t.ndim for t in given) and any(t.is_meta for t in made)
        self.copies += name.startswith("lift_fresh")
        return result


def counted(layer, batch=1, samples=128):
    problem = nf.load_problem("thz", {"band.samples": samples}, device="meta")
    problem = varied(problem, target=problem.target.expand(batch, -1, -1).to("meta"))
    x0 = torch.ones(batch, 64, samples, dtype=torch.complex64, device="meta")
    with torch.no_grad():
        layer(problem, x0)
        with Count() as count:
            layer(problem, x0)
    return count


def test_the_count_sees_eigh_masks_and_host_copies():
    x = torch.ones(3, 3)
    with Count() as count:
        torch.linalg.eigvalsh(x), x[x > 0], x.to("meta")
    assert (count.waits, count.copies) == (2, 1)


def test_an_iteration_with_the_bound_is_few_calls_at_any_size_and_never_waits():
    sizes = [(1, 128), (4, 128), (8, 256)]
    counts = [counted(nf.CyPMLI(1, loading="bound"), *size) for size in sizes]
    assert max(count.calls for count in counts) <= min(150, counts[0].calls + 5)
    assert [(count.waits, count.copies) for count in counts] == [(0, 0)] * 3


@pytest.mark.parametrize("model", ["rho_gamma", "momentum", "general"])
def test_a_network_that_was_left_on_the_host_neither_waits_nor_copies(model):
    count = counted(nf.UnrolledCyPMLI(2, model).eval(), 2)
    assert (count.waits, count.copies) == (0, 0)


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
@pytest.mark.parametrize(
    ("name", "layer"),
    [
        (
            "focus",
            nf.CyPMLI(2, [0.5, -0.5], loading="bound", rho_unit="loading", gamma=0.3),
        ),
        ("focus", lambda problem, x: nf.cypmli_step(problem, x, 1.0, 0.3, "loading", "bound")),
        *(("focus", nf.UnrolledCyPMLI(6, m).eval()) for m in ("rho_gamma", "momentum", "general")),
        ("track", lambda problem, x: kept_network("track")(problem)),
    ],
)
@torch.no_grad()
def test_a_warm_call_could_be_captured_in_a_cuda_graph(name, layer, monkeypatch):
    problem = nf.load_problem(name, {"require": None}, device="meta")
    x0 = torch.ones(1, problem.antennas, problem.samples, dtype=torch.complex64, device="meta")
    layer(problem, x0)
    # Now it passes for a device with values, so a read is not spared, and fails.
    monkeypatch.setattr(torch.Tensor, "is_meta", False)
    with Count() as count:
        problem.objective(layer(problem, x0))
    assert (count.waits, count.copies) == (0, 0)


def test_a_gamma_and_a_rho_for_each_problem_add_no_calls():
    def calls(size):
        problem = nf.load_problem("focus").replace(gamma=torch.linspace(0.1, 0.9, size)).to("meta")
        options = {"loading": "bound", "rho": torch.ones(1, size)}
        counts = []
        for iterations in (2, 2, 3):
            with Count() as count:
                nf.solve(problem, "exact", iterations=iterations, **options)
            counts.append(count.calls)
        return counts[2] - counts[1], count.copies

    assert calls(2) == calls(50)


def test_backprop_on_a_device_keeps_16_mb_for_each_layer_of_thz():
    def kept(layers):
        problem, stored = nf.load_problem("thz", device="meta"), {}
        x0 = torch.ones(problem.antennas, problem.samples, dtype=torch.complex64, device="meta")

        def keep(values):
            stored[values.untyped_storage()._cdata] = values
            return values

        with torch.autograd.graph.saved_tensors_hooks(keep, lambda values: values):
            nf.UnrolledCyPMLI(layers)(problem, x0)
        return sum(values.untyped_storage().nbytes() for values in stored.values())

    assert 4e6 < kept(3) - kept(2) < 16e6


def test_the_bound_by_squaring_has_the_gradient_of_its_highest_block():
    halves = torch.tensor(unimodular((2, 3, 4, 4)), requires_grad=True)
    bound = lambda halves: eigen.shifted_bound(halves + halves.mH)  # noqa: E731
    assert torch.equal(bound(halves), bound(halves.detach()))
    assert torch.autograd.gradcheck(bound, [halves], fast_mode=True)


def test_a_batch_that_recurs_is_prepared_on_its_device_once():
    data = data_for(nf.UnrolledCyPMLI(1, "steered"), ProblemData([Family("focus")], 2))
    first = data.transfer_batch_to_device(data.training_batch(0), torch.device("meta"), 0)
    with Count() as count:
        again = data.transfer_batch_to_device(data.training_batch(96), torch.device("meta"), 0)
    assert again is first and first.starts.is_meta and count.calls == 0


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
@pytest.mark.parametrize(
    ("name", "changes", "rho", "is_warm"),
    [
        ("focus", {}, 0.0, True),
        ("paper", {"gamma": 0.99}, 8.0, False),
        ("thz", {"array.antennas": 3, "band.samples": 96, "gamma": 1}, 3.0, False),
    ],
)
def test_a_warm_start_finds_the_dense_top_though_it_moves(name, changes, rho, is_warm, monkeypatch):
    changes = {"array.antennas": 8, "band.samples": 32} | changes
    problem, seen = nf.load_problem(name, changes, precision="complex128"), []

    def noted(matrix, with_vector, warm):
        was_warm, found = warm.vectors is not None, lanczos.top_eigenpair(matrix, with_vector, warm)
        values, vectors = torch.linalg.eigh(lanczos.dense(matrix)[0])
        top_bin = vectors[:-1, -1].view(problem.samples, -1).norm(dim=1).argmax()
        seen.append((float((found[0] - values[-1]) / values.abs().max()), int(top_bin), was_warm))
        return found

    monkeypatch.setattr("nfunroll.terms.paper_matrix.top_eigenpair", noted)
    nf.solve(problem, "exact", iterations=25, rho=rho, rho_unit="loading")
    errors, bins, warm = zip(*seen, strict=True)
    assert np.abs(errors).max() < 1e-10 and len(set(bins)) > 1
    assert (np.mean(warm) > 0.5) == is_warm


def test_eig_takes_500_calls_before_its_first_look():
    assert counted(nf.CyPMLI(1)).calls <= 500 and counted(nf.CyPMLI(1), 4).calls <= 500


def test_eig_looks_at_most_three_times_on_thz(monkeypatch):
    looks, advance = [], lanczos._Walk.advance
    monkeypatch.setattr(lanczos, "_STEPS_ON_CPU", lanczos._STEPS_ELSEWHERE)
    monkeypatch.setattr(
        lanczos._Walk, "advance", lambda walk, steps: looks.append(steps) or advance(walk, steps)
    )
    nf.solve(nf.load_problem("thz"), "exact", iterations=8)
    assert looks.count(40) == 8 and set(looks) <= {40, 60, 90}


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("gamma", [0, 0.9, 1])
@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_the_bound_by_squaring_is_above_the_cpus_and_within_2_percent(monkeypatch, dtype, gamma):
    problem = nf.load_problem("thz", {"gamma": gamma, "band.samples": 72}, precision=dtype)
    rho = torch.full((1,), 2.0, dtype=dtype.to_real())
    for iterations in (0, 20):
        x = nf.solve(problem, "lbfgs", iterations=iterations).waveform
        matrix = PaperMatrix(*flatten(problem, x)[:2])
        exact = matrix.loading("bound", rho)
        with monkeypatch.context() as patch:
            patch.setattr(eigen, "_top_block_eigenvalue", eigen.shifted_bound)
            patch.setattr(
                eigen, "top_of_each", lambda grams: eigen.bound_by_squaring(grams, 2).view(-1)
            )
            assert exact <= matrix.loading("bound", rho) <= 1.02 * exact


@pytest.mark.parametrize("size", [1, 4, 300])
def test_squaring_bounds_zeros_ties_and_any_scale(size):
    eye = torch.eye(size, dtype=torch.complex64)
    tops = torch.tensor([0, 1e-6, -1e9, 1e12])
    bounds = eigen.shifted_bound((tops[:, None, None] * eye)[:, None])
    assert (bounds >= tops).all() and (bounds - tops <= 2e-3 * tops.abs() + 1e-14).all()


@pytest.mark.parametrize("shape", [(3, 5), (8, 3, 5)])
def test_all_grams_at_once_are_those_one_by_one(shape):
    steering, error = torch.tensor(unimodular(shape)), torch.tensor(unimodular((8, 2, 5), 1).real)
    torch.testing.assert_close(beam._grams_at_once(steering, error), beam._gram(steering, error))


def test_a_batch_too_large_for_cudas_eigh_is_split():
    with Count() as count:
        assert eigen.top_of_each(torch.ones(40, 1000, 2, 2, device="meta")).shape == (40, 1000)
    assert count.waits == 3


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_moving_a_problem_decides_afresh_whether_to_store_its_steering(monkeypatch):
    monkeypatch.setattr("nfunroll._support.memory._CPU_STEERING_BYTES", 1)
    problem = nf.load_problem("thz", {"band.samples": 20})
    moved = problem.to("meta")
    assert isinstance(problem.steering, DelaySteering) and torch.is_tensor(moved.steering)
    assert isinstance(moved.to("cpu").steering, DelaySteering)


def test_batches_are_drawn_ahead_and_move_only_their_targets():
    drawn = []
    ahead = _DrawnAhead(lambda step: drawn.append(step) or step)
    assert [ahead(step) for step in (5, 6, 7)] == [5, 6, 7]
    ahead._pool.shutdown()
    assert drawn == [5, 6, 7, 8, 9]
    family = Family("focus")
    first, second = (
        moved_with_base(family.draw(2, seed)[0], torch.device("meta")) for seed in (0, 1)
    )
    assert first.steering is second.steering and first.device.type == "meta"


def test_lanczos_ends_early_on_a_matrix_of_low_rank():
    case = random_case(12, 16, 1, gamma=1.0)
    case.target, x = 0 * case.target, np.ones((12, 16))
    matrix = PaperMatrix(*flatten(case.problem(), x)[:2])
    assert float(matrix.loading("eig", torch.zeros(1).double())) == pytest.approx(
        case.loading(x + 0j, 0), 1e-10
    )


@pytest.mark.parametrize("size", [1, 2, 4, 7])
def test_the_top_of_small_blocks_is_that_of_all(size):
    halves = torch.tensor(unimodular((5, 40, size, size)))
    blocks = (halves + halves.mH) * torch.tensor([1, -1, 1e-9, 0, 1])[:, None, None, None]
    blocks[4] = blocks[4, 0]  # all alike
    expected = torch.linalg.eigvalsh(blocks).amax((1, 2))
    torch.testing.assert_close(eigen.bound_on_blocks(blocks), expected, rtol=1e-12, atol=0)


def test_a_network_on_a_device_sees_its_weights_change():
    network, there = nf.UnrolledCyPMLI(2).eval(), torch.empty(0, device="meta")
    with torch.no_grad():
        first = network._weights_there.of(network.weights, there)
        assert network._weights_there.of(network.weights, there) is first
        network.weights += 1
        assert network._weights_there.of(network.weights, there) is not first


def test_building_a_batchs_starts_reads_the_device_once(monkeypatch):
    problem, fetched = Family("focus").draw(8)[0].to("meta"), []
    steering = Family("focus").draw(8)[0].steering
    monkeypatch.setattr(torch.Tensor, "cpu", lambda own: fetched.append(own.shape) or steering)
    assert beams.suits_chirps(problem)  # any other read of a meta tensor would raise
    assert beams.aimed(problem, 0).is_meta and fetched == [steering.shape]


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_the_default_device_reaches_nothing_but_the_users_own_penalty(tmp_path):
    seen, changes = [], {"array.antennas": 8, "band.samples": 32, "lags": [[2, 4]], "chains": 4}
    penalty = nf.Penalty(
        lambda x: seen.append(torch.ones(1).device.type) or x.real.mean((1, 2)) ** 2
    )
    with torch.device("meta"):  # in the place of CUDA, whose tensors NumPy cannot read either
        problem = nf.load_problem("crossing", changes | {"require": None}).replace(
            penalties=[penalty]
        )
        result = nf.solve(problem, iterations=4)
        assert result.metrics["min_gain"] > 0 and nf.measure([1, 1, -1])["isl"] == pytest.approx(2)
        assert nf.simulate(result, [nf.Scatterer(20, 0.5)], periods=2).profiles_db.max() < 10
        plots.correlations(result.waveform, problem), nf.save_result(result, tmp_path)
    assert set(seen) == {"meta"}


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_the_check_of_a_device_compares_it_with_the_cpu(command, monkeypatch):
    words = "check device=cpu iterations=2 problems=paper"
    assert command(words).count("| yes |") == 8
    with monkeypatch.context() as patch:  # the device is the copy that `to` returns
        there, parts = nf.load_problem("paper"), nf.cypmli_parts
        patch.setattr(nf.Problem, "to", lambda *_: there)
        patch.setattr(
            "nfunroll.cli.commands.trials.cypmli_parts",
            lambda p, x, **options: [part * (1 + (p is there)) for part in parts(p, x, **options)],
        )
        assert command(words, 1).count("| NO |") == 3
    monkeypatch.setattr(
        nf.UnrolledCyPMLI,
        "load",
        lambda name, load=nf.UnrolledCyPMLI.load: (
            nf.UnrolledCyPMLI(1) if name == "rho_gamma" else load(name)
        ),
    )
    printed = command("check device=cpu iterations=2 problems=focus")
    assert printed.count("| yes |") == 4 and printed.count("needs a CUDA device") == 2
    other = nf.load_problem("paper", {"gamma": 0.1})
    monkeypatch.setattr(nf.Problem, "to", lambda *_: other)
    assert "| NO |" in command(words, 1)
    if not torch.cuda.is_available():
        assert "device=cuda is absent" in command("check", 2)
