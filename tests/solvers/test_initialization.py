"""Which start and which network open a solve, and how low the default solver then ends."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import nfunroll as nf
from nfunroll.training import Family
from tests.conftest import SMALL
from tests.dense import unimodular

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
RANDOM, CHIRPS, CODES = "random phases", "steered chirps", "steered codes"
AT_FOCI, FLAT = {"match": "foci"}, np.ones((16, 24))


@pytest.mark.parametrize(
    ("changes", "solver", "options", "start", "network"),
    [
        ({}, "auto", {}, CHIRPS, None),
        ({}, "auto", {"x0": FLAT}, "x0", "momentum"),
        ({}, "auto", {"constructions": False}, RANDOM, "momentum"),
        ({"gamma": 0.1}, "auto", {}, RANDOM, "momentum"),
        ({"correlation": "periodic"}, "auto", {"x0": FLAT}, "x0", None),
        ({"stop_bands_hz": [[141e9, 141.4e9]]}, "auto", {"x0": FLAT}, "x0", None),
        ({}, "lbfgs", {}, RANDOM, None),
        (AT_FOCI, "lbfgs", {}, CODES, None),
        (AT_FOCI, "monotone", {"constructions": False}, RANDOM, None),
        ({}, "exact", {}, RANDOM, None),
        ({}, "unrolled", {}, CHIRPS, "general"),
        ({}, "unrolled", {"x0": FLAT}, "x0", "momentum"),
        (AT_FOCI, "unrolled", {"x0": FLAT}, "x0", "general"),
        (AT_FOCI, "unrolled", {"checkpoint": "momentum"}, RANDOM, "momentum"),
    ],
)
def test_the_rule(changes, solver, options, start, network):
    result = nf.solve(nf.load_problem("focus", SMALL | changes), solver, iterations=30, **options)
    assert (result.start, result.network) == (start, network)
    again = nf.solve(result.problem, x0=options.get("x0"), **result.settings)
    assert (again.start, again.network) == (start, network)


def test_a_network_that_is_named_runs_as_far_as_the_cap_allows(small):
    cut, alone = (
        nf.solve(small, s, checkpoint="general", iterations=29) for s in ("auto", "unrolled")
    )
    assert (cut.network, cut.network_layers) == ("general", 29)
    torch.testing.assert_close(cut.waveform, alone.waveform)


@pytest.mark.parametrize(
    ("changes", "options", "network", "layers"),
    [
        ({}, {"iterations": 29}, None, None),
        ({}, {"iterations": 80}, "momentum", 60),
        ({}, {"iterations": 0, "checkpoint": "general"}, None, None),
        ({"sidelobe_norm": "peak"}, {"iterations": 40}, None, None),
        ({"phase_levels": 4}, {"iterations": 40, "checkpoint": "general"}, "general", 20),
    ],
)
def test_a_result_names_only_a_network_that_ran(small, changes, options, network, layers):
    result = nf.solve(small.replace(**changes), x0=FLAT, **options)
    assert (result.network, result.network_layers) == (network, layers)
    assert result.iterations <= options["iterations"]


def test_the_summary_and_the_metrics_say_that_a_network_ran(command):
    words = "solve problem=codes solver.iterations=5 plots=false"
    assert "general, for 5 layers" in command(f"{words} solver.checkpoint=general out=with")
    assert "layers" not in command(f"{words} out=without")
    said = [json.loads(Path(out, "metrics.json").read_text()) for out in ("with", "without")]
    assert [metrics["network"] for metrics in said] == ["general", None]


# The geometric mean objective after 200 evaluations, from given starts and from the solver's own,
# as the best of the releases reached it.
@pytest.mark.parametrize(
    ("name", "count", "given", "own", "margin"),
    [
        ("focus", 32, 0.00949111, 0.00723413, 0.02),
        ("paper", 32, 2.51884e07, 2.51217e07, 0.0005),
        ("thz", 2, 0.0298719, 0.0156325, 0.02),
    ],
)
def test_auto_ends_as_low_as_it_ever_has(name, count, given, own, margin):
    problem = nf.load_problem(name) if name == "thz" else Family(name).draw(count, seed=20_000)[0]
    x0 = unimodular((count, problem.antennas, problem.samples), 7)
    for start, released in ((x0, given), (None, own)):
        objectives = nf.solve(problem, x0=start, iterations=200).objective
        assert objectives.log().mean().exp() <= (1 + margin) * released
