import numpy as np

from nfunroll.io.budget import Budget
from nfunroll.io.shifters import read_shifters


def test_a_table_of_shifters_is_read_in_any_letter_case_and_any_order_of_its_rows(tmp_path):
    path = tmp_path / "shifters.csv"
    path.write_text("Antenna,Chain,PHASE_DEG,Format_Version\n1,1,90,1\n0,0,180,1\n")
    shifters = read_shifters(path, Budget(1))
    assert shifters.chains.tolist() == [0, 1]
    np.testing.assert_allclose(shifters.weights, [-1, 1j], atol=1e-12)
