"""What the named experiments share: run a sweep, reopen its results, and save a figure."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

import nfunroll as nf
from experiments.support.results import quote
from nfunroll._support.files import RESULT
from nfunroll.cli.main import main as nfunroll
from nfunroll.plots.canvas import save

Analysis = Callable[[list[nf.Result]], Figure]


def output_folder(name: str, arguments: list[str] | None) -> tuple[Path, bool]:
    """Read an experiment's command line: where it writes, and whether it runs in its tiny form."""
    parser = argparse.ArgumentParser(f"python -m experiments.{name}")
    parser.add_argument("--tiny", action="store_true", help="a form that takes seconds")
    parser.add_argument("--out", type=Path, help=f"by default outputs/{name}")
    options = parser.parse_args(arguments)
    return options.out or Path("outputs", name + "_tiny" * options.tiny), options.tiny


def run_command(words: list[str]) -> None:
    if code := nfunroll(words):
        raise SystemExit(code)


def run_experiment(
    name: str,
    analyse: Analysis,
    tiny: list[str],
    arguments: list[str] | None,
    figures: dict[str, str] | None = None,
) -> None:
    """Sweep conf/experiment/NAME.yaml, and write NAME.png and NAME.pdf beside its jobs.

    `figures` are those that the manual quotes, which `analyse` fills in.
    """
    out, is_tiny = output_folder(name, arguments)
    run_command(["solve", f"experiment={name}", f"out={out}", *tiny * is_tiny])
    with warnings.catch_warnings(action="ignore", category=nf.DesignWarning):  # poor on purpose
        figure = analyse([nf.load_result(path) for path in sorted(out.glob(f"*/{RESULT}"))])
    save(figure, out / name, ("png", "pdf"))
    print(f"Wrote {out / name}.png and .pdf")
    if figures and not is_tiny:
        quote(name, figures)
