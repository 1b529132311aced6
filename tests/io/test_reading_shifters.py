import numpy as np
import pytest

import nfunroll as nf
from nfunroll.io.budget import Budget
from nfunroll.io.shifters import read_shifters


def test_a_table_of_shifters_is_read_in_any_letter_case_and_any_order_of_its_rows(tmp_path):
    path = tmp_path / "shifters.csv"
    path.write_text("Antenna,Chain,PHASE_DEG,Format_Version\n1,1,90,1\n0,0,180,1\n")
    shifters = read_shifters(path, Budget(1))
    assert shifters.chains.tolist() == [0, 1]
    np.testing.assert_allclose(shifters.weights, [-1, 1j], atol=1e-12)


def test_the_table_and_the_codes_draw_on_one_budget(tmp_path):
    rows = "".join(f"{antenna},0,90,1\n" for antenna in range(1000))
    (tmp_path / "shifters.csv").write_text("antenna,chain,phase_deg,format_version\n" + rows)
    budget = Budget(1)
    read_shifters(tmp_path / "shifters.csv", budget)
    for_table = 10**6 - budget.left
    np.ones(for_table // 80, np.complex64).tofile(path := tmp_path / "codes.cf32")
    max_mb = 1.05 * for_table / 1e6
    assert len(nf.read(path, max_mb=max_mb, shifters=False).value) == 1
    with pytest.raises(nf.InputError, match="raise max_mb"):
        nf.read(path, max_mb=max_mb, shifters=True)
