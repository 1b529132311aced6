"""The time to come within 0.1% of what SciPy has after 300 evaluations, from the same starts."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

import nfunroll as nf
from experiments.reference.baselines import pymanopt_cg, run_peer, scipy_lbfgs, torch_lbfgs
from experiments.support.measuring import geometric_mean, options, print_table, timed, unseen
from nfunroll.problem import flatten


def race(name: str, count: int, given: dict[str, Any]) -> Iterator[list[str]]:
    problem, x0 = unseen(name, count, seed=given["seed"])
    budget, work = given["evaluations"], f"{count} × `{name}`"
    values, seconds = run_peer(scipy_lbfgs, problem, x0, budget)
    goal, base = 1.001 * values[-1], seconds[-1]
    yield [work, "SciPy L-BFGS-B", str(budget), f"{base:.2f}", f"objective {values[-1]:.5g}"]

    def row(solver: str, count: int, objective: float, spent: float) -> list[str]:
        if objective <= goal:
            return ["", solver, str(count), f"{spent:.2f}", f"{base / spent:.1f}×"]
        above = objective / values[-1] - 1
        return ["", solver, f"> {count}", f"> {spent:.2f}", f"still {above:.1%} above"]

    def first_within(curve: np.ndarray) -> int:
        return min(int((curve > goal).sum()), len(curve) - 1)

    peers = {"pymanopt CG": pymanopt_cg, "`torch.optim.LBFGS`": torch_lbfgs}
    for label, peer in peers.items() if given["peers"] else ():
        curve, clock = run_peer(peer, problem, x0, 2 * budget)
        yield row(label, (at := first_within(curve)) + 1, curve[at], clock[at])

    def solve(solver: str, iterations: int) -> nf.Result:
        # On a fresh copy, so that preparing the operators is timed too.
        return nf.solve(problem.to(given["device"]), solver, x0=x0, iterations=iterations)

    for solver in ("lbfgs", "auto")[0 if given["peers"] else 1 :]:
        history = solve(solver, 2 * budget).history.cummin(-1).values
        count = first_within(geometric_mean(history, 0))
        # The run that is timed is the one that is judged.
        while (reached := geometric_mean(solve(solver, count).objective)) > goal:
            if count >= 2 * budget:
                break
            count += 1 + count // 30
        yield row(f"`{solver}`", count, reached, timed(partial(solve, solver, count), 2))


def efficiency(name: str, count: int, device: torch.device) -> list[str]:
    """One evaluation, beside the least that its products or its memory traffic could take."""
    problem, x0 = unseen(name, count)
    objective, x, _ = flatten(problem.to(device), x0)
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
        # The matrix products alone: the folded beam term, or the beam and the Gram matrix.
        products = 6 * m**4 * n if name == "paper" else 16 * m * n * (k + n) + 4 * n**3
        flops = count * products / seconds
        share = f"{flops / 1e9:.0f} of {rate / 1e9:.0f} GFLOP/s"
    return [f"{count} × `{name}`", f"{1e3 * seconds:.2f}", share]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, device="cpu", problems=64, evaluations=300, peers=1, seed=0, only="")
    work = {"focus": given["problems"], "paper": given["problems"], "thz": 4}
    work = {name: count for name, count in work.items() if given["only"] in ("", name)}
    rows = (row for name, count in work.items() for row in race(name, count, given))
    print_table(["work", "solver", "evaluations", "seconds", "against SciPy"], rows)
    rates = (efficiency(name, count, given["device"]) for name, count in work.items())
    print_table(["work", "ms an evaluation", "against this machine's limit"], rates)


if __name__ == "__main__":
    main()
