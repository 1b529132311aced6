"""A problem as a function of where its foci are, in operations that a program can record."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from torch import Tensor

from nfunroll.problem import Problem, scene_of, varied
from nfunroll.problem.from_scene import steered_as
from nfunroll.problem.parts import Places, Spots
from nfunroll.problem.tensors import foci_of
from nfunroll.scene.scene import focused_power
from nfunroll.scene.spreading import spreading_paths


def mover_of(problem: Problem) -> Callable[[Tensor], Problem]:
    """Return a function that maps the foci's cells (F, 3) to the problem with its foci there.

    The problem's scene must have a steering model, and a target of foci.

    A spot takes its nodes along, with the mix that they had where it was.
    """
    scene, foci = scene_of(problem), foci_of(problem)
    assert scene is not None
    positions = scene.positions_m.to(problem.device)
    reach = scene.positions_m.norm(dim=-1).max()
    on_grid, steered = (
        partial(replace(version.antennas, positions=positions).steering, longest_m=float(reach))
        for version in (scene, steered_as(scene, problem.require))
    )
    base = varied(problem, nulls=problem.nulls and Places(problem.nulls))  # less the strict cover
    full_power = problem.antennas * problem.samples / foci.parts

    def moved_spots(spots: Spots, cells: Tensor, spread: Tensor) -> Spots:
        shifts = spots.owners[0].to(cells) @ (cells - cells.new_tensor(scene.focus_cells))
        nodes = steered(cells.new_tensor(spots.cells) + shifts)
        return spots._replace(nodes=Places([nodes]), aims=Places([steered(cells, detours=spread)]))

    def moved(cells: Tensor) -> Problem:
        spread, spots = None, foci.spots
        if spots is not None:
            spread = spreading_paths(scene.foci, scene.band.wavelength_m, positions, cells)
            spots = moved_spots(spots, cells, spread)
        delays = cells[None, :, 2] / scene.band.range_per_sample_m
        there = replace(foci, steerings=Places([steered(cells)]), spots=spots, delays=delays)
        if problem.match == "foci":
            return varied(base, foci=there)
        to_foci = on_grid(cells, detours=spread)
        target = full_power * focused_power(to_foci, foci.gains, problem.steering)
        return varied(base, foci=there, target=target)

    return moved
