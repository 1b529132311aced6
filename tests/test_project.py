"""The wheel, the order of the layers, and the manual's examples."""

import ast
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parent.parent
LAYERS = [
    "scene",
    "operators",
    "specification",
    "terms",
    "backend",
    "problem",
    "metrics",
    "starts",
    "layers",
    "solvers",
    "simulation",
    "io",
    "plots",
    "training",
    "cli",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_wheel_solves_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    code = (
        "from nfunroll._support.resources import CONF; from nfunroll.cli.main import main; print(CONF); "
        "main('solve problem=focus solver=unrolled plots=false out=run'.split())"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    )
    assert printed.startswith(str(tmp_path / "site")) and (tmp_path / "run/waveform.npy").exists()


def test_imports_point_one_way():
    for path in (ROOT / "nfunroll").rglob("*.py"):
        layer = path.relative_to(ROOT / "nfunroll").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if (
                layer in LAYERS
                and isinstance(node, ast.ImportFrom)
                and node.module.startswith("nfunroll.")
            ):
                assert node.module.split(".")[1] not in LAYERS[LAYERS.index(layer) + 1 :], path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for link in re.findall(r"\]\(([^)#:]+)[^)]*\)", text):
        assert (page.parent / link).exists(), link
    for example in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(example, names)


def test_no_module_reaches_into_the_underscore_members_of_another():
    for path in (*(ROOT / "nfunroll").rglob("*.py"), *(ROOT / "experiments").rglob("*.py")):
        text = path.read_text("utf-8")
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Attribute) and re.fullmatch(r"_[a-z_]*[a-z]", node.attr):
                owner = ast.unparse(node.value)
                is_own = owner in ("self", "other") or f"self.{node.attr}" in text
                is_library = owner.startswith("torch") or node.attr in ("_replace", "_fields")
                assert is_own or is_library, f"{path}: {ast.unparse(node)}"
