"""What the named experiments share: run a sweep, reopen its results, and save a figure."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

import nfunroll as nf
from nfunroll._support.files import RESULT
from nfunroll.cli.main import main as nfunroll
from nfunroll.plots.canvas import save

Analysis = Callable[[list[nf.Result]], Figure]


def run_experiment(
    name: str,
    analyse: Analysis,
    tiny: list[str],
    arguments: list[str] | None,
    always: Sequence[str] = (),
) -> None:
    """Sweep conf/experiment/NAME.yaml, and write NAME.png and NAME.pdf beside its jobs."""
    parser = argparse.ArgumentParser(f"python -m experiments.{name}")
    parser.add_argument("--tiny", action="store_true", help="a form that takes seconds")
    parser.add_argument("--out", type=Path, help=f"by default outputs/{name}")
    options = parser.parse_args(arguments)
    out = options.out or Path("outputs", name + "_tiny" * options.tiny)
    if code := nfunroll(
        ["solve", f"experiment={name}", f"out={out}", *always, *tiny * options.tiny]
    ):
        raise SystemExit(code)
    figure = analyse([nf.load_result(path) for path in sorted(out.glob(f"*/{RESULT}"))])
    save(figure, out / name, ("png", "pdf"))
    print(f"Wrote {out / name}.png and .pdf")
