import numpy as np
import pytest

import nfunroll as nf
from tests.dense import random_case, unimodular


def test_barker_13():
    metrics = nf.measure([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1])
    assert (metrics["isl"], metrics["peak_auto"]) == pytest.approx((12, 1))
    assert metrics["merit_factor"] == pytest.approx(169 / 12) and metrics["peak_cross"] is None
    assert metrics["peak_sidelobe_db"] == pytest.approx(-22.279, abs=1e-3)


def test_a_golay_pair_meets_the_bound():
    a, b = [1], [1]
    for _ in range(5):
        a, b = a + b, a + [-chip for chip in b]
    metrics = nf.measure([a, b])
    assert metrics["isl"] == pytest.approx(2 * 32**2) and metrics["isl_bound"] == 2 * 32**2


def test_sums_and_peaks_match_direct_correlation():
    case = random_case(4, 9)
    x = unimodular(case.shape)
    metrics = nf.measure(x, case.problem())
    assert (metrics["wisl"], metrics["mismatch"]) == pytest.approx((case.wisl(x), case.mismatch(x)))
    assert metrics["peak_weighted_db"] == pytest.approx(20 * np.log10(case.sidelobes(x).max() / 9))
    case.lag_weights = np.ones(9)
    assert metrics["isl"] == pytest.approx(case.wisl(x))
    assert max(metrics["peak_auto"], metrics["peak_cross"]) == pytest.approx(
        case.sidelobes(x).max()
    )


def test_another_modulus_is_scored_as_it_is_with_a_warning():
    with pytest.warns(nf.DesignWarning, match="not of constant modulus"):
        assert nf.measure([1, 2, 3])["isl"] == pytest.approx(2 * (8**2 + 3**2))
    with pytest.warns(nf.DesignWarning, match="modulus is 2, not 1"):
        assert nf.measure([2, 2])["isl"] == pytest.approx(32)
