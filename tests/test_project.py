"""The wheel, the order of the layers, and the manual's examples."""

import ast
import json
import os
import re
import subprocess
import sys
import zipfile
from importlib.util import resolve_name
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

import nfunroll as nf
from nfunroll import plots, training

ROOT = Path(__file__).parent.parent
LAYERS = [
    "_support",
    "scene",
    "operators",
    "problem",
    "terms",
    "metrics",
    "starts",
    "layers",
    "solvers",
    "simulation",
    "io",
    "plots",
    "training",
    "comparison",
    "cli",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TWO_SOLVES = """
import sys
from nfunroll._support.resources import CONF
from nfunroll.cli.main import main
print(CONF)
for solver in ("auto", "unrolled"):
    main(["solve", "problem=focus", f"solver={solver}", "plots=false"])
print(*sys.modules)
"""


def test_the_wheel_solves_outside_the_checkout_and_loads_no_library_that_it_does_not_use(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output(
        [sys.executable, "-c", TWO_SOLVES], cwd=tmp_path, env=environment, text=True
    )
    assert printed.startswith(str(tmp_path / "site"))
    assert len(list(tmp_path.glob("outputs/*/waveform.npy"))) == 2
    loaded = printed.splitlines()[-1].split()
    unused = {"scipy.signal", "scipy.linalg", "scipy.optimize", "sympy", "torch._dynamo", "h5py"}
    unused |= {"matplotlib", "lightning", "nfunroll.simulation"}
    assert "nfunroll.solvers.driver" in loaded and not unused.intersection(loaded)


def imported_names(source, package):
    """The dotted name of all that a module of `package` imports, in any of Python's forms."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_every_form_of_import_is_seen():
    source = "import nfunroll.io\nfrom nfunroll import io\nfrom .. import io"
    assert list(imported_names(source, "nfunroll.terms")) == ["nfunroll.io"] * 3


def test_imports_point_one_way_but_for_a_problem_preparing_its_objective():
    backward = set()
    for path in (ROOT / "nfunroll").glob("*/**/*.py"):
        file = path.relative_to(ROOT / "nfunroll")
        allowed = {*LAYERS[: LAYERS.index(file.parts[0]) + 1], "errors", "_version"}
        package = ".".join(path.parent.relative_to(ROOT).parts)
        for name in imported_names(path.read_text("utf-8"), package):
            top, _, rest = name.partition(".")
            if top == "nfunroll" and rest.partition(".")[0] not in allowed:
                backward.add((file.as_posix(), name))
    assert backward == {("problem/__init__.py", "nfunroll.terms.prepared.Prepared")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for link in re.findall(r"\]\(([^)#:]+)[^)]*\)", text):
        assert (page.parent / link).exists(), link
    for example in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(example, names)


@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_the_notebook_runs_in_a_tiny_form(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    cells = json.loads((ROOT / "docs/unrolling.ipynb").read_text("utf-8"))["cells"]
    _, *rest = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    names = {"iterations": 4, "layers": 2, "steps": 3}  # in the place of its first cell
    for source in rest:
        exec(source, names)
    names["plt"].close("all")
    curves = names["comparison"].curves
    assert [curves[name].objectives.shape for name in ("exact", "mine")] == [(12, 5), (12, 3)]


@pytest.mark.parametrize("module", [nf, plots, training])
def test_every_public_name_has_a_docstring_of_its_own(module):
    for name in set(module.__all__) - {"__version__"}:
        public = getattr(module, name)
        assert public.__doc__ and not public.__doc__.startswith(f"{name}("), name  # a dataclass's


def test_no_module_reaches_into_the_underscore_members_of_another():
    for path in (*(ROOT / "nfunroll").rglob("*.py"), *(ROOT / "experiments").rglob("*.py")):
        text = path.read_text("utf-8")
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Attribute) and re.fullmatch(r"_[a-z_]*[a-z]", node.attr):
                owner = ast.unparse(node.value)
                is_own = owner in ("self", "other", "super()") or f"self.{node.attr}" in text
                is_library = owner.startswith("torch") or node.attr in (
                    "_replace",
                    "_fields",
                    "_version",
                    "_schema",
                )
                assert is_own or is_library, f"{path}: {ast.unparse(node)}"
