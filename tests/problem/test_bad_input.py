"""Bad input is refused by name, before any work."""

import numpy as np
import pytest

import nfunroll as nf
from tests.dense import random_case, unimodular

CASE = random_case()


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"steering": np.ones(3)}, "steering must have shape"),
        ({"steering": np.ones((7, 5, 3))}, "steering has 7 bins"),
        ({"steering": np.full((5, 3), np.nan)}, "steering holds NaN"),
        ({"steering": "spherical"}, "steering must be a rectangular array"),
        ({"target": np.ones(4)}, r"target must have shape \(5,\)"),
        ({"target": np.ones((5, 8))}, "target must have shape"),
        ({"target": -np.ones(5)}, "target must not be negative"),
        ({"target": np.full(5, np.inf)}, "target holds NaN or infinity"),
        ({"target": np.ones(5, complex)}, "target must be real"),
        ({"target": np.zeros(5)}, "target is all zero"),
        ({"target": np.stack([np.ones((8, 5)), np.zeros((8, 5))])}, "target is all zero"),
        ({"cell_weights": np.zeros(5)}, "target is all zero"),
        ({"cell_weights": np.ones(4)}, "cell_weights must have shape"),
        ({"lag_weights": np.ones((8, 1))}, "lag_weights must have shape"),
        ({"lag_weights": np.zeros(8)}, "lag_weights weigh no sidelobe"),
        ({"lag_weights": []}, "lag_weights is empty"),
        ({"gamma": 1.5}, r"gamma must be in \[0, 1\]"),
        ({"gamma": np.nan}, "gamma must be a finite number"),
        ({"scaling": "normalised"}, "scaling must be one of normalized, paper"),
        ({"phase_levels": 1}, "phase_levels must be a whole number of at least 2"),
        ({"sidelobe_norm": "max"}, "sidelobe_norm must be one of"),
        ({"stop_bands": [(1e9, 2e9)]}, "cycles per sample"),
        ({"stop_bands": [(-0.5, 0.5)]}, "cover the whole band"),
        ({"stop_bands": [(0.101, 0.102)]}, "too narrow"),
    ],
)
def test_problem(change, text):
    arguments = {"steering": CASE.steering, "target": CASE.target, "lag_weights": CASE.lag_weights}
    with pytest.raises(nf.InputError, match=text):
        nf.Problem(**(arguments | change))


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"band.bandwidth_hz": 300e9}, "more than twice carrier_hz"),
        ({"band.carrier_hz": "140 GHz"}, "carrier_hz must be a finite number"),
        ({"band.samples": 8}, "runs past the last lag, 7"),
        ({"band.sampels": 8}, "no key 'sampels'. Did you mean 'samples'"),
        ({"gama": 0.1}, "no key 'gama'"),
        ({"grid.ranges_m": [0, 1]}, "range in ranges_m must be above 0"),
        ({"grid.ranges_m.start": -1}, "must be above 0"),
        ({"grid.angles_deg": [0, 120]}, r"angles_deg must be in \[-90, 90\]"),
        ({"target.foci.0.range_m": 0}, "range_m must be above 0"),
        ({"target.foci": [{"angle_deg": 3}]}, "needs the key 'range_m'"),
        ({"target.foci": None}, "problem.target is empty"),
        ({"target.sectors": [{"angles_deg": [0.1, 0.2]}]}, "holds no cell"),
        ({"target.pattern": [1, 2, 3]}, "Give angles_deg"),
        ({"array.positions_m": [0, 0.001]}, "set them to null"),
        ({"array.antennas": 2.5}, "antennas must be a whole number"),
        ({"array.antennas": 10**6}, r"needs about .* GB"),
        ({"band.samples": 10**13}, r"needs about .* GB"),
        ({"steering": "planar"}, "steering must be one of"),
        ({"lags": [1, 8]}, r"zones such as \[\[1, 8\]\]"),
        ({"stop_bands_hz": [[1e9, 2e9]]}, "not offsets from the carrier"),
    ],
)
def test_scene(change, text):
    with pytest.raises(nf.InputError, match=text):
        nf.load_problem("focus", change)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"solver": "newton"}, "solver must be one of"),
        ({"rho": 2}, "solver=auto has no key 'rho'"),
        ({"solver": "exact", "rho": -1}, "rho must be at least 0"),
        ({"solver": "exact", "schedule": "both"}, "schedule must be one of"),
        ({"solver": "exact", "loading": "power"}, "loading must be one of"),
        ({"solver": "unrolled", "checkpoint": "nowhere"}, "one of: general, momentum, rho_gamma"),
        ({"x0": unimodular((8, 3))}, "x0 must have shape.*Transpose it"),
        ({"x0": np.full((3, 8), np.nan)}, "x0 holds NaN"),
        ({"iterations": -1}, "iterations must be a whole number"),
        ({"starts": 0}, "starts must be a whole number"),
        ({"starts": 10**10}, r"needs about .* GB"),
        ({"seed": 1.5}, "seed must be a whole number"),
    ],
)
def test_solve(options, text):
    with pytest.raises(nf.InputError, match=text):
        nf.solve(CASE.problem(), **options)


def test_work_past_the_budget_says_what_it_needs():
    with pytest.raises(nf.InputError, match=r"needs about 0\.\d+ GB, but memory_gb is 0.001"):
        nf.solve(CASE.problem(memory_gb=0.001), starts=1000)


def test_an_objective_beyond_the_precision_is_refused():
    problem = nf.Problem(
        CASE.steering.astype("complex64"), 1e25 * CASE.target, CASE.lag_weights, scaling="paper"
    )
    with pytest.raises(nf.InputError, match="complex128"):
        nf.solve(problem)


def test_a_warning_points_at_the_users_own_line():
    with pytest.warns(nf.DesignWarning) as caught:
        nf.measure([1, 0.5, 1])
    assert caught[0].filename == __file__
