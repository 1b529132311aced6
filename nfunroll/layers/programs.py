"""A network and a problem as one `torch.export` program, which runs without nfunroll."""

import copy
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.fx.experimental.proxy_tensor import make_fx

from nfunroll._support.files import replacing
from nfunroll._support.tracing import full_precision
from nfunroll.errors import InputError, warn
from nfunroll.layers.folding import folded
from nfunroll.problem import Problem, scene_of, varied
from nfunroll.problem.moving import mover_of
from nfunroll.problem.traits import knows_its_places
from nfunroll.scene.scene import is_foci_alone
from nfunroll.starts.random import random_phases

_SAME_TARGET = 1e-5  # of its peak
_ANOTHER_TARGET = (
    "This program has its foci and nulls built in, and was exported for another target. "
    "Export one for this scene."
)
_NO_PLACE = "Each focus is (angle_deg, range_m, elevation_deg), within ±90°, finite and beyond 0 m."


def export_for_target(network: nn.Module, problem: Problem, path: Path) -> None:
    """Export a program that maps (target, x0), in the problem's shapes, to the waveform."""
    network = _beside(network, problem)
    x0 = random_phases(problem, max(problem.batch_shape, default=1), seed=0)
    examples = problem.target.detach().to(problem.device), x0 if problem.batch_shape else x0[0]

    expected = examples[0].clone()
    if knows_places := knows_its_places(problem):
        warn(
            "This problem's terms know where its foci or its nulls are, so those are built into "
            "the program, and it refuses any other target. Export one for each scene."
        )

    def design(target: Tensor, x0: Tensor) -> Tensor:
        if knows_places:
            is_same = (target - expected).abs().max() <= _SAME_TARGET * expected.abs().max()
            _guard(is_same, _ANOTHER_TARGET)
        return network(varied(problem, target=target), x0)

    _write(design, examples, problem.device, path)


def export_for_foci(network: nn.Module, problem: Problem, path: Path) -> None:
    """Export a program that maps the foci to the waveform.

    The foci are (F, 3), as (angle_deg, range_m, elevation_deg).
    """
    scene = scene_of(problem)
    if scene is None or scene.is_measured or not is_foci_alone(scene):
        raise InputError(
            "this program computes the steering to its foci, so it needs a scene whose target is "
            "foci alone, and a model of the steering. Give it such a problem."
        )
    network = _beside(network, problem)
    with torch.no_grad():
        network(problem)  # which refuses another radar
    if scene.nulls:
        warn("The problem's nulls are built into the program. Export one for each set of nulls.")
    moved = mover_of(problem)
    places = [[focus.angle_deg, focus.range_m, focus.elevation_deg] for focus in scene.foci]

    def design(foci: Tensor) -> Tensor:
        angles, ranges, elevations = foci.to(problem.device, torch.float64).unbind(-1)
        is_in_front = (ranges > 0) & (angles.abs() <= 90) & (elevations.abs() <= 90)
        _guard((is_in_front & ranges.isfinite()).all(), _NO_PLACE)
        return network(moved(torch.stack([angles, elevations, ranges], -1)))

    _write(design, (torch.tensor(places, device=problem.device),), problem.device, path)


def _beside(network: nn.Module, problem: Problem) -> nn.Module:
    """Return the network on the problem's device, or the program would upload it in each call."""
    is_there = all(values.device == problem.device for values in network.parameters())
    return network if is_there else copy.deepcopy(network).to(problem.device)


def _guard(holds: Tensor, message: str) -> None:
    """Have the program raise on the host. An assertion that fails on a GPU ruins its context."""
    torch._assert_async(holds if holds.is_meta else holds.cpu(), message)


def _write(
    design: Callable[..., Tensor], examples: tuple[Tensor, ...], device: torch.device, path: Path
) -> None:
    # A first trace turns a penalty's autograd into plain operations, which can be saved.
    with torch.no_grad(), full_precision(device):
        program = torch.export.export(folded(make_fx(design)(*examples)), examples)
    for name, constant in program.state_dict.items():  # one that is a view cannot be stored whole
        if not isinstance(constant, nn.Parameter):
            program.state_dict[name] = constant.clone()
    with replacing(path) as temporary, temporary.open("wb") as file:
        torch.export.save(program, file)
