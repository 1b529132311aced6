"""Placement, checked without a GPU, and agreement with one where there is."""

import contextlib

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

import nfunroll as nf
from tests.dense import random_case, unimodular

RUNS = [
    ("exact", {"loading": "eig"}, {}),
    ("exact", {"loading": "bound", "schedule": "alternating", "rho": 1, "rho_unit": "loading"}, {}),
    ("monotone", {}, {}),
    ("cg", {}, {}),
    ("can", {}, {"gamma": 0}),
    ("mm", {}, {"gamma": 0}),
    ("unrolled", {"checkpoint": "rho_gamma"}, {}),
    ("auto", {}, {}),
    ("lbfgs", {}, {"phase_levels": 4, "stop_bands": [(0.1, 0.2)]}),
    ("lbfgs", {}, {"phase_levels": 2, "sidelobe_norm": "peak"}),
]
CASES = [
    {"wideband": True, "lags": "few", "weighted": True},
    {"m": 2, "n": 24, "k": 12},
    {"lags": "uniform"},
]


class Watch(TorchDispatchMode):
    """Counts what makes the host wait, and refuses operations that mix devices."""

    def __init__(self):
        super().__init__()
        self.waits = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name = function.__name__
        self.waits += name.startswith(("_local_scalar_dense", "nonzero", "is_nonzero", "equal"))
        tensors = [
            t for t in torch.utils._pytree.tree_leaves(args) if torch.is_tensor(t) and t.ndim
        ]
        assert name.startswith(("copy_", "_to_copy")) or len({t.device for t in tensors}) <= 1, name
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize(("solver", "options", "extras"), RUNS)
@pytest.mark.parametrize("case", CASES)
def test_solvers_stay_on_the_meta_device(solver, options, extras, case):
    problem = random_case(batch=(2,), **case).problem("normalized", **extras).to("meta")
    with Watch():
        result = nf.solve(
            problem, solver, iterations=31 if solver == "auto" else 3, starts=2, **options
        )
    assert result.waveform.is_meta and result.waveform.shape == (
        2,
        problem.antennas,
        problem.samples,
    )


@pytest.mark.parametrize(
    "layer",
    [
        nf.CyPMLI(2),
        nf.CyPMLI(2, loading="bound"),
        *(nf.UnrolledCyPMLI(2, m) for m in ("momentum", "general")),
    ],
)
@pytest.mark.parametrize("device", ["meta", "fake cpu", "fake cuda"])
def test_layers_run_on_tensors_without_values(layer, device):
    if device == "fake cuda" and not torch.backends.cuda.is_built():
        pytest.skip("fake CUDA tensors need a CUDA build of torch")
    fake = device != "meta"
    with FakeTensorMode(allow_non_fake_inputs=True) if fake else contextlib.nullcontext():
        options = {"device": device.split()[-1], "requires_grad": not fake}
        steering, x0 = (
            torch.ones(s, dtype=torch.complex64, **options) for s in ((5, 3), (2, 3, 8))
        )
        x = layer(nf.Problem(steering, torch.ones(5, **options), torch.ones(8, **options)), x0)
    assert x.device == x0.device and x.shape == x0.shape
    if not fake:
        assert torch.autograd.grad(x.real.sum(), steering)[0].is_meta


@pytest.mark.parametrize(("solver", "options", "extras"), RUNS)
def test_solvers_stay_on_a_fake_device(solver, options, extras):
    device = "cuda" if torch.backends.cuda.is_built() else "cpu"
    with FakeTensorMode(allow_non_fake_inputs=True):
        tensors = (torch.ones(shape, device=device) for shape in ((8, 5, 3), (5,), (8,)))
        result = nf.solve(nf.Problem(*tensors, **extras), solver, iterations=3, **options)
    assert result.waveform.device.type == device and result.waveform.shape == (3, 8)


@pytest.mark.parametrize(("solver", "options", "extras"), RUNS)
def test_only_an_occasional_stop_check_waits_for_the_host(solver, options, extras, monkeypatch):
    """A batch takes a GPU's path. One problem on a CPU reads through NumPy, which is not seen."""
    monkeypatch.delattr("nfunroll.solvers.plans.lbfgs_alone")
    problem, waits = random_case(batch=(2,)).problem("normalized", **extras), []
    for iterations in (0, 60):
        with Watch() as watch:
            nf.solve(problem, solver, iterations=iterations, **options)
        waits.append(watch.waits)
    assert waits[1] - waits[0] <= 7


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize(("solver", "options", "extras"), RUNS)
@pytest.mark.parametrize("case", [*CASES, {"m": 9, "n": 33}])
def test_cuda_agrees_with_the_cpu(solver, options, extras, case):
    case = random_case(**case)
    problem, x0 = case.problem("normalized", **extras), unimodular(case.shape)
    here, there = (
        nf.solve(p, solver, x0=x0, iterations=8, **options) for p in (problem, problem.to("cuda"))
    )
    assert there.waveform.is_cuda
    is_bound = options.get("loading") == "bound" or options.get("checkpoint") == "rho_gamma"
    tolerance = 0.1 if is_bound else 1e-7  # a GPU's bound on λ is up to 1% higher
    np.testing.assert_allclose(there.waveform.cpu(), here.waveform, atol=tolerance)


def test_an_absent_device_is_named():
    with pytest.raises(nf.InputError, match="device=cuda:99 is absent.*device=cpu"):
        nf.load_problem("focus", device="cuda:99")
