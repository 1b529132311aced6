"""The layers under compile, vmap, export, autocast and TF32."""

from itertools import product

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

import nfunroll as nf
from nfunroll._support.tracing import full_precision
from tests.dense import random_case, unimodular
from tests.terms.test_penalties import link

pytestmark = pytest.mark.torch_tools
compiles = pytest.mark.skipif(torch.__version__ < "2.13", reason="compiling needs PyTorch 2.13")
CASES = {
    "zone": {"lags": "few", "weighted": True},
    "lifted": {"m": 2, "n": 12, "k": 14, "lags": "uniform"},
    "wideband": {"wideband": True, "n": 40},
}


def network(model, layers=2):
    made = nf.UnrolledCyPMLI(layers, model).double()
    made.weights.data = 0.1 * torch.tensor(unimodular(made.weights.shape).real)
    return made.eval()


LAYERS = {
    "exact": lambda: nf.CyPMLI(2, loading="bound"),
    "rho_gamma": lambda: network("rho_gamma"),
    "momentum": lambda: network("momentum"),
    "general": lambda: network("general", 3),
}
each_layer = pytest.mark.parametrize("name", LAYERS)
each_case = pytest.mark.parametrize("case", CASES)


def scene_arguments(case, **options):
    made = random_case(**CASES[case])
    return made.problem("normalized", **options), torch.tensor(unimodular((2, *made.shape)))


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


@pytest.mark.parametrize(("name", "case"), list(zip(LAYERS, [*CASES, "zone"], strict=True)))
@compiles
def test_one_compiled_graph_gives_eagers_result(name, case):
    layer, (problem, x0) = LAYERS[name](), scene_arguments(case)
    compiled = torch.compile(layer, fullgraph=True, backend="eager")
    first = compiled(problem, x0)  # before the problem has prepared anything
    torch.testing.assert_close(first, layer(problem, x0))
    torch.testing.assert_close(first, compiled(problem, x0))


@pytest.mark.parametrize("name", ["exact", "momentum"])
@compiles
def test_a_compiled_backward_pass_gives_eagers_gradient(name):
    layer = nf.CyPMLI(1, loading="bound") if name == "exact" else network(name, 1)
    problem, x0 = scene_arguments("zone")
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    x0.requires_grad_()
    gradients = [torch.autograd.grad(run(problem, x0).real.sum(), x0) for run in (layer, compiled)]
    torch.testing.assert_close(*gradients)


@compiles
def test_stop_bands_and_a_penalty_compile():
    problem, x0 = scene_arguments(
        "zone", stop_bands=[(0.1, 0.2)], penalties=[nf.Penalty(link(3, 8))]
    )
    layer = network("momentum")
    compiled = torch.compile(layer, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(problem, x0), layer(problem, x0))
    torch.testing.assert_close(torch.vmap(lambda x: layer(problem, x))(x0), layer(problem, x0))


@each_layer
@each_case
def test_vmap_over_starts_and_over_targets(name, case):
    layer, (problem, x0) = LAYERS[name](), scene_arguments(case)
    torch.testing.assert_close(torch.vmap(lambda x: layer(problem, x))(x0), layer(problem, x0))

    def design(target):
        return layer(nf.Problem(problem.steering, target, problem.lag_weights), x0[0])

    targets = torch.stack([problem.target, problem.target.flip(-1)])
    torch.testing.assert_close(torch.vmap(design)(targets), design(targets))


class Closed(torch.nn.Module):
    def __init__(self, layer, problem):
        super().__init__()
        self.layer, self.problem = layer, problem

    def forward(self, x0):
        return self.layer(self.problem, x0)


def test_eig_breaks_the_graph_or_refuses():
    problem, x0 = random_case(6, 30, 4).problem(), torch.tensor(unimodular((2, 6, 30)))
    module = Closed(nf.CyPMLI(1), problem)
    with pytest.raises(nf.InputError, match="Use loading=bound"):
        torch.export.export(module, (x0,))
    with pytest.raises(nf.InputError, match="Use loading=bound"):
        torch.vmap(module)(x0)
    with pytest.raises(torch._dynamo.exc.Unsupported, match="Use loading=bound"):
        torch.compile(module, fullgraph=True, backend="eager")(x0)
    torch.testing.assert_close(torch.compile(module, backend="eager")(x0), module(x0))


