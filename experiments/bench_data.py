"""What a link adds to an iteration's time, and what a layer costs beside one gradient."""

import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

import nfunroll as nf
from experiments.support.measuring import options, timed, unseen
from experiments.support.results import publish

_HEADER = ["what", "`focus`", "`isac`", "`isac` over `focus`"]
_SOLVERS: dict[str, tuple[str, dict[str, Any]]] = {
    "`exact`, one iteration": ("exact", {"iterations": 1}),
    "`exact`, `loading=bound`": ("exact", {"loading": "bound"}),
    "`exact`, `loading=rms`": ("exact", {"loading": "rms"}),
    "`lbfgs`": ("lbfgs", {"tolerance": 0}),
}
_LAYERS, _LAYER_BATCH = 30, 32


@torch.no_grad()
def layer_over_gradient(family: str, repeats: int) -> float:
    problem, x0 = unseen(family, _LAYER_BATCH)
    network = nf.UnrolledCyPMLI(_LAYERS, loading="rms")
    runs = (
        partial(network, problem, x0),
        lambda: [problem.value_and_gradient(x0) for _ in range(_LAYERS)],
    )
    pairs = [[timed(run, 1) for run in runs] for _ in range(repeats)]  # in turns, against drift
    return statistics.median(layers / gradients for layers, gradients in pairs)


def rows(given: dict[str, Any]) -> Iterator[list[str]]:
    batches = [unseen(family, given["problems"]) for family in ("focus", "isac")]
    for label, (solver, settings) in _SOLVERS.items():
        solve = partial(nf.solve, solver=solver, **{"iterations": given["iterations"]} | settings)
        focus, isac = (timed(partial(solve, p, x0=x0), given["repeats"]) for p, x0 in batches)
        yield [label, f"{focus:.2f} s", f"{isac:.2f} s", f"{isac / focus:.2f}×"]
    ratios = [layer_over_gradient(family, 8 * given["repeats"]) for family in ("focus", "isac")]
    yield ["an `rms` layer over a gradient", *(f"{ratio:.2f}×" for ratio in ratios), ""]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, problems=1024, iterations=5, repeats=2)
    publish("data", _HEADER, rows(given), {}, given)


if __name__ == "__main__":
    main()
