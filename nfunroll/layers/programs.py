"""A network and a problem as one `torch.export` program, which runs without nfunroll."""

from pathlib import Path

import torch
from torch import Tensor, nn
from torch.fx.experimental.proxy_tensor import make_fx

from nfunroll._support.files import replacing
from nfunroll._support.tracing import own_precision
from nfunroll.errors import warn
from nfunroll.problem import Problem, varied
from nfunroll.problem.traits import knows_its_places
from nfunroll.starts.random import random_phases

_SAME_TARGET = 1e-5  # of its peak
_ANOTHER_TARGET = (
    "This program has its foci and nulls built in, and was exported for another target. "
    "Export one for this scene."
)


def export_program(network: nn.Module, problem: Problem, path: Path) -> None:
    """From (target, x0), in the problem's shapes, to the waveform."""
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
            torch._assert_async(is_same, _ANOTHER_TARGET)
        return network(varied(problem, target=target), x0)

    # A first trace turns a penalty's autograd into plain operations, which can be saved.
    with torch.no_grad(), own_precision(problem.device):
        program = torch.export.export(make_fx(design)(*examples), examples)
    for name, constant in program.state_dict.items():  # one that is a view cannot be stored whole
        if not isinstance(constant, nn.Parameter):
            program.state_dict[name] = constant.clone()
    with replacing(path) as temporary, temporary.open("wb") as file:
        torch.export.save(program, file)
