"""The paper's Figures 1 and 2 as they come out, and with a target that its array can reach."""

import numpy as np
from matplotlib.figure import Figure

import nfunroll as nf
from experiments.support.harness import run_experiment
from nfunroll.metrics import as_array, level_db
from nfunroll.plots.beams import draw_cuts
from nfunroll.plots.canvas import canvas, finish


def analyse(results: list[nf.Result]) -> Figure:
    figure, panels = canvas(4, 2, (6.0, 3.0))
    results.sort(key=lambda result: result.problem.scaling != "paper")
    names = ("The paper's target of 1", "A target that it can reach")
    for column, name, result in zip(np.array(panels).reshape(4, 2).T, names, results, strict=False):
        x, m = as_array(result.waveform), result.metrics
        lags = np.arange(1 - x.shape[1], x.shape[1])
        for other, sequence in enumerate(x):
            auto, cross = (
                np.abs(np.correlate(first, sequence, "full")) for first in (sequence, x[0])
            )
            column[0].plot(lags, level_db(auto / x.shape[1]), lw=0.9, label=f"x{other + 1}")
            if other:
                column[1].plot(
                    lags,
                    level_db(cross / x.shape[1]),
                    f"C{other}",
                    lw=0.9,
                    label=f"x1 with x{other + 1}",
                )
        titles = (f"{name}\nAutocorrelation", "Cross-correlation")
        for axes, title in zip(column[:2], titles, strict=True):
            axes.set_ylim(-50, 3)
            finish(axes, "lag (samples)", "|r| / N (dB)", title)
        draw_cuts(list(column[2:]), x, result.problem)
        for axes, asked in zip(column[2:], (36, 0.5), strict=True):
            axes.axhline(asked, color="red", ls="--", lw=1, label="target")
            axes.legend(fontsize="small", loc="lower right")
        print(
            f"{name}: objective {m['objective']:.4g}, peak at {m['peak_angle_deg']:.0f}° and "
            f"{m['peak_range_m']:.1f} m, "
            f"auto {m['peak_auto_db']:.1f} dB, cross {m['peak_cross_db']:.1f} dB"
        )
    return figure


def main(arguments: list[str] | None = None) -> None:
    run_experiment("paper_figures", analyse, ["solver.iterations=3"], arguments)


if __name__ == "__main__":
    main()
