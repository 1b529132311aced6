"""`rho_gamma` and `momentum` on unseen problems, beside all that could claim their gain."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

import nfunroll as nf
from experiments.reference.baselines import run_peer, scipy_lbfgs
from experiments.support.measuring import (
    UNSEEN,
    geometric_mean,
    options,
    print_table,
    to_match,
    unseen,
)
from nfunroll.training import Family

# Sizes, zones and γ that conf/data/mixture.yaml does not hold.
_ELSEWHERE: list[tuple[str, int, int, Any, float]] = [
    ("focus", 4, 32, [[1, 5]], 0.4),
    ("focus", 4, 256, [[1, 30]], 0.8),
    ("focus", 8, 128, [[2, 10]], 0.05),
    ("focus", 16, 64, "all", 0.6),
    ("focus", 16, 64, [[1, 8]], 1.0),
    ("focus", 32, 128, [[1, 16]], 0.8),
    ("focus", 64, 32, [[1, 5]], 0.2),
    ("focus", 64, 256, [[1, 8]], 0.5),
    ("paper", 8, 128, "all", 0.5),
    ("paper", 32, 64, "all", 0.9),
    ("paper", 4, 256, "all", 0.3),
    ("thz", 64, 128, [[5, 16]], 0.9),
    ("focus", 4, 128, "all", 0.0),
    ("focus", 4, 128, [[1, 8]], 0.0),
]


def best_constant(name: str, count: int) -> nf.UnrolledCyPMLI:
    """The one (ρ, γ) for all layers that does best on other problems of the family."""
    problem, x0 = Family(name).draw(count, UNSEEN - 1)
    scores = {}
    for pair in itertools.product(np.arange(-1.75, 0.6, 0.25), (-0.5, 0, 0.4, 0.8)):
        network = nf.UnrolledCyPMLI()
        network.weights.data[:] = torch.tensor(pair)
        scores[network] = geometric_mean(
            nf.solve(problem, "unrolled", x0=x0, checkpoint=network).objective
        )
    return min(scores, key=scores.__getitem__)


def standard(name: str, given: dict[str, Any]) -> dict[str, str]:
    problem, x0 = unseen(name, given["problems"])
    cells, longest = {}, given["longest"]
    exact = nf.solve(
        problem.to(given["device"]), "exact", x0=x0, iterations=longest, loading="bound"
    )
    for n in sorted({min(n, longest) for n in (30, 100, 150, longest)}):
        cells[f"`exact` (bound), {n}"] = (
            geometric_mean(exact.history[:, n]),
            float(exact.times[n]),
        )
    networks = {
        "`rho_gamma` untrained, 30": nf.UnrolledCyPMLI(),
        "best constant (ρ, γ), 30": best_constant(
            name, min(given["problems"], 12 if name == "focus" else 64)
        ),
        "**`rho_gamma`, 30**": "rho_gamma_paper" if name == "paper" else "rho_gamma",
        "`momentum` untrained, 30": nf.UnrolledCyPMLI(model="momentum"),
        "**`momentum`, 30**": "momentum",
    }
    for label, network in networks.items():
        result = nf.solve(problem.to(given["device"]), "unrolled", x0=x0, checkpoint=network)
        cells[label] = (geometric_mean(result.objective), result.seconds)
    values, seconds = run_peer(scipy_lbfgs, problem, x0, 100)
    cells |= {f"SciPy, {n}": (values[n - 1], seconds[n - 1]) for n in (30, 45, 100)}
    table = {label: f"{value:.5g} | {time:.2f}" for label, (value, time) in cells.items()}
    matched = to_match(values, cells["**`momentum`, 30**"][0])
    return table | {"SciPy evaluations to match `momentum`": f"{matched} | "}


def elsewhere(given: dict[str, Any]) -> Iterator[list[object]]:
    for name, m, n, lags, gamma in _ELSEWHERE[: given["others"]]:
        changes = {"array.antennas": m, "band.samples": n, "lags": lags, "gamma": gamma}
        problem, x0 = unseen(name, min(given["problems"], 4 if m * n > 4096 else 16), changes)
        ours = geometric_mean(
            nf.solve(
                problem.to(given["device"]), "unrolled", x0=x0, checkpoint="momentum"
            ).objective
        )
        values, _ = run_peer(scipy_lbfgs, problem, x0, 100)
        zone = lags if lags == "all" else "{}–{}".format(*lags[0])
        yield [
            f"`{name}`",
            m,
            n,
            zone,
            gamma,
            len(x0),
            f"{ours:.5g}",
            f"{values[29]:.5g}",
            to_match(values, ours),
        ]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, device="cpu", problems=64, longest=1000, others=len(_ELSEWHERE))
    focus, paper = standard("focus", given), standard("paper", given)
    header = ["solver, iterations", "`focus`", "seconds", "`paper`", "seconds"]
    print_table(header, ([label, focus[label], paper[label]] for label in focus))
    header = ["family", "M", "N", "lags", "γ", "runs", "`momentum`", "SciPy, 30", "SciPy to match"]
    print_table(header, elsewhere(given))


if __name__ == "__main__":
    main()
