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

_SPEED_MPS, _BEHIND_M, _CHILD_DB = 15, 0.4, -38
_LORRY = nf.Scatterer(angle_deg=31, range_m=12, speed_mps=-20, level_db=10)
_FLOOR_M = (2.5, 4.8)  # beyond the child, and within the zones of both posts
_PAPER_ITERATIONS = 300


def under_the_papers_objective(scene: nf.Scene, iterations: int) -> np.ndarray:
    """Each bin's pattern on a grid through the foci, and the antennas' aperiodic WISL.

    The zone starts beyond the delays across the aperture, since it would else fight the focus.
    """
    grid = nf.Grid(nf.spaced(-40, 40, 161), [*(focus.range_m for focus in scene.foci), 12])
    first = int(scene.array.aperture_m(scene.band) / (2 * scene.band.range_per_sample_m)) + 1
    lags = [(first, int(scene.lag_weights().nonzero().max()))]
    points = [nf.Focus(focus.angle_deg, focus.range_m) for focus in scene.foci]
    papers = replace(scene, grid=grid, target=points, lags=lags, nulls=[], max_speed_mps=None)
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
    figure, (pattern, profiles, spread) = canvas(1, 3, (5.6, 4.2))
    draw_map(pattern, mean_map(designs["ours"], problem), problem)
    pattern.set_title("Our design: two spots, and a null on the next lane")
    for name, x in designs.items():
        whole, alone = (seen(x, problem, with_the_rest) for with_the_rest in (True, False))
        draw_profile(profiles, whole, 0, name)
        figures = nf.measure(x, problem.replace(require=None))["tolerances"]["figures"]
        spread.plot(figures["sidelobes_db"]["percentiles"], np.arange(101), lw=2, label=name)
        print(f"{name}: {_floor(whole)}. With one post and no lorry: {_floor(alone)}.")
    child = whole.scatterers[-1].range_m
    profiles.annotate(
        "the child", (child, _CHILD_DB - 3), (child + 0.5, -20), arrowprops={"arrowstyle": "->"}
    )
    profiles.set(xlim=(0.8, _FLOOR_M[1]), ylim=(-70, 3))
    finish(
        profiles, "range (m)", "level (dB)", "Posts at the spots' edges, on an array with errors"
    )
    spread.axvline(problem.require["sidelobes_db"], color="0.3", ls=":", label="required")
    finish(
        spread,
        "level (dB)",
        "arrays that reach it (%)",
        "The highest sidelobe anywhere in the spots",
    )
    return figure


def seen(x: np.ndarray, problem: nf.Problem, with_the_rest: bool) -> nf.Simulation:
    """The far spot's look, on one receiver: a post at its corner, and a child behind that."""
    assert problem.scene is not None
    other, own = (
        nf.Scatterer(focus.limits[0, 1], focus.limits[2, 0], _SPEED_MPS)
        for focus in problem.scene.foci
    )
    look = problem.scene.foci[-1]
    child = nf.Scatterer(look.angle_deg, own.range_m + _BEHIND_M, _SPEED_MPS, _CHILD_DB)
    targets = [own, *[other, _LORRY] * with_the_rest, child]
    return nf.simulate(
        x, targets, problem, looks=[look], receive="origin", periods=2, drawn_array=0
    )


def _floor(simulation: nf.Simulation) -> str:
    post, *_, child = simulation.metrics["targets"]
    beyond = (simulation.ranges_m > _FLOOR_M[0]) & (simulation.ranges_m < _FLOOR_M[1])
    median, highest = np.percentile(simulation.profiles_db[0, beyond] - post["peak_db"], [50, 100])
    verdict = "clear" if child["stands_clear"] else "not clear"
    return f"a floor of {median:.1f} dB that peaks at {highest:.1f} dB, and the child is {verdict}"


def main(arguments: list[str] | None = None) -> None:
    tiny = ["problem.array.antennas=16", "problem.band.samples=256", "problem.lags=[[2,8]]"]
    tiny += [
        "problem.nulls=null",
        "problem.require.null_db=null",
        "problem.require.sidelobes_db=-5",
    ]
    run_experiment("echoes", analyse, [*tiny, "solver.iterations=8"], arguments)


if __name__ == "__main__":
    main()
