"""Does training for one radar pay? `steered` on unseen scenes, as the evaluations to match it."""

import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml

import nfunroll as nf
from experiments.support.harness import run_command
from experiments.support.measuring import UNSEEN, clock, options, timed
from experiments.support.results import publish
from nfunroll.io.config import build_problem, problem_config
from nfunroll.problem import given_of
from nfunroll.training import Family

_TRACK: dict[str, Any] = {"require": None}
_NULL = {"nulls": [{"angles_deg": [30, 36], "ranges_m": [2, 10]}]}
_LARGE: dict[str, Any] = {"array.antennas": 256, "band.samples": 1024, "lags": [[0, 100]]}
_LARGE |= {"grid.ranges_m.start": 0.6, "grid.ranges_m.stop": 6}
# For each radar: its problem, the changes to that, and the numbers of foci that it is tried on.
_RADARS: dict[str, tuple[str, dict[str, Any], list[int]]] = {
    "64 × 256": ("track", _TRACK, [2, 3]),
    "64 × 256 with a null": ("track", _TRACK | _NULL, [2]),
    "256 × 1,024": ("track", _TRACK | _LARGE, [2]),
    "`focus`": ("focus", {}, [2]),
}
_RESOLVED = 0.25  # the overlap of two foci's steering, below which they lie in different beams
_TURNS = 7  # at which two rivals are timed, since a shared machine changes its pace
_CAPS = (0, 4, 6, 8, 10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100, 130, 160, 200, 300, 400, 600)
_METHODS = [
    *("radar, foci", "training", "`steered`", "in different beams", "L-BFGS from its codes"),
    "`like=`",
    *("its codes alone", "its layers alone", "untrained", "`general`", "exported, speed-up"),
]


def trained(settings: dict[str, Any], folder: Path, steps: int) -> tuple[Path, float]:
    """By the command with its defaults: the checkpoint, and the seconds."""
    (folder / "radar.yaml").write_text(yaml.safe_dump(settings))
    words = [f"problem={folder / 'radar.yaml'}", "model=steered", f"out={folder}", "progress=false"]
    words += [f"trainer.max_steps={steps}"] * bool(steps)
    with redirect_stdout(sys.stderr):
        run_command(["train", *words])
    return folder / "best.ckpt", json.loads((folder / "metrics.json").read_text())["seconds"]


def scenes_of(batches: list[nf.Problem]) -> tuple[list[nf.Scene], np.ndarray]:
    """Return the drawn scenes, and whether the array resolves each one's foci."""
    scenes = [scene for batch in batches for scene in given_of(batch).members]
    beams = [scene.focus_steering()[0] for scene in scenes]
    return scenes, np.array([(own @ own.mH).abs().triu(1).max() < _RESOLVED for own in beams])


def row(base: nf.Problem, foci: int, checkpoint: Path, given: dict[str, Any]) -> list[str]:
    is_large, most = base.antennas > 100, given["evaluations"]
    family = Family(base, (foci, foci), batch_size=1 if is_large else 16)
    network, untrained = nf.UnrolledCyPMLI.load(checkpoint), nf.UnrolledCyPMLI(8, "steered")
    others, are_apart = scenes_of([family.draw(8)[0]])
    other = others[are_apart.argmax()]  # since foci that share a beam have poor codes
    earlier = base if foci == 2 else base.replace(target=other.target, nulls=other.nulls)
    methods = {
        "steered": network,
        "from its codes": {"name": "lbfgs", "x0": network.start, "iterations": 8},
        "like": {"name": "lbfgs", "like": nf.solve(earlier, iterations=most), "iterations": 8},
        "codes alone": {"name": "lbfgs", "x0": network.start, "iterations": 0},
        "layers alone": {"checkpoint": network, "x0": untrained.start},
        "untrained": untrained,
        "general": "general",
    }
    count = given["scenes"] // 3 if is_large else 4 * given["scenes"]
    comparison = nf.compare(family, methods | {"auto": "auto"}, count, most, own_starts=True)
    scenes, is_resolved = scenes_of(comparison.batches)
    curves = {
        label: replace(curve, objectives=curve.objectives[is_resolved])
        for label, curve in comparison.curves.items()
    }
    costs = [comparison.to_match("auto", label) for label in methods]
    costs.insert(1, replace(comparison, curves=curves).to_match("auto", "steered"))
    ours, *cells = (f"> {most}" if cost is None else str(cost[0]) for cost in costs)
    scene = scenes[is_resolved.argmax()]
    problem = base.replace(target=scene.target, nulls=scene.nulls)
    ratio = sooner(problem, network, int(ours.lstrip("> ")))
    return [f"**{ours}**", *cells, f"{'> ' * ours.startswith('>')}{ratio:.0f}×"]


