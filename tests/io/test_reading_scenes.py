"""Positions, patterns, lag weights and steering, as people and antenna tools save them."""

import numpy as np
import pytest

import nfunroll as nf
from tests.io.test_reading_codes import INPUTS

pytestmark = pytest.mark.filterwarnings("error::nfunroll.DesignWarning")
WAVELENGTH_MM = 299.792458 / 77
CUT = 10 ** (np.array([-12, -3, 0, -3, -12]) / 10)


@pytest.mark.parametrize(
    ("name", "x_mm", "y_mm"),
    [
        ("matlab_paste_scale.txt", [0, 1.95, 3.9, 5.85], 0),
        ("positions_inches.csv", [0, 12.7, 25.4, 38.1], 0),
        ("positions_half_wavelengths.csv", [0, 7.787, 15.574, 3.893], [0, 0, 0, 1.947]),
        ("positions_and_weights.csv", [0, 14, 28, 42], 0),
        ("positions_extra_columns.csv", [0, 14, 28, 42, 56], 0),
        ("positions_two_line_name.csv", [0, 1.95, 3.9, 5.85], [0, 2, 0, 2]),
    ],
)
def test_sample_positions(name, x_mm, y_mm):
    array = nf.Array(positions_m=nf.read(INPUTS / name, "positions", carrier_hz=77e9))
    x, y, z = 1e3 * array.coordinates(None).numpy().T
    np.testing.assert_allclose(np.c_[x - x_mm, y - y_mm, z], 0, atol=1e-3)


@pytest.mark.parametrize(
    ("head", "mm"),
    [
        ("x,y", 1000),
        ("X [Mils],Y [Mils]", 0.0254),
        ("x_in,y_in", 25.4),
        ('x ("),y (")', 25.4),
        ("x in mm,y in mm", 1),
        ("x (µm),y (µm)", 1e-3),
        ("x/λ,y/λ", WAVELENGTH_MM),
        ("x (half wavelengths),y (half wavelengths)", WAVELENGTH_MM / 2),
        ("xPos_cm,yPos_cm", 10),
        ("x,y\ninch,inch", 25.4),
        ("x (mm),y", 1),
        ("x_mm,y_mm\n-,-", 1),
        ("# units: mm\nx,y", 1),
        ("Positions in inches\nx,y", 25.4),
        ("# lambda = 3.9 mm\nx,y", 1000),
        ("Frequency,77e9\nx_mm,y_mm", 1),
    ],
)
def test_a_stated_unit_is_applied(read, head, mm):
    points = read(f"{head}\n0,0.5\n2,0\n4,0\n7,1\n", "positions", carrier_hz=77e9).value
    np.testing.assert_allclose(
        1e3 * points[:, :2], mm * np.array([[0, 0.5], [2, 0], [4, 0], [7, 1]])
    )


def test_a_column_of_units_is_applied(read):
    assert read("x,unit\n0,mm\n2,mm\n", "positions").value.ravel().tolist() == [0, 0.002]


def test_columns_are_taken_by_name_and_the_rest_is_mentioned(read):
    reading = read("weight,Z (cm),name,x (mm),note\n1,1,a,2,ok\n,3,b,4,\n", "positions")
    np.testing.assert_allclose(reading, [[0.002, 0, 0.01], [0.004, 0, 0.03]])
    assert "without the columns weight and name and note" in reading.description


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ((INPUTS / "positions_empty_cell.csv").read_text(), "line 2 has an empty field"),
        ((INPUTS / "positions_word_in_cell.csv").read_text(), "line 2 has 'about 0'"),
        ((INPUTS / "positions_half_wavelengths.csv").read_text(), "carrier_hz="),
        ("name,x,y\nTx0,left,low\nTx1,1,2\nTx2,3,0\n", "line 2 has 'left'"),
        ("name,x,y\nTx0\nTx1,1,2\nTx2,3,0\n", "line 2"),
        ("Tx0,about 0,0\nTx1,1,2\nTx2,3,0\nTx3,4,0\n", "line 1 has 'about 0'"),
        ("x (mm)\n0\n1,95\n", "decimal=comma"),
        ("name,x\na,1\nb,2\nTotal,3\n", "line 4, 'Total'"),
        ("x (furlongs)\n0\n1\n", "not known"),
        ("x (0.1 mm)\n0\n1\n", "not known"),
        ("x (lambda/8)\n0\n1\n", "not known"),
        ("tx_x,rx_x\n0,0\n1,4\n", "one axis"),
    ],
)
def test_bad_positions_are_named(read, text, cause):
    with pytest.raises(nf.InputError, match=cause):
        read(text, "positions")


def test_a_problem_knows_the_carrier():
    array = {"positions_m": str(INPUTS / "positions_half_wavelengths.csv")}
    scene = nf.load_problem("codes", {"array": array}).scene
    assert 1e3 * scene.positions_m[1, 0] == pytest.approx(2 * WAVELENGTH_MM)


