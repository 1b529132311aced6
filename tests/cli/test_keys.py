"""Every key that the manual lists works as it is typed."""

import json
from pathlib import Path

import pytest
import yaml
from omegaconf import OmegaConf

import nfunroll as nf

QUICK = "problem.band.samples=24 solver.iterations=0 plots=false"


@pytest.mark.parametrize(
    ("words", "key", "value"),
    [
        ("solve problem=track", "problem.target.foci.0.width_deg", 2),
        ("solve problem=paper", "problem.target.sectors.0.elevations_deg", [0, 0]),
        ("solve problem=paper", "problem.grid.ranges_m.even_in", "inverse"),
        ("solve problem=track", "problem.grid.elevations_deg.start", -5),
        ("solve problem=street", "problem.nulls.0.elevations_deg", [0, 5]),
        ("solve problem=focus", "problem.steering.file", "measured.npy"),
        ("simulate targets=[{angle_deg:0,range_m:1}]", "targets.0.speed_mps", 3),
        ("train", "data.families.0.move_sectors", False),
        ("train", "data.families.0.stand_ins", [1, 2]),
        ("train", "data.families.0.vary", {"gamma": [0.25]}),
        ("train problem=track problem.array.antennas=4", "model.early_weight", 0.5),
    ],
)
def test_a_key_within_a_list_or_a_mapping_needs_no_plus(command, words, key, value):
    typed = json.dumps(value, separators=(",", ":")).replace('"', "")
    printed = command(f"{words} {key}={typed} --cfg job")
    assert OmegaConf.select(OmegaConf.create(yaml.safe_load(printed)), key) == value


def test_such_a_key_is_used_and_a_misspelt_one_is_named(command):
    words = f"solve problem=focus {QUICK} problem.target.foci.0"
    assert "3° wide" in command(f"{words}.width_deg=3")
    assert "Did you mean 'width_deg'" in command(f"{words}.widht_deg=3", 2)
    assert "there is no key 'problem.gama'" in command("solve problem.gama=1", 2)


@pytest.mark.parametrize(
    "word", ["out=null", "+out=null", "++out=null", "-m ++out=null", "~out", "out=${like}"]
)
def test_no_spelling_of_no_folder_writes_anywhere(command, word):
    assert "names no folder" in command(f"solve problem=codes {QUICK} {word}", 2)
    assert not list(Path().iterdir())


def test_a_deleted_key_is_named(command):
    assert "needs the key 'seed'" in command(f"solve problem=codes {QUICK} ~seed", 2)


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_json_may_be_indented_with_tabs(command):
    scene = {"defaults": ["focus"], "gamma": 0.75}
    Path("scene.json").write_text(json.dumps(scene, indent="\t"))
    Path("cars.json").write_text(json.dumps([{"angle_deg": 22, "range_m": 1}], indent="\t"))
    command(f"solve problem=scene.json {QUICK} out=design")
    assert nf.load_result("design").problem.gamma == 0.75
    printed = command("simulate waveform=design targets=cars.json periods=2 plots=false")
    assert "target 1      22.0°, 1 m" in printed
