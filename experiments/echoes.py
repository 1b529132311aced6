"""One scene under three waveforms: ours, one with the paper's objective, and a steered code."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import nfunroll as nf
from experiments.reference.by_hand import steered_zadoff_chu
from experiments.support.harness import run_experiment
from nfunroll.metrics import as_array
from nfunroll.plots.beams import draw_map, mean_map
from nfunroll.plots.canvas import canvas, finish
from nfunroll.plots.echoes import draw_profile

_BEHIND_M, _WEAKER_DB, _SPEED_MPS, _ASIDE_DEG = 0.47, -38, 15, 0.1
_FLOOR_M = (2.75, 5.5)  # beyond both scatterers, and within the zone
_PAPER_ITERATIONS = 300


def under_the_papers_objective(scene: nf.Scene, iterations: int) -> np.ndarray:
    """Each bin's pattern on a grid through the foci, and the antennas' aperiodic WISL.

    The zone starts beyond the delays across the aperture, since it would else fight the focus.
    """
    grid = nf.Grid(scene.grid.angles_deg, [*(focus.range_m for focus in scene.foci), 12])
    first = int(scene.array.aperture_m(scene.band) / (2 * scene.band.range_per_sample_m)) + 1
    lags = [(first, int(scene.lag_weights().nonzero().max()))]
    papers = replace(scene, grid=grid, lags=lags, nulls=[], max_speed_mps=None)
    return as_array(
        nf.solve(nf.Problem.from_scene(papers, gamma=0.9), iterations=iterations).waveform
    )


def analyse(results: list[nf.Result]) -> Figure:
    (ours,) = results
    problem, scene = ours.problem, ours.problem.scene
    assert scene is not None
    designs = {
        "steered Zadoff–Chu": steered_zadoff_chu(scene),
        "the paper's objective": under_the_papers_objective(
            scene, min(_PAPER_ITERATIONS, len(ours.times))
        ),
        "ours": as_array(ours.waveform),
    }
    focus = scene.foci[-1]
    weak = nf.Scatterer(focus.angle_deg, focus.range_m + _BEHIND_M, _SPEED_MPS, _WEAKER_DB)
    figure, (pattern, *panels) = canvas(1, 3, (5.6, 4.2))
    draw_map(pattern, mean_map(designs["ours"], problem), scene)
    pattern.set_title("Our design: two spots, and a null behind one")
    for axes, aside in zip(panels, (0, _ASIDE_DEG), strict=True):
        strong = nf.Scatterer(focus.angle_deg + aside, focus.range_m, _SPEED_MPS)
        where = f"{aside:g}° off the focus" if aside else "on the focus"
        for name, x in designs.items():
            seen = nf.simulate(x, [strong, weak], problem, looks=[focus], periods=2)
            draw_profile(axes, seen, 0, name)
            beyond = (seen.ranges_m > _FLOOR_M[0]) & (seen.ranges_m < _FLOOR_M[1])
            floor = seen.profiles_db[0, beyond].max() - seen.profiles_db.max()
            found = seen.metrics["targets"][1]
            print(
                f"{name}, the strong one {where}: floor {floor:.1f} "
                f"dB, the weak one {'clear' if found['stands_clear'] else 'hidden'}"
            )
        axes.set_ylim(-75, 5)
        title = f"A scatterer {where}, and one {-_WEAKER_DB} dB weaker"
        finish(axes, "range (m)", "level (dB)", title)
    return figure


def main(arguments: list[str] | None = None) -> None:
    tiny = ["problem.array.antennas=16", "problem.band.samples=128", "problem.lags=[[0,8]]"]
    tiny += [
        "problem.nulls=null",
        "problem.require.null_db=null",
        "problem.require.sidelobes_db=-5",
    ]
    run_experiment("echoes", analyse, [*tiny, "solver.iterations=8"], arguments)


if __name__ == "__main__":
    main()