def cst(rows):
    names = "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi   ]   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]  Abs(Phi  )[dBi   ]  Ax.Ratio[dB    ]"
    lines = [
        f"{theta:10.3f}{phi:15.3f}{level:15.3e}  1.0  45.0  2.0  40" for theta, phi, level in rows
    ]
    return "\n".join([names, "-" * 120, *lines])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ((INPUTS / "cst_cut_dbi.txt").read_text(), {"columns": [1, 3]}),
        ((INPUTS / "cst_cut_dbi.txt").read_text(), {}),
        ((INPUTS / "pattern_gaps.csv").read_text(), {}),
        ((INPUTS / "two_cuts.csv").read_text(), {"cut": 0}),
        (
            cst(
                [(0, 90, 16), (30, 90, 13), (60, 90, 4), (60, 270, 4), (30, 270, 13), (0, 270, 16)]
            ),
            {},
        ),
        (
            '"Freq [GHz]","Theta [deg]","dB(GainTotal) [] - Phi=\'0deg\'"\n77,-60,4\n77,-30,13\n77,0,16\n77,10,nan\n77,30,13\n77,60,4\n',
            {},
        ),
        (
            '#"Theta / Degree"\t"Abs(Dir.) [dBi]"\n#------\n-60\t4\n-30\t13\n0\t16\n30\t13\n60\t4\n',
            {},
        ),
        ("Gain in dBi\n-60 4\n-30 13\n0 16\n30 13\n60 4\n", {}),
        ("angle,E (V/m)\n" + "".join(f"{30 * n - 60},{p**0.5}\n" for n, p in enumerate(CUT)), {}),
    ],
)
def test_antenna_tools_exports(read, text, options):
    pattern = read(text, "pattern", **options).value
    assert sorted(pattern.angles_deg) == [-60, -30, 0, 30, 60]
    np.testing.assert_allclose(pattern.on(nf.Grid([-60, -30, 0, 30, 60], [1])), CUT)


def test_gaps_are_mentioned():
    assert (
        "without 2 gaps, at -90, 90" in nf.read(INPUTS / "pattern_gaps.csv", "pattern").description
    )


def test_several_cuts_need_a_choice(read):
    with pytest.raises(nf.InputError, match=r"several cuts, at Phi\[deg\] = 0, 90.*cut=0"):
        nf.read(INPUTS / "two_cuts.csv", "pattern")
    with pytest.raises(nf.InputError, match="comes 2 times"):
        nf.read(INPUTS / "two_cuts.csv", "pattern", columns=[2, 3])
    with pytest.raises(nf.InputError, match="comes 2 times"):
        read("-30 -3\n0 0\n30 -3\n-30 -1\n0 0\n30 -1\n", "pattern")


def test_positive_levels_with_no_unit_may_be_db(read):
    with pytest.warns(nf.DesignWarning, match="two readings.*unit=db"):
        assert read("-30 13\n0 16\n30 13\n", "pattern").value.values.tolist() == [13, 16, 13]


def test_an_array_that_cannot_steer_that_way_gets_a_warning():
    with pytest.warns(nf.DesignWarning) as caught:
        nf.load_problem(INPUTS / "axes.yaml")
    assert "no width along x, so it cannot steer in azimuth" in str(caught[0].message)
    with pytest.warns(nf.DesignWarning, match="cannot steer in elevation"):
        nf.load_problem("focus", {"grid.elevations_deg": [-10, 0, 10]})


def test_unequal_elements_are_judged_by_what_they_can_reach(command):
    said = command(["solve", f"problem={INPUTS / 'steering_unequal.yaml'}", "plots=false", "out=a"])
    metrics = nf.load_result("a").metrics
    sizes = np.abs(np.load(INPUTS / "steering_unequal.npy")[1])
    best = sizes.sum() ** 2 / (4 * (sizes**2).sum())
    assert metrics["foci"][0]["reachable_gain"] == pytest.approx(best, 1e-5)
    assert metrics["min_gain"] == pytest.approx(0.599, abs=0.002)
    assert metrics["min_gain_of_reachable"] == pytest.approx(metrics["min_gain"] / best, 1e-5)
    assert f"of the {best:.3f} that its elements can reach" in said


def test_yaml_in_a_code_page_with_choices_in_any_case(command):
    problem, plain = nf.load_problem(INPUTS / "scene_cp1252.yaml"), nf.load_problem("focus")
    np.testing.assert_array_equal(problem.steering, plain.steering)
    shouted = {
        "match": "Band_Mean",
        "lags": "ALL",
        "grid.angles_deg.even_in": "Sine",
        "array.origin": "Centre",
    }
    problem = nf.load_problem("Focus", shouted)
    np.testing.assert_array_equal(problem.steering, plain.steering)
    assert problem.match == "band_mean"
    command("solve problem=Codes solver=LBFGS solver.iterations=2 device=CPU plots=false")


def test_lag_weights_by_name(read):
    text = "note,weight (dB),lag\nnear,20,1\nfar,0,3\n"
    assert read(text, "lag_weights").value.tolist() == [0, 10, 0, 1]
    assert read("name,l,omega\na,1,2\nb,3,1\n", "lag_weights").value.tolist() == [0, 2, 0, 1]
    with pytest.raises(nf.InputError, match="lags are in ns"):
        read("lag (ns),weight\n1,1\n2,1\n", "lag_weights")
