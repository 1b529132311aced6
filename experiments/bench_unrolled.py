"""Does training pay? Networks on unseen scenes, as the evaluations needed to match them."""

import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml

import nfunroll as nf
from experiments.reference.baselines import run_peer, scipy_lbfgs
from experiments.support.measuring import (
    UNSEEN,
    clock,
    geometric_mean,
    options,
    timed,
    to_match,
    unseen,
)
from experiments.support.results import publish
from nfunroll.cli.main import main as nfunroll
from nfunroll.io.config import build_problem, problem_config
from nfunroll.training.scenes import drawn_scene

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
_HEADER = [
    *("radar, foci", "training", "`steered`", "on any foci", "`like=`", "L-BFGS from its codes"),
    *("its codes alone", "its layers alone", "untrained", "`general`", "exported, sooner by"),
]


def trained(settings: dict[str, Any], folder: Path, steps: int) -> tuple[Path, float]:
    """By the command with its defaults: the checkpoint, and the seconds."""
    (folder / "radar.yaml").write_text(yaml.safe_dump(settings))
    words = [f"problem={folder / 'radar.yaml'}", "model=steered", f"out={folder}", "progress=false"]
    words += [f"trainer.max_steps={steps}"] * bool(steps)
    with redirect_stdout(sys.stderr):
        if code := nfunroll(["train", *words]):
            raise SystemExit(code)
    return folder / "best.ckpt", json.loads((folder / "metrics.json").read_text())["seconds"]


def scenes(base: nf.Problem, foci: int, count: int) -> tuple[list[nf.Problem], np.ndarray]:
    """Drawn as a training draws them, and whether the array resolves each one's foci."""
    assert base.scene is not None
    rng = np.random.default_rng(UNSEEN)
    drawn = [drawn_scene(base.scene, foci, True, rng) for _ in range(count)]
    beams = [scene.focus_steering()[0] for scene in drawn]
    overlaps = np.array([(own @ own.mH).abs().triu(1).max() for own in beams])
    return [base.replace(target=s.target, nulls=s.nulls) for s in drawn], overlaps < _RESOLVED


def row(base: nf.Problem, foci: int, checkpoint: Path, given: dict[str, Any]) -> list[str]:
    count = given["scenes"] // (3 if base.antennas > 100 else 1) + 1
    (earlier, *problems), is_resolved = scenes(base, foci, count + 1)
    network, untrained = nf.UnrolledCyPMLI.load(checkpoint), nf.UnrolledCyPMLI(8, "steered")
    most, is_resolved = given["evaluations"], is_resolved[1:]
    runs = [nf.solve(problem, iterations=most) for problem in problems]
    histories = [run.history.cummin(0).values.numpy() for run in runs]
    curves = np.array([np.pad(own, (0, most + 1 - len(own)), "edge") for own in histories])
    like = nf.solve(base if foci == 2 else earlier, iterations=most)
    methods: list[Callable[[nf.Problem], nf.Result]] = [
        partial(nf.solve, solver="unrolled", checkpoint=network),
        partial(nf.solve, solver="lbfgs", like=like, iterations=8),
        lambda p: nf.solve(p, "lbfgs", x0=network.start(p), iterations=8),
        lambda p: nf.solve(p, "lbfgs", x0=network.start(p), iterations=0),
        lambda p: nf.solve(p, "unrolled", x0=untrained.start(p), checkpoint=network),
        partial(nf.solve, solver="unrolled", checkpoint=untrained),
        partial(nf.solve, solver="unrolled", checkpoint="general"),
    ]
    reached = np.array([[float(method(p).objective) for p in problems] for method in methods])
    curve = geometric_mean(curves[is_resolved], 0)[:most]
    ours, *others = (to_match(curve, geometric_mean(own[is_resolved])) for own in reached)
    on_any = to_match(geometric_mean(curves, 0)[:most], geometric_mean(reached[0]))
    ratio = sooner(problems[is_resolved.argmax()], network, int(ours.lstrip("> ")))
    return [f"**{ours}**", on_any, *others, f"{'> ' * ours.startswith('>')}{ratio:.0f}×"]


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
    problems, is_resolved = scenes(base, 2, given["scenes"])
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


def for_any_size(given: dict[str, Any]) -> dict[str, str]:
    """The shipped networks of 30 layers, on `focus` from random phases."""
    problem, x0 = unseen("focus", given["scenes"])
    most = given["evaluations"]
    exact = nf.solve(problem, "exact", x0=x0, iterations=most, loading="bound")
    curves = {
        "exact": geometric_mean(exact.history.cummin(1).values, 0)[:most],
        "scipy": run_peer(scipy_lbfgs, problem, x0, min(most, 200))[0],
    }
    rivals = {"rho_gamma": "exact", "momentum": "scipy", "general": "scipy"}
    results = {name: nf.solve(problem, "unrolled", x0=x0, checkpoint=name) for name in rivals}
    return {n: to_match(curves[rivals[n]], geometric_mean(r.objective)) for n, r in results.items()}


def rows(given: dict[str, Any], figures: dict[str, str]) -> Iterator[list[str]]:
    for label, (name, changes, counts) in _RADARS.items():
        if given["only"] not in label:
            continue
        settings = problem_config(name, changes)
        with tempfile.TemporaryDirectory() as folder:
            checkpoint, seconds = trained(settings, Path(folder), given["steps"])
            for foci in counts:
                cells = row(build_problem(settings), foci, checkpoint, given)
                figures.setdefault("steered", cells[0].strip("*"))
                figures.setdefault("exported", cells[-1])
                yield [f"{label}, {foci}", f"{seconds:.0f} s", *cells]
    figures |= requirements(given) | for_any_size(given)


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, scenes=24, evaluations=1000, steps=0, only="")
    figures: dict[str, str] = {}
    publish("training", _HEADER, rows(given, figures), figures, given)


if __name__ == "__main__":
    main()
