"""This checkout against the last release, which is taken from git: objectives and times."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from experiments.support.measuring import options
from experiments.support.results import publish

ROOT = Path(__file__).parents[1]
_HEADER = ["work", "objective over the release's", "seconds", "the release", "faster by"]
_SONAR = ROOT / "tests" / "inputs" / "slow_sonar.yaml"
_SOLVES = """
import json, sys, time, warnings
import numpy as np
import nfunroll as nf

warnings.simplefilter("ignore")
found = {}
for name in sys.argv[2:]:
    problem = nf.load_problem(name, {"require": None, "tolerances": None})
    x0 = np.exp(2j * np.pi * np.random.default_rng(0).random((problem.antennas, problem.samples)))
    results = [nf.solve(problem, x0=x0, iterations=int(sys.argv[1]), tolerance=0) for _ in range(3)]
    found[name] = float(results[0].objective), min(result.seconds for result in results)
print(json.dumps(found))
"""


def run_in(tree: Path, *words: str) -> tuple[str, float]:
    """Run Python with the package of that tree, and return what it prints and its seconds."""
    started, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(tree)}
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, *words], capture_output=True, cwd=folder, env=environment, text=True
        )
    if done.returncode not in (0, 3):  # 3 says that a requirement is not met
        raise SystemExit(done.stderr)
    return done.stdout, time.perf_counter() - started


def rows(given: dict[str, Any], release: Path) -> Iterator[list[str]]:
    names = sorted(path.stem for path in (release / "conf" / "problem").glob("*.yaml"))
    names, trees = [name for name in names if given["only"] in ("", name)], (ROOT, release)
    turns = [
        [
            json.loads(run_in(tree, "-c", _SOLVES, str(given["iterations"]), *names)[0])
            for tree in trees
        ]
        for _ in range(given["repeats"])
    ]
    for name in names:
        ours, theirs = (statistics.median(turn[side][name][1] for turn in turns) for side in (0, 1))
        ratio = turns[0][0][name][0] / turns[0][1][name][0]
        yield [f"`{name}`", f"{ratio:.4f}", f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.2f}×"]
    for speed_mps in () if given["only"] else (1, 0.15):
        words = f"problem={_SONAR}", f"problem.max_speed_mps={speed_mps}", "solver.iterations=600"
        ours, theirs = (run_in(tree, "-m", "nfunroll", "solve", *words)[1] for tree in trees)
        work = f"a sonar's spot at {speed_mps} m/s, the whole command"
        yield [work, "", f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}×"]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, release="67c5739", iterations=60, repeats=3, only="")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", given["release"]])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        publish("release", _HEADER, rows(given, Path(folder)), {}, given)


if __name__ == "__main__":
    main()
