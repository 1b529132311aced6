"""How much sooner are sweeps and exact solves than the plain way to run each?"""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import nfunroll as nf
from experiments.support.measuring import clock, options, timed
from experiments.support.results import publish
from nfunroll.starts.random import random_phases

_PLAIN_HYDRA = "~hydra.callbacks.nfunroll"  # which leaves Hydra's own loader and launcher in place
_HEADER = ["work", "seconds", "baseline", "speed-up"]
_TURNS = 3


def seconds_of(words: str) -> float:
    """Time a whole sweep, from the start of its process."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "nfunroll", "solve", "-m", "plots=false", *words.split()]
        started = clock()
        subprocess.run([*command, f"out={folder}"], check=True, capture_output=True)
        return clock() - started


def sweeps(given: dict[str, Any]) -> Iterator[tuple[str, str, float, float]]:
    if not (seeds := given["seeds"]):
        return
    small = f"problem=focus solver=unrolled seed=range({6 * seeds})"
    name = f"{6 * seeds} jobs of `unrolled` on `focus`"
    yield "default", name, seconds_of(small), seconds_of(f"{small} {_PLAIN_HYDRA}")
    grid = f"problem.gamma=0.2,0.4,0.6,0.8 solver.rho=1,2,10,100 seed=range({seeds})"
    exact = f"problem=paper solver=exact_bound solver.iterations={2 * given['iterations']} {grid}"
    name = f"{16 * seeds} jobs of `exact_bound` on `paper`, over γ, ρ and seeds, `batched`"
    batched = seconds_of(f"{exact} hydra/launcher=batched")
    yield "batched", name, batched, seconds_of(f"{exact} {_PLAIN_HYDRA}")


def exact_solve(name: str, iterations: int) -> tuple[str, str, float, float]:
    """Time the layer, whose λ starts from the last one's vector, and as many single steps."""
    problem = nf.load_problem(name)
    x0, layer = random_phases(problem, 1, seed=0), nf.CyPMLI(iterations)

    def step_by_step() -> None:
        x = x0
        for _ in range(iterations):
            x = nf.cypmli_step(problem, x)

    turns = [(timed(lambda: layer(problem, x0), 1), timed(step_by_step, 1)) for _ in range(_TURNS)]
    ours, plain = map(statistics.median, zip(*turns, strict=True))
    return name, f"{iterations} iterations of `exact` on `{name}`", ours, plain


def rows(given: dict[str, Any], figures: dict[str, str]) -> Iterator[list[str]]:
    counts = {"focus": given["iterations"], "paper": given["iterations"]}
    counts["thz"] = given["iterations"] // 5
    solves = (exact_solve(name, count) for name, count in counts.items() if count)
    for key, name, ours, plain in (*sweeps(given), *solves):
        figures[key] = f"{plain / ours:.1f}×"
        yield [name, f"{ours:.2f}", f"{plain:.2f}", figures[key]]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, seeds=16, iterations=150)
    figures: dict[str, str] = {}
    publish("sweeps", _HEADER, rows(given, figures), figures, given)


if __name__ == "__main__":
    main()
