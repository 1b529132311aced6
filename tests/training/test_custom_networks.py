"""A network is an ordinary module: the user's own goes wherever ours do, under any loop."""

import csv
import json
import sys
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint

import nfunroll as nf
from nfunroll.training import Family, ProblemData, UnrolledTraining, find_codes, train
from tests.dense import random_case, unimodular

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(many workers|LeafSpec|smaller than the logging|not used|Fraunhofer|off the grid)"
)
SIZE = {"array.antennas": 4, "band.samples": 16}
WORDS = "problem=focus problem.array.antennas=4 problem.band.samples=16 progress=false"
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
MINE = """
import torch
import nfunroll as nf

class Own(torch.nn.Module):
    def __init__(self, layers=2):
        super().__init__()
        self.weights = torch.nn.Parameter(torch.rand(layers))

    def forward(self, problem, x):
        for rho in self.weights.expm1():
            x = nf.cypmli_step(problem, x, rho, None, "loading", "bound")
        return x
"""


class Turned(nf.UnrolledCyPMLI):
    """Ours, and then a turn of the first antenna, which is learned if it is `free`."""

    def __init__(self, layers=2, model="rho_gamma", free=False):
        super().__init__(layers, model)
        self.turn, self.calls = torch.nn.Parameter(torch.ones(1), free), set()

    def forward(self, problem, x0=None):
        self.calls.add(self.training)
        x = super().forward(problem, x0)
        return torch.cat([x[..., :1, :] * torch.exp(1j * self.turn), x[..., 1:, :]], -2)


@pytest.fixture
def problem():
    return nf.load_problem("focus", SIZE)


@pytest.fixture
def data(problem):
    return ProblemData([Family(problem, foci=(1, 2))], 2, 1, steps_per_epoch=2)


@pytest.fixture
def mine(command, monkeypatch):
    Path("mine.py").write_text(MINE)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    yield
    sys.modules.pop("mine", None)


@pytest.fixture
def quick_codes(monkeypatch):
    monkeypatch.setattr("nfunroll.training.codes._SOLVED_WITH", 2)
    monkeypatch.setattr("nfunroll.training.codes._CANDIDATES", (2, 2))


def test_solve_returns_what_a_subclass_returns_and_calls_hooks(problem):
    network, x0 = Turned(), torch.tensor(unimodular((4, 16)))
    result = nf.solve(problem, "unrolled", x0=x0, checkpoint=network)
    assert network.training and (result.iterations, result.network_layers) == (2, 2)
    torch.testing.assert_close(result.waveform, network.eval()(problem, x0))
    assert result.network.endswith("Turned")
    ours = nf.UnrolledCyPMLI(2)
    layers = nf.solve(problem, "unrolled", x0=x0, checkpoint=ours).history
    torch.testing.assert_close(result.history[:2], layers[:2])
    ours.register_forward_hook(lambda module, given, x: given[1])
    assert nf.solve(problem, "unrolled", x0=x0, checkpoint=ours).objective == layers[0]


def test_any_module_opens_a_descent_with_starts_and_batches(problem):
    batch, layer = Family(problem).draw(2)[0], nf.CyPMLI(3, 1.0, rho_unit="loading")
    result = nf.solve(batch, checkpoint=layer, starts=2, iterations=10)
    assert result.history.shape == (2, 11) and result.network_layers == 3
    assert (result.times.diff() >= 0).all() and (result.objective < result.history[:, 3]).all()
    few_bits = problem.replace(phase_levels=2)
    assert not nf.solve(few_bits, checkpoint=layer, iterations=30).waveform.imag.any()
    with pytest.raises(nf.InputError, match="takes 3 evaluations.*iterations is 2"):
        nf.solve(problem, "unrolled", checkpoint=layer, iterations=2)


@pytest.mark.parametrize(
    ("forward", "changes", "text"),
    [
        (lambda problem, x: 2 * x, {}, "modulus 1"),
        (lambda problem, x: x[..., 1:], {}, "x0's shape"),
        (lambda problem, x: x * torch.nan, {}, "NaN"),
        (lambda x: x, {}, r"must take \(problem, x0\)"),
        (lambda problem, x: x, {"phase_levels": 4}, "phase_levels"),
    ],
)
def test_a_module_that_returns_no_waveform_is_named(problem, forward, changes, text):
    module = torch.nn.Module()
    module.forward = forward
    with pytest.raises(nf.InputError, match=text):
        nf.solve(problem.replace(**changes), "unrolled", checkpoint=module)


