"""The time to come within 0.1% of what SciPy has after 300 evaluations, from the same starts."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

import nfunroll as nf
from experiments.baselines import pymanopt_cg, run_peer, scipy_lbfgs, torch_lbfgs
from experiments.measuring import geometric_mean, options, print_table, timed, unseen


def race(name: str, count: int, given: dict[str, Any]) -> Iterator[list[str]]:
    problem, x0 = unseen(name, count, seed=given["seed"])
    budget, work = given["evaluations"], f"{count} × `{name}`"
    values, seconds = run_peer(scipy_lbfgs, problem, x0, budget)
    goal, base = 1.001 * values[-1], seconds[-1]
    yield [work, "SciPy L-BFGS-B", str(budget), f"{base:.2f}", f"objective {values[-1]:.5g}"]

    def row(solver: str, curve: np.ndarray, time_for: Any, first: int) -> list[str]:
        if not (reached := np.flatnonzero(curve <= goal)).size:
            spent, above = time_for(len(curve) - 1), curve[-1] / values[-1] - 1
            return [
                "",
                solver,
                f"> {len(curve) - 1 + first}",
                f"> {spent:.2f}",
                f"still {above:.1%} above",
            ]
        spent = time_for(int(reached[0]))
        return ["", solver, str(reached[0] + first), f"{spent:.2f}", f"{base / spent:.1f}×"]

    for label, peer in (("pymanopt CG", pymanopt_cg), ("`torch.optim.LBFGS`", torch_lbfgs)):
        if given["peers"]:
            curve, clock = run_peer(peer, problem, x0, 2 * budget)
            yield row(label, curve, clock.__getitem__, 1)
    for solver in ("lbfgs", "auto"):

        def solve(iterations: int, solver: str = solver) -> nf.Result:
            # A fresh copy, so that preparing the operators is timed too.
            return nf.solve(problem.to(given["device"]), solver, x0=x0, iterations=iterations)

        history = solve(2 * budget).history.cummin(-1).values
        yield row(
            f"`{solver}`", geometric_mean(history, 0), lambda n, s=solve: timed(partial(s, n)), 0
        )


def efficiency(name: str, count: int, device: torch.device) -> list[str]:
    """One evaluation, beside the least that its products or its memory traffic could take."""
    problem, x0 = unseen(name, count)
    objective, x, _ = problem.to(device)._flatten(x0)
    seconds = timed(partial(objective.evaluate, x), 30)
    square, large = torch.ones(1024, 1024, device=device), torch.ones(2**26, device=device)
    rate, bandwidth = (
        2 * 1024**3 / timed(lambda: square @ square, 9),
        large.nbytes / timed(large.sum, 9),
    )
    m, n, k = problem.antennas, problem.samples, problem.cells
    if name == "thz":
        moved = 8 * m * n * k / seconds
        share = f"{moved / 1e9:.0f} of {bandwidth / 1e9:.0f} GB/s, counting the steering once"
    else:
        beam = 6 * m**4 * n if name == "paper" else 16 * m * n * k
        flops = count * (beam + (0 if name == "paper" else 24 * 8 * m * m * n)) / seconds
        share = f"{flops / 1e9:.0f} of {rate / 1e9:.0f} GFLOP/s"
    return [f"{count} × `{name}`", f"{1e3 * seconds:.2f}", share]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, device="cpu", problems=64, evaluations=300, peers=1, seed=0)
    work = {"focus": given["problems"], "paper": given["problems"], "thz": 1}
    rows = (row for name, count in work.items() for row in race(name, count, given))
    print_table(["work", "solver", "evaluations", "seconds", "against SciPy"], rows)
    rates = (efficiency(name, count, given["device"]) for name, count in work.items())
    print_table(["work", "ms an evaluation", "against this machine's limit"], rates)


if __name__ == "__main__":
    main()