def sooner(problem: nf.Problem, network: nf.UnrolledCyPMLI, evaluations: int) -> float:
    """From the foci's places to the waveform: `auto` for so long, over the exported program."""
    assert problem.scene is not None
    foci = problem.scene.foci
    with tempfile.TemporaryDirectory() as folder:
        network.export(problem, Path(folder, "network.pt2"))
        program = torch.export.load(Path(folder, "network.pt2")).module()
    places = torch.tensor([[focus.angle_deg, focus.range_m, focus.elevation_deg] for focus in foci])
    ratios = []
    for _ in range(_TURNS):
        with torch.inference_mode():
            ours = timed(lambda: program(places), 9)
        started = clock()
        nf.solve(problem.replace(target=foci), iterations=evaluations, tolerance=0)
        ratios.append((clock() - started) / ours)
    return float(np.median(ratios))


def requirements(given: dict[str, Any]) -> dict[str, str]:
    """Those of `track`, with its shipped network."""
    base = nf.load_problem("track")
    scenes, is_resolved = scenes_of([Family(base, (2, 2)).draw(given["scenes"], UNSEEN)[0]])
    problems = [base.replace(target=scene.target) for scene in scenes]
    met = [
        nf.solve(p, "unrolled", checkpoint="track").metrics["requirements_met"] for p in problems
    ]
    like = nf.solve(base, iterations=given["evaluations"])

    def median_cap(**start: Any) -> str:
        def first(problem: nf.Problem) -> int:
            caps = [cap for cap in _CAPS if cap <= given["evaluations"]]
            runs = ((cap, nf.solve(problem, iterations=cap, **start)) for cap in caps)
            return next((cap for cap, run in runs if run.metrics["requirements_met"]), caps[-1])

        tried = [problem for problem, own in zip(problems, is_resolved, strict=True) if own][:9]
        return f"{np.median([first(problem) for problem in tried]):.0f}"

    return {
        "share_met": f"{sum(met)} of {len(met)}",
        "afresh": median_cap(),
        "from_checkpoint": median_cap(checkpoint="track"),
        "from_like": median_cap(like=like),
    }


def rows(given: dict[str, Any], figures: dict[str, str]) -> Iterator[list[str]]:
    needed = []
    for label, (name, changes, counts) in _RADARS.items():
        if given["only"] not in label:
            continue
        settings = problem_config(name, changes)
        with tempfile.TemporaryDirectory() as folder:
            checkpoint, seconds = trained(settings, Path(folder), given["steps"])
            for foci in counts:
                cells = row(build_problem(settings), foci, checkpoint, given)
                figures.setdefault("steered", cells[0].strip("*"))
                needed.append(int(cells[0].strip("*> ")))
                figures.setdefault("exported", cells[-1])
                yield [f"{label}, {foci}", f"{seconds:.0f} s", *cells]
    figures |= {"fewest": str(min(needed))} | requirements(given)


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, scenes=24, evaluations=1000, steps=0, only="")
    figures: dict[str, str] = {}
    header, *by_method = zip(_METHODS, *rows(given, figures), strict=True)
    publish("training", header, by_method, figures, given)


if __name__ == "__main__":
    main()
