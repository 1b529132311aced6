"""Which start and which network open a solve, and how low the default solver then ends."""

import numpy as np
import pytest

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
    result = nf.solve(nf.load_problem("focus", SMALL | changes), solver, iterations=0, **options)
    assert (result.start, result.network) == (start, network)
    again = nf.solve(result.problem, x0=options.get("x0"), **result.settings)
    assert (again.start, again.network) == (start, network)


# The geometric mean objective after 200 evaluations, of the better of the two releases: e72082f
# from given starts, and 99c79f6 from its own.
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
