"""An iteration of `exact` on `paper`, against the paper's matrices formed in NumPy."""

from functools import partial

import numpy as np

import nfunroll as nf
from experiments.reference.baselines import DenseCyPMLI
from experiments.support.measuring import options, print_table, timed
from nfunroll.starts.random import random_phases


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, device="cpu", iterations=20, repeats=5)
    problem, count = nf.load_problem("paper", precision="complex128"), given["iterations"]
    dense, x0 = DenseCyPMLI(problem), random_phases(problem, 1, 0)[0].numpy()
    np.testing.assert_allclose(nf.CyPMLI(1)(problem, x0), dense.step(x0), atol=1e-9)

    def run_dense() -> None:
        x = x0
        for _ in range(count):
            x = dense.step(x)

    base, problem = timed(run_dense, given["repeats"]) / count, problem.to(given["device"])
    rows = [["dense NumPy", f"{1e3 * base:.1f}", ""]]
    for loading, steps in (("eig", 5 * count), ("bound", 50 * count)):
        solve = partial(nf.solve, problem, "exact", x0=x0, iterations=steps, loading=loading)
        seconds = timed(solve, given["repeats"]) / steps
        rows.append([f"`loading={loading}`", f"{1e3 * seconds:.2f}", f"{base / seconds:.0f}×"])
    print_table(["", "ms an iteration", "faster by"], rows)


if __name__ == "__main__":
    main()