@pytest.mark.parametrize(
    ("name", "tool"),  # test_export.py exports every network
    [("exact", "export"), ("momentum", "export"), *product(LAYERS, ["fake", "grad"])],
)
def test_tracing_leaves_nothing_in_a_problem(name, tool):
    layer, (problem, x0), (fresh, _) = (
        LAYERS[name](),
        scene_arguments("zone"),
        scene_arguments("zone"),
    )
    if tool == "export":
        program = torch.export.export(Closed(layer, problem), (x0,))
        torch.testing.assert_close(program.module()(x0), layer(fresh, x0))
    elif tool == "fake":
        with FakeTensorMode(allow_non_fake_inputs=True) as mode:
            layer(problem, mode.from_tensor(x0))
    else:
        torch.func.grad(lambda x: layer(problem, x).real.sum())(x0)
    assert torch.equal(layer(problem, x0), layer(fresh, x0))


@each_layer
@pytest.mark.parametrize(
    ("dtype", "shipped"), [(torch.float16, "focus"), (torch.bfloat16, "paper")]
)
@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_autocast_changes_nothing(name, dtype, shipped):
    def results(problem):
        x0 = unimodular((problem.antennas, problem.samples))
        solved = nf.solve(problem, iterations=3)
        designed = LAYERS[name]()(problem, x0)
        return (
            problem.objective(x0),
            designed,
            problem.beampattern(x0),
            solved.waveform,
            solved.metrics["mismatch"],
        )

    with torch.autocast("cpu", dtype):
        problem = nf.load_problem(shipped)
        within = results(problem)
    expected = results(nf.load_problem(shipped))
    torch.testing.assert_close(within, expected, rtol=0, atol=0)
    torch.testing.assert_close(results(problem), expected, rtol=0, atol=0)


class Products(TorchDispatchMode):
    """Notes the precision that a GPU would use for each matrix product."""

    def __init__(self):
        super().__init__()
        self.precisions = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function.__name__.split(".")[0] in ("mm", "bmm", "baddbmm", "baddbmm_", "matmul"):
            self.precisions.add(torch.backends.cuda.matmul.fp32_precision)
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("setting", ["high", "medium", "backend"])
def test_tf32_is_off_within_a_solve_and_on_again_after_it(small, setting):
    expected = nf.solve(small, iterations=40).waveform
    try:
        if setting == "backend":
            torch.backends.cuda.matmul.fp32_precision = "tf32"
        else:
            torch.set_float32_matmul_precision(setting)
        with Products() as products:
            waveform = nf.solve(small.to("cpu"), iterations=40).waveform
            network("momentum")(small, waveform)
        assert torch.backends.cuda.matmul.fp32_precision == "tf32"
        assert setting == "backend" or torch.get_float32_matmul_precision() == setting
    finally:
        torch.set_float32_matmul_precision("highest")
    assert products.precisions == {"ieee"} and torch.equal(waveform, expected)


@pytest.fixture
def tf32_by_inheritance():
    products = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul
    for backend in products:
        backend.fp32_precision = "none"
    torch.backends.fp32_precision = "tf32"
    yield products[0]
    torch.backends.fp32_precision = "none"


def test_an_inherited_tf32_stays_inherited(small, tf32_by_inheritance):
    with Products() as products:
        nf.solve(small, iterations=2)
    assert products.precisions == {"ieee"} and tf32_by_inheritance.fp32_precision == "tf32"
    torch.backends.fp32_precision = "ieee"
    assert tf32_by_inheritance.fp32_precision == "ieee"


def test_tf32_stays_off_until_the_last_thread_has_left(tf32_by_inheritance):
    first, second = (full_precision(torch.device("cpu")) for _ in range(2))
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    within = tf32_by_inheritance.fp32_precision
    second.__exit__(None, None, None)
    assert (within, tf32_by_inheritance.fp32_precision) == ("ieee", "tf32")


@pytest.mark.parametrize("layer", [*LAYERS.values(), lambda: nf.CyPMLI(2)])
@pytest.mark.parametrize("size", [(3, 8), (9, 33)])
def test_one_nan_problem_spoils_no_other(layer, size):
    problem, x0 = random_case(*size).problem(), torch.tensor(unimodular((3, *size)))
    x0[1, 0, 0] = torch.nan
    x = layer().train()(problem, x0)
    assert x[1].isnan().all()
    torch.testing.assert_close(x[::2], layer().train()(problem, x0[::2]))
