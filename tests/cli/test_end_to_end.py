"""One solve, one simulation and one training, as a user runs them, with every picture rendered."""

from pathlib import Path

import pytest

from tests.training.test_training import TINY

pytestmark = [pytest.mark.end_to_end, pytest.mark.draws]


def pictures(folder):
    return {path.stem for path in Path(folder).glob("*.png") if path.read_bytes()[1:4] == b"PNG"}


def test_a_solve_and_its_echoes(command):
    command(
        "solve problem=focus problem.band.samples=24 solver.iterations=20 export=mat out=design"
    )
    assert {"range_angle", "against_frequency", "correlations"} <= pictures("design")
    echo = "targets=[{angle_deg:22,range_m:0.5,speed_mps:5}] periods=4 filter=mismatched"
    assert "found at" in command(f"simulate waveform=design {echo} out=echoes")
    assert pictures("echoes") == {"range_profiles", "range_speed", "echo_image"}


def test_a_training(command):
    assert "use it" in command(f"{TINY} model=rho_gamma trainer.max_steps=5 out=run")
    assert pictures("run") == {"loss", "schedule"}
