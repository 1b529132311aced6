"""Why near field and why wideband: designs under simpler models, judged by the full one."""

from functools import partial

from matplotlib.figure import Figure

import nfunroll as nf
from experiments.support.harness import run_experiment
from nfunroll.metrics import as_array
from nfunroll.plots.beams import draw_map, mean_map
from nfunroll.plots.canvas import canvas, finish

_SHOWN = ("far, narrowband", "fresnel, narrowband", "spherical, wideband")


def analyse(figures: dict[str, str], results: list[nf.Result]) -> Figure:
    designs = {}
    for result in results:
        scene = result.problem.scene
        assert scene is not None
        designs[f"{scene.steering}, {'wideband' if scene.wideband else 'narrowband'}"] = result
    truth, designs = designs[_SHOWN[-1]].problem, dict(sorted(designs.items()))
    assert truth.scene is not None
    figure, panels = canvas(2, 2, (5.8, 3.8))
    for axes, name in zip(panels, _SHOWN, strict=False):
        draw_map(axes, mean_map(as_array(designs[name].waveform), truth), truth, top_db=15)
        axes.set_title(f"Designed as {name}")
    judged = [nf.measure(result.waveform, truth) for result in designs.values()]
    for index, focus in enumerate(judged[0]["foci"]):
        places = [row + 0.38 * (index - 0.5) for row in range(len(judged))]
        gains = [metrics["foci"][index]["gain"] for metrics in judged]
        panels[3].barh(
            places, gains, 0.38, label=f"{focus['angle_deg']:g}°, {focus['range_m']:g} m"
        )
    panels[3].set(yticks=range(len(judged)), yticklabels=list(designs), xlim=(0, 1.35))
    finish(panels[3], "gain at the focus (1 is ideal)", "", "Judged as spherical, wideband")
    for name, metrics in zip(designs, judged, strict=True):
        listed = " and ".join(f"{focus['gain']:.2f}" for focus in metrics["foci"])
        print(f"{name}: objective {metrics['objective']:.3f}, gains {listed}")
        figures[name.replace(", ", "_")] = listed
    return figure


def main(arguments: list[str] | None = None) -> None:
    tiny = ["solver.iterations=3", "problem.array.antennas=8", "problem.band.samples=20"]
    figures: dict[str, str] = {}
    run_experiment("models", partial(analyse, figures), tiny, arguments, figures)


if __name__ == "__main__":
    main()