@pytest.mark.parametrize("gradient", ["backprop", "evolution"])
def test_training_calls_a_subclass_whose_checkpoint_is_never_taken_for_ours(
    problem, data, tmp_path, gradient
):
    network = Turned(free=gradient == "backprop")
    train(
        UnrolledTraining(network, gradient=gradient), data, tmp_path, 4, enable_progress_bar=False
    )
    last = Turned.load(tmp_path / "last.ckpt")
    assert network.calls == {True, False} and last.weights.all()
    assert (last.turn != 1).item() == (gradient == "backprop")
    with pytest.raises(nf.InputError, match="solver.module=.*Turned"):
        nf.solve(problem, "unrolled", checkpoint=tmp_path)
    stored = nf.solve(problem, "unrolled", checkpoint=tmp_path, module=Turned)
    assert stored.objective == nf.solve(problem, "unrolled", checkpoint=network).objective
    with pytest.raises(nf.InputError, match="parameter of a subclass"):
        UnrolledTraining(Turned(free=True), gradient="evolution")


def test_steered_learns_its_codes_under_a_plain_trainer(problem, data, quick_codes):
    network, first = nf.UnrolledCyPMLI(2, "steered"), nf.UnrolledCyPMLI(2, "steered")
    Trainer(max_steps=2, **QUIET).fit(UnrolledTraining(network), data)
    find_codes(first, data.families)
    assert network.codebook.codes.shape == first.codebook.codes.shape == (3, 16, 2)
    assert 0 < (network.codebook.codes - first.codebook.codes).abs().max() < 0.1
    new = nf.UnrolledCyPMLI(2, "steered")
    new.load_state_dict({key: values.clone() for key, values in network.state_dict().items()})
    assert torch.equal(new(problem), network(problem))
    with pytest.raises(nf.InputError, match="trained for"):
        new(nf.load_problem("focus"))


def test_a_loop_that_would_not_learn_the_codes_is_told_what_is_missing(problem, quick_codes):
    network = nf.UnrolledCyPMLI(2, "steered")
    parameters = list(network.parameters())  # as an optimiser that is made first holds them
    with pytest.warns(nf.DesignWarning, match="find_codes"):
        network(problem)
    find_codes(network, Family(problem, foci=(2, 2)))
    with pytest.warns(nf.DesignWarning, match=r"call network\(problem\)"):
        network(problem, unimodular((4, 16)))
    problem.objective(network(problem)).backward()
    assert all(values.grad.any() for values in parameters)


def test_lightnings_own_options_work(data, tmp_path):
    seen, rates = [], []

    class Training(UnrolledTraining):
        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.125)

        def training_step(self, batch, index):
            seen.append(batch.seed)
            rates.append(self.optimizers().param_groups[0]["lr"])
            return super().training_step(batch, index)

    keeper = ModelCheckpoint(tmp_path / "own", monitor="validation/loss")
    options = {"accumulate_grad_batches": 3, "callbacks": [keeper], "enable_progress_bar": False}
    module = Training(nf.UnrolledCyPMLI(2))
    train(module, data, tmp_path, 4, **options)
    assert len(set(seen)) == len(seen) == 12 and set(rates) == {0.125}
    assert [step for step, _ in module.history["validation"]] == [0, 2, 4]
    assert nf.UnrolledCyPMLI.load(keeper.best_model_path).layers == 2


def test_a_family_takes_a_problem(problem):
    named = Family("focus", vary={key: [value] for key, value in SIZE.items()}).draw(3, 1)
    given = Family(problem).draw(3, 1)
    assert torch.equal(given[0].objective(given[1]), named[0].objective(named[1]))
    assert Family(problem, vary={"gamma": [0.25]}).draw(1)[0].gamma == 0.25
    assert Family(problem).record() != Family(problem.replace(gamma=0.3)).record()
    drawn, x0 = Family(random_case().problem()).draw(2)
    assert drawn.objective(x0).shape == (2,) and drawn.dtype == torch.complex64
    for wrong, text in ((given[0], "batch"), (3, "a Problem, not 3")):
        with pytest.raises(nf.InputError, match=text):
            Family(wrong)


def test_the_command_trains_solves_sweeps_and_compares_a_named_class(command, mine):
    training = f"train {WORDS} model=own model.module=mine.Own +model.arguments.layers=3"
    assert "solver.module=mine.Own" in command(
        f"{training} data.held_out_batches=1 trainer.max_steps=2 out=run"
    )
    solving = f"solve {WORDS} plots=false solver=unrolled solver.checkpoint=run/best.ckpt"
    assert "mine.Own from run/best.ckpt, for 3 layers" in command(
        f"{solving} solver.module=mine.Own out=design"
    )
    assert "do not fit Own" in command(
        f"{solving} solver.module=mine.Own solver.arguments.layers=5", 2
    )
    sweep = f"{solving} -m solver.module=mine.Own out=sweep"
    command(sweep)
    assert "skipped" in command(sweep)
    Path("mine.py").write_text(MINE + "# changed")
    assert "skipped" not in command(sweep)
    command(f"compare {WORDS} solvers=[cg,run] module=mine.Own problems=1 iterations=4 out=both")
    assert "run,3," in Path("both/curves.csv").read_text()

    del sys.modules["mine"]  # from here on, only files name it
    for words in (solving, "solve config=design/config.yaml", "train resume=true out=run"):
        assert ".module=mine.Own" in command(words, 2)
    assert "mine" not in sys.modules
    command("train resume=true out=run model.module=mine.Own trainer.max_steps=3")


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("", "model.module=mine.Own"),
        ("model.module=mine.Other", "has no class Other"),
        ("model.module=absent.Own", "cannot import absent"),
        ("model.module=mine.torch", "subclass of torch.nn.Module"),
        ("model.module=mine.Own model.arguments.depth=3", "depth"),
    ],
)
def test_a_class_that_cannot_be_built_is_named(command, mine, words, text):
    assert text in command(f"train {WORDS} model=own {words}", 2)


