"""γ: the trade-off between the mismatch and the WISL."""

from collections import defaultdict
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import nfunroll as nf
from experiments.support.harness import run_experiment
from experiments.support.measuring import in_db
from nfunroll.plots.canvas import canvas, finish, log_scale
from nfunroll.problem.zone import sidelobe_scale


def analyse(figures: dict[str, str], results: list[nf.Result]) -> Figure:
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
        told = f"a WISL of {in_db(10 * np.log10(lobes))} and a gain of {level:.2f}"
        figures[f"at_{gamma:g}".replace(".", "_")] = told
        print(f"γ={gamma:g}: {told}, with a mismatch of {fit:.3g}")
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
    figures: dict[str, str] = {}
    tiny = ["solver.iterations=5", "problem.gamma=0.1,0.9", "seed=0"]
    run_experiment("tradeoff", partial(analyse, figures), tiny, arguments, figures)


if __name__ == "__main__":
    main()
