"""A problem as a function of where its foci are, in operations that a program can record."""

from collections.abc import Callable
from dataclasses import replace

from torch import Tensor

from nfunroll.problem import Problem, scene_of, varied
from nfunroll.problem.from_scene import steered_as
from nfunroll.problem.parts import Places, Spots
from nfunroll.problem.tensors import foci_of
from nfunroll.scene.scene import focused_power
from nfunroll.scene.spreading import spreading_paths
from nfunroll.scene.steering import path_differences


def mover_of(problem: Problem) -> Callable[[Tensor], Problem]:
    """It takes cells (F, 3). The problem's scene has a steering model and a target of foci.

    A spot takes its nodes along, with the mix that they had where it was.
    """
    scene, foci = scene_of(problem), foci_of(problem)
    assert scene is not None
    steered, positions = steered_as(scene, problem.require), scene.positions_m.to(problem.device)
    longest_m = float(scene.positions_m.norm(dim=-1).max())
    base = varied(problem, nulls=problem.nulls and Places(problem.nulls))  # less the strict cover
    full_power = problem.antennas * problem.samples / foci.parts

    def along(paths: Tensor) -> Places:
        return Places([steered.steering_along(paths, longest_m=longest_m)])

    def moved_spots(spots: Spots, cells: Tensor, beams: Tensor) -> Spots:
        shifts = spots.owners[0].to(cells) @ (cells - cells.new_tensor(scene.focus_cells))
        to_nodes = path_differences(
            scene.steering, positions, cells.new_tensor(spots.cells) + shifts
        )
        return spots._replace(nodes=along(to_nodes), aims=along(beams))

    def moved(cells: Tensor) -> Problem:
        paths = path_differences(scene.steering, positions, cells)
        beams, spots = paths, foci.spots
        if spots is not None:
            beams = paths + spreading_paths(scene.foci, scene.band.wavelength_m, positions, cells)
            spots = moved_spots(spots, cells, beams)
        there = replace(foci, steerings=along(paths), spots=spots)
        if problem.match == "foci":
            return varied(base, foci=there)
        to_foci = scene.steering_along(beams, longest_m=longest_m)
        target = full_power * focused_power(to_foci, foci.gains, problem.steering)
        return varied(base, foci=there, target=target)

    return moved