def test_a_training_gives_the_true_rho_and_gamma_and_the_papers_score(command):
    printed = command(
        f"train {WORDS} model=rho_gamma model.layers=2 data.held_out_batches=1 "
        "trainer.max_steps=1 out=run"
    )
    rho, gamma = nf.UnrolledCyPMLI.load("run").rho_and_gamma(nf.load_problem("focus"))
    with Path("run/rho_and_gamma.csv").open() as file:
        rows = [(float(row["rho"]), float(row["gamma"])) for row in csv.DictReader(file)]
    assert rows == list(zip(rho.tolist(), gamma.tolist(), strict=True))
    assert f"2 {rho[1]:.3f} {gamma[1]:.3f}" in " ".join(printed.split())
    assert rho[1] == pytest.approx(0.5, abs=0.1)
    batch = ProblemData([Family(nf.load_problem("focus", SIZE))]).held_out_batch(0)
    papers = batch.problem.objective(nf.CyPMLI(2, loading="bound")(batch.problem, batch.starts))
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert metrics["untrained_objective"] == pytest.approx(float(papers.log().mean().exp()), 1e-4)


class Spoilt(torch.nn.Module):
    """Two steps, between which the first problem's waveform is multiplied by `factor`."""

    def __init__(self, factor):
        super().__init__()
        self.rho, self.factor = torch.nn.Parameter(torch.ones(2)), factor

    def forward(self, problem, x):
        x = nf.cypmli_step(problem, x, self.rho[0], None, "loading", "bound")
        x = x * torch.tensor([self.factor, 1.0])[:, None, None]
        return nf.cypmli_step(problem, x, self.rho[1], None, "loading", "bound")


def test_one_nan_row_leaves_the_gradient_that_the_others_give(data):
    batch, sound, module = data.training_batch(0), Spoilt(1), UnrolledTraining(Spoilt(torch.nan))
    module.log_dict = lambda *_, **__: None
    module.training_step(batch, 0).backward()
    (batch.problem.objective(sound(batch.problem, batch.starts))[1].log() / 2).backward()
    assert sound.rho.grad.all()
    torch.testing.assert_close(module.network.rho.grad, sound.rho.grad)


def test_a_module_with_reentrant_checkpoints_trains(data):
    class Recomputed(Spoilt):
        def forward(self, problem, x):
            step = lambda rho: nf.cypmli_step(problem, x, rho, None, "loading", "bound")  # noqa: E731
            return torch.utils.checkpoint.checkpoint(step, self.rho[0], use_reentrant=True)

    module = UnrolledTraining(Recomputed(1))
    module.log_dict = lambda *_, **__: None
    module.training_step(data.training_batch(0), 0).backward()
    assert module.network.rho.grad[0] != 0


@pytest.mark.parametrize(
    ("last_line", "code", "text"),
    [
        ("return x * (self.weights / self.first).mean()", 2, "not of modulus 1 at step 2"),
        ("return x.detach()", 2, "no gradient with respect to its parameters"),
        ("return x[..., 99] if self.training else x", 1, 'mine.py", line 14, in forward'),
    ],
)
def test_a_module_that_fails_while_it_trains_is_named(command, mine, last_line, code, text):
    source = MINE.replace("return x", last_line).replace(
        "(layers))", "(layers))\n        self.first = self.weights.detach().clone()"
    )
    Path("mine.py").write_text(source)
    words = "model=own model.module=mine.Own data.held_out_batches=1 trainer.max_steps=2"
    printed = command(f"train {WORDS} {words} out=run", code)
    assert text in printed and "nfunroll/" not in printed and "lightning" not in printed


def test_an_error_in_a_users_module_skips_our_frames(problem):
    module = torch.nn.Module()
    module.forward = lambda problem, x: 1 / 0
    with pytest.raises(ZeroDivisionError) as caught:
        nf.solve(problem, "unrolled", checkpoint=module)
    files = [Path(entry.path) for entry in caught.traceback]
    assert {path.name for path in files if Path(nf.__file__).parent in path.parents} == {
        "errors.py"
    }
    assert files[-1] == Path(__file__)


def test_a_hook_on_our_network_runs_even_where_the_network_is_cut_short(problem):
    network, outputs = nf.UnrolledCyPMLI(5), []
    network.register_forward_hook(lambda module, given, x: outputs.append(x))
    result = nf.solve(problem, "unrolled", checkpoint=network, iterations=2)
    assert result.network_layers == 2 and torch.equal(outputs[0][0], result.waveform)
