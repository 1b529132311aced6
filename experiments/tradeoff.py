"""γ: the trade-off between the mismatch and the WISL."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

import nfunroll as nf
from experiments.support.harness import run_experiment
from nfunroll.plots.canvas import canvas, finish, log_scale
from nfunroll.problem.zone import sidelobe_scale


def analyse(results: list[nf.Result]) -> Figure:
    rows = defaultdict(list)
    for result in results:
        m, scale = result.metrics, float(sidelobe_scale(result.problem))
        rows[float(result.problem.gamma)].append(
            [m["relative_mismatch"], m["wisl"] * scale, m["min_gain"]]
        )
    gammas = sorted(rows)
    each = np.array([rows[gamma] for gamma in gammas])
    mismatch, wisl, gain = np.median(each, 1).T
    figure, (front, gains) = canvas(1, 2)
    front.plot(each[..., 0].ravel(), each[..., 1].ravel(), ".", color="0.6", label="each seed")
    front.plot(mismatch, wisl, "o-", ms=4, label="median, with its γ")
    for gamma, fit, lobes, level in zip(gammas, mismatch, wisl, gain, strict=True):
        front.annotate(
            f"{gamma:g}", (fit, lobes), (4, 4), textcoords="offset points", fontsize="small"
        )
        print(f"γ={gamma:g}: mismatch {fit:.3g}, WISL {lobes:.3g}, gain {level:.3f}")
    log_scale(front, "x")
    log_scale(front, "y")
    finish(front, "mismatch / ΣP̂²", "WISL / that of random phases")
    gains.plot(gammas, gain, "o-", ms=4, label="median")
    gains.fill_between(
        gammas, each[..., 2].min(1), each[..., 2].max(1), alpha=0.2, label="all seeds"
    )
    gains.set_xscale("logit")
    gains.set_xticks(gammas, [f"{gamma:g}" for gamma in gammas], fontsize="small")
    gains.minorticks_off()
    finish(gains, "γ", "lowest focus gain (1 is ideal)")
    return figure


def main(arguments: list[str] | None = None) -> None:
    run_experiment(
        "tradeoff",
        analyse,
        ["solver.iterations=5", "problem.gamma=0.1,0.9", "seed=0"],
        arguments,
    )


if __name__ == "__main__":
    main()
