"""Calibration tables as a lab writes them: each gives the right values, or a question."""

import random
from pathlib import Path

import numpy as np
import pytest

import nfunroll as nf

INPUTS = Path(__file__).parents[1] / "inputs"

# Each header, and what its column holds for a gain in dB or a phase in degrees.
GAINS = {
    **dict.fromkeys(
        ["gain_db", "Gain (dB)", "S21 [dB]", "Amplitude (dB)", "Pout (dBm)", "level dBFS"],
        lambda db: db,
    ),
    **dict.fromkeys(["Gain", "Magnitude error (dB)", "Verstärkung (dB)", "LogMag"], lambda db: db),
    **dict.fromkeys(["Insertion loss (dB)", "attenuation_db", "IL (dB)"], lambda db: -db),
    **dict.fromkeys(["amplitude", "mag", "|S21|", "Voltage (V)"], lambda db: 10 ** (db / 20)),
    **dict.fromkeys(["power (linear)", "Power (mW)", "gain (lin)"], lambda db: 10 ** (db / 10)),
    "Amplitude (%)": lambda db: 100 * 10 ** (db / 20),
    "Amplitude error": lambda db: 10 ** (db / 20) - 1,
    "Gain (Np)": lambda db: db / 8.686,
}
PHASES = {
    **dict.fromkeys(["phase_deg", "Phase (°)", "phi [deg]", "Angle", "Fase", "x"], lambda d: d),
    **dict.fromkeys(["phase (rad)", "arg(S21) [radians]", "phase"], np.radians),
    "Phase (mrad)": lambda degrees: 1e3 * np.radians(degrees),
    "Phase (cycles)": lambda degrees: degrees / 360,
    "Phase (grad)": lambda degrees: degrees / 0.9,
    "Phase / pi": lambda degrees: degrees / 180,
    "Phase lag (deg)": lambda degrees: -degrees,
    "Delay (ps)": lambda degrees: -degrees / 3.6,
}
CHANNELS = ["channel", "Channel #", "No.", "TX", "Kanal", "index", "Port"]
LABELS = ["{}", "{}", "TX{}", "ch {}", "A{}"]
OTHERS = {
    "Temperature (°C)": lambda rng: f"{rng.uniform(20, 30):.1f}",
    "Frequency (GHz)": lambda rng: "77",
    "Phase std (deg)": lambda rng: f"{rng.uniform(0, 1):.2f}",
    "Notes": lambda rng: rng.choice(["ok", "retested"]),
    "Bias (mA)": lambda rng: f"{rng.uniform(20, 30):.1f}",
}


def random_table(rng):
    count = rng.randint(4, 12)
    gains_db = [-1.5, *(rng.uniform(-2, 2) for _ in range(count - 1))]
    phases_deg = [170.0, *(rng.uniform(-180, 180) for _ in range(count - 1))]
    gain, phase, label = rng.choice([*GAINS]), rng.choice([*PHASES]), rng.choice(LABELS)
    first = rng.randint(0, 1)
    columns = {
        rng.choice(CHANNELS): [label.format(first + k) for k in range(count)],
        gain: [f"{GAINS[gain](value):.7f}" for value in gains_db],
        phase: [f"{PHASES[phase](value):.7f}" for value in phases_deg],
    }
    for name in rng.sample([*OTHERS], rng.randint(0, 2)):
        columns[name] = [OTHERS[name](rng) for _ in range(count)]
    names, separator = rng.sample([*columns], len(columns)), rng.choice(",;\t")
    rows = [[columns[name][k] for name in names] for k in rng.sample(range(count), count)]
    title = rng.choice(["", "", "Board 7, measured at 25 °C\n"])
    response = 10 ** (np.array(gains_db) / 20) * np.exp(1j * np.radians(phases_deg))
    return title + "\n".join(separator.join(row) for row in [names, *rows]), response


def test_any_table_gives_the_right_values_or_a_question_that_names_an_option(read):
    rng, understood = random.Random(0), 0
    for _ in range(400):
        text, response = random_table(rng)
        try:
            np.testing.assert_allclose(read(text, "calibration"), response, atol=1e-4, err_msg=text)
            understood += 1
        except nf.InputError as question:
            assert any(option in str(question) for option in ("unit=", "names=", "columns=")), text
    assert understood > 80


@pytest.mark.parametrize("path", sorted(INPUTS.glob("cal_*.csv")), ids=lambda path: path.stem)
def test_the_tables_that_were_misread(path):
    response = np.asarray(nf.read(path, "calibration"))[:2]
    in_dbm = 10 * (path.stem in ("cal_dbm", "cal_title_unit"))
    np.testing.assert_allclose(20 * np.log10(abs(response)) - in_dbm, [0.25, -0.5], atol=1e-4)
    np.testing.assert_allclose(np.angle(response, deg=True), [12.5, -30.25], atol=1e-4)


def test_a_question_is_settled_by_the_option_that_it_names(read):
    text = "ch,IL (dB),Lag (deg)\n2,6.0206,-90\n1,0,90\n"
    with pytest.raises(nf.InputError, match="names="):
        read(text, "calibration")
    response = read(text, "calibration", names={"loss": "IL (dB)", "phase_lag": 3})
    np.testing.assert_allclose(response, [-1j, 0.5j], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("path,gain_db,phase_deg\nII,0.1,20\nI,0.2,30\n", "columns="),
        ("# the phase is a lag\nch,gain_db,phase_deg\n1,0.1,20\n2,0.2,30\n", "phase_lag"),
        ("# in centiradians\nch,gain_db,phase\n1,0.1,20\n2,0.2,30\n", "angle_unit="),
        ("ch,gain_db,-phase (deg)\n1,0.1,20\n2,0.2,30\n", "names="),
        ("ch,S11 (dB),phase (deg)\n1,-15,20\n2,-17,30\n", "names="),
    ],
)
def test_an_order_a_sign_or_a_quantity_that_is_in_doubt_is_asked_about(read, text, option):
    with pytest.raises(nf.InputError, match=option):
        read(text, "calibration")


def test_a_decimal_comma_is_named_as_the_cause(read):
    with pytest.raises(nf.InputError, match="decimal commas"):
        read("channel,gain_db,phase_deg\n1,0,25,12,5\n2,-0,5,-30,25\n", "calibration")
