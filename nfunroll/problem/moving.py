"""A problem as a function of where its foci are, in operations that a program can record."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from nfunroll.problem import Problem, varied
from nfunroll.problem.from_scene import steered_as
from nfunroll.problem.parts import Places
from nfunroll.problem.tensors import foci_of
from nfunroll.scene.scene import focused_power
from nfunroll.scene.steering import Steering, delay_steering, path_differences, steering_vectors


def mover_of(problem: Problem) -> Callable[[Tensor], Problem]:
    """It takes cells (F, 3). The problem's scene has a steering model and a target of foci."""
    scene, foci = problem.scene, foci_of(problem)
    assert scene is not None
    band, positions = scene.band, scene.positions_m.to(problem.device)
    longest_m = float(positions.norm(dim=-1).max())
    is_wideband = steered_as(scene, problem.require).wideband
    base = varied(problem, nulls=problem.nulls and Places(problem.nulls))  # less the strict cover
    full_power = problem.antennas * problem.samples / foci.parts

    def steering(paths: Tensor, wideband: bool) -> Steering:
        if wideband:
            return delay_steering(paths, band, torch.complex128, longest_m)
        return steering_vectors(paths, band.wavelength_m, torch.complex128)

    def moved(cells: Tensor) -> Problem:
        paths = path_differences(scene.steering, positions, cells)
        there = replace(foci, steerings=Places([steering(paths, is_wideband)]))
        if problem.match == "foci":
            return varied(base, foci=there)
        spots = focused_power(steering(paths, scene.wideband), foci.gains, problem.steering)
        return varied(base, foci=there, target=full_power * spots)

    return moved
