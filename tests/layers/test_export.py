"""Exported networks, run in a process that cannot import nfunroll."""

import subprocess
import sys

import pytest
import torch
from torch.fx.experimental.proxy_tensor import make_fx

import nfunroll as nf
from nfunroll.layers.exporting.folding import folded
from tests.dense import random_case, unimodular
from tests.layers.test_steered import TINY
from tests.layers.test_torch_tools import CASES, network
from tests.solvers.test_launches import Count
from tests.terms.test_penalties import link

pytestmark = [pytest.mark.torch_tools, pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")]
ON_THE_RADAR = """
import sys, torch
sys.modules["nfunroll"] = None
got = {}
for name, arguments in torch.load("arguments.pt").items():
    program = torch.export.load(f"{name}.pt2").module()
    got[name] = program(*arguments)
got["refusals"] = []
for foci in (-arguments[0], arguments[0] * torch.tensor([1, torch.inf, 1])):
    try:
        program(foci)
    except RuntimeError as error:
        got["refusals"].append("finite and beyond 0 m" in str(error))
torch.save(got, "got.pt")
"""


def for_other_targets(path, model, shape, **options):
    """Exports for a flat target, which must not be built in. Gives arguments, and their design."""
    case, layers = random_case(**shape), network(model, 2 if model == "general" else 1)
    other, case.target = case.target, 1 + 0 * case.target
    layers.export(case.problem("normalized", **options), path)
    case.target, x0 = other, torch.tensor(unimodular((*other.shape[:-2], *case.shape), 3))
    return (torch.tensor(other), x0), layers(case.problem("normalized", **options), x0)


def for_other_foci(path, problem, depth):
    """Exports `steered`, which takes the foci's places. Gives arguments, and their design."""
    layers = nf.UnrolledCyPMLI(depth, "steered").eval()
    layers.export(problem, path)
    foci = torch.tensor([[31.0, 0.05, 0], [-8, 0.02, 10]])
    pairs = zip(foci.tolist(), problem.scene.foci, strict=True)
    return (foci,), layers(
        problem.replace(target=[nf.Focus(*at, 1, *own.extent) for at, own in pairs])
    )


def test_exported_programs_run_without_nfunroll_on_other_targets_and_foci(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    extras = {"stop_bands": [(0.1, 0.2)], "penalties": [nf.Penalty(link(3, 8))]}
    spot_and_null = nf.load_problem("track", TINY).replace(
        target=[nf.Focus(28, 0.05, width_deg=6), nf.Focus(-9, 0.03)],
        nulls=[nf.Null((60, 65), (1, 2))],
        array=nf.Array(8, element={"cosine": 1}, calibration=1j ** torch.arange(8)),
    )
    on_targets = {
        "rho_gamma": for_other_targets("rho_gamma.pt2", "rho_gamma", CASES["lifted"]),
        "general": for_other_targets("general.pt2", "general", CASES["zone"], **extras),
        "momentum": for_other_targets(
            "momentum.pt2", "momentum", {"wideband": True, "batch": (2,)}
        ),
    }
    on_foci = {
        "track": for_other_foci("track.pt2", spot_and_null, 1),
        "focus": for_other_foci("focus.pt2", nf.load_problem("focus", TINY), 1),
    }
    torch.save({name: given for name, (given, _) in (on_targets | on_foci).items()}, "arguments.pt")
    subprocess.run([sys.executable, "-c", ON_THE_RADAR], check=True)
    got = torch.load("got.pt")
    for name, (_, expected) in on_targets.items():
        torch.testing.assert_close(got[name], expected)
    for name, (_, expected) in on_foci.items():
        torch.testing.assert_close(got[name], expected, atol=5e-3, rtol=0)
    assert got["refusals"] == [True, True]


def test_a_network_on_the_host_exports_a_program_that_uploads_nothing(monkeypatch):
    programs = []
    monkeypatch.setattr("torch.export.export", lambda program, _: programs.append(program) or 1 / 0)
    with pytest.raises(ZeroDivisionError):  # the meta device has no values to save
        nf.UnrolledCyPMLI(1, "steered").eval().export(
            nf.load_problem("track", TINY, device="meta"), "a.pt2"
        )
    with Count() as count:
        programs[0](torch.ones(2, 3, device="meta"))
    assert count.copies == 0


def test_folding_leaves_only_the_calls_that_an_argument_decides():
    settings, x = torch.tensor([0.5, 2.0]), torch.tensor([3.0, -1.0])
    program = folded(make_fx(lambda x: x * (settings.exp() + 1))(torch.ones(2)))
    assert sum(node.op == "call_function" for node in program.graph.nodes) == 1
    assert torch.equal(program(x), x * (settings.exp() + 1))


def test_a_folded_program_that_writes_in_place_starts_afresh_in_each_call():
    program = folded(make_fx(lambda x: torch.zeros(2).add_(x))(torch.ones(2)))
    assert [program(torch.ones(2)).tolist() for _ in range(2)] == [[1, 1], [1, 1]]
