"""A network and a problem as one program, whose inputs are what changes from frame to frame."""

import copy
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.fx import GraphModule
from torch.fx.experimental.proxy_tensor import make_fx

from nfunroll._support.files import replacing
from nfunroll._support.memory import CPU
from nfunroll._support.tracing import full_precision
from nfunroll._version import __version__
from nfunroll.errors import InputError, warn
from nfunroll.layers.exporting.folding import folded
from nfunroll.problem import Problem, in_precision, scene_of, varied
from nfunroll.problem.moving import mover_of
from nfunroll.problem.penalties import Penalty, tensors_of, with_tensors
from nfunroll.problem.tensors import like
from nfunroll.problem.traits import knows_its_places, uses_sidelobes
from nfunroll.scene.scene import is_foci_alone
from nfunroll.starts.random import random_phases
from nfunroll.terms.sidelobe_limit import sidelobe_level_db

ONNX_VERSION = 1  # of the names and the shapes of a file's inputs and outputs
_SAME_TARGET = 1e-5  # of its peak
_ANOTHER_TARGET = (
    "This program has its foci and nulls built in, and was exported for another target. "
    "Export one for this scene."
)
_NO_PLACE = "Each focus is (angle_deg, range_m, elevation_deg), within ±90°, finite and beyond 0 m."
_ROUNDING, _SAME_OBJECTIVE = 1e-3, 0.1  # between a file's waveform and the network's


class _Program(NamedTuple):
    """A program's inputs, and the problem that they pose.

    Attributes:
        examples: those of the problem that is exported, by name.
        posed: maps the inputs to their problem, and to whether they are valid.
        refusal: what is raised for inputs that are not, or None if all are.
    """

    examples: dict[str, Tensor]
    posed: Callable[[dict[str, Tensor]], tuple[Problem, Tensor]]
    refusal: str | None


def export(network: nn.Module, problem: Problem, path: Path, takes_foci: bool) -> float | None:
    """Write the program. For ONNX, return how far its waveform lies from the network's."""
    if is_onnx := path.suffix.lower() == ".onnx":
        problem = in_precision(problem, torch.complex64, CPU)
    if any(values.device != problem.device for values in network.parameters()):
        network = copy.deepcopy(network).to(problem.device)  # or each call would upload it
    with torch.no_grad(), full_precision(problem.device):
        program = _with_data(_for_foci(problem) if takes_foci else _for_target(problem), problem)
        expected = network(problem, program.examples.get("x0"))  # which refuses another radar
        if is_onnx:
            return _write_onnx(network, program, path, problem, expected)
        _write_pt2(network, program, path)
    return None


def _for_target(problem: Problem) -> _Program:
    """Take the target, if there is a radar, and the start."""
    x0 = random_phases(problem, max(problem.batch_shape, default=1), seed=0)
    target = problem.target.detach().to(problem.device).contiguous()
    examples = {"target": target.clone()} if problem.has_radar else {}
    examples["x0"] = x0 if problem.batch_shape else x0[0]
    if knows_places := knows_its_places(problem):
        warn(
            "This problem's terms know where its foci or its nulls are, so those are built into "
            "the program, and it refuses any other target. Export one for each scene."
        )

    def posed(inputs: dict[str, Tensor]) -> tuple[Problem, Tensor]:
        given = inputs.get("target", target)
        is_same = (given - target).abs().amax() <= _SAME_TARGET * target.abs().amax()
        return varied(problem, target=given), is_same if knows_places else (given >= 0).all()

    return _Program(examples, posed, _ANOTHER_TARGET if knows_places else None)


def _for_foci(problem: Problem) -> _Program:
    """Take the foci, (F, 3), as (angle_deg, range_m, elevation_deg)."""
    scene = scene_of(problem)
    if scene is None or scene.is_measured or not is_foci_alone(scene):
        raise InputError(
            "this program computes the steering to its foci, so it needs a scene whose target is "
            "foci alone, and a model of the steering. Give it such a problem."
        )
    if scene.nulls:
        warn("The problem's nulls are built into the program. Export one for each set of nulls.")
    moved = mover_of(problem)
    places = [[focus.angle_deg, focus.range_m, focus.elevation_deg] for focus in scene.foci]
    example = torch.tensor(places, device=problem.device)

    def posed(inputs: dict[str, Tensor]) -> tuple[Problem, Tensor]:
        foci = inputs["foci"].to(problem.device, torch.float64)
        angles, ranges, elevations = foci.unbind(-1)
        is_in_front = (ranges > 0) & (angles.abs() <= 90) & (elevations.abs() <= 90)
        is_valid = (is_in_front & (ranges < torch.inf)).all()
        angles, ranges, elevations = foci.where(is_valid, example.double()).unbind(-1)
        return moved(torch.stack([angles, elevations, ranges], -1)), is_valid

    return _Program({"foci": example.clone()}, posed, _NO_PLACE)


def _with_data(program: _Program, problem: Problem) -> _Program:
    """Add an input for each tensor of each `Link` and `Quadratic`, such as `link_channel`."""
    terms_with_data = [term for term in problem.penalties if not isinstance(term, Penalty)]
    data = {
        f"{term.name}_{key}": values.detach().to(like(problem)).resolve_conj().contiguous()
        for term in terms_with_data
        for key, values in tensors_of(term).items()
    }

    def posed(inputs: dict[str, Tensor]) -> tuple[Problem, Tensor]:
        other, is_valid = program.posed(inputs)
        terms = list(problem.penalties)
        for term in terms_with_data:
            given = {key: inputs[f"{term.name}_{key}"] for key in tensors_of(term)}
            terms[terms.index(term)] = with_tensors(term, given)
        return varied(other, penalties=terms), is_valid

    examples = program.examples | data
    return _Program(examples, posed, program.refusal) if data else program


def _traced(design: Callable[[dict[str, Tensor]], object], program: _Program) -> GraphModule:
    """Trace a design, which also turns a penalty's autograd into plain operations."""
    names, examples = zip(*program.examples.items(), strict=True)
    return folded(make_fx(lambda *given: design(dict(zip(names, given, strict=True))))(*examples))


def _write_pt2(network: nn.Module, program: _Program, path: Path) -> None:
    def design(inputs: dict[str, Tensor]) -> Tensor:
        problem, is_valid = program.posed(inputs)
        if program.refusal:  # on the host, since an assertion that fails on a GPU ruins its context
            torch._assert_async(is_valid if is_valid.is_meta else is_valid.cpu(), program.refusal)
        return network(problem, inputs.get("x0"))

    exported = torch.export.export(_traced(design, program), tuple(program.examples.values()))
    for name, constant in exported.state_dict.items():  # one that is a view cannot be stored whole
        if not isinstance(constant, nn.Parameter):
            exported.state_dict[name] = constant.clone()
    with replacing(path) as temporary, temporary.open("wb") as file:
        torch.export.save(exported, file)


def _write_onnx(
    network: nn.Module, program: _Program, path: Path, problem: Problem, expected: Tensor
) -> float:
    """Write the file only once ONNX Runtime has given the `expected` waveform with it."""
    try:
        import onnxruntime

        from nfunroll.layers.exporting.lowering import lowered
    except ImportError:
        raise InputError(
            "an .onnx file needs the packages onnx and onnxruntime. Install them, or the extra "
            "nfunroll[onnx]."
        ) from None
    score = "sidelobes_db" if uses_sidelobes(problem) else "objective"

    def design(inputs: dict[str, Tensor]) -> tuple[Tensor, ...]:
        posed, is_valid = program.posed(inputs)
        for values in inputs.values():
            is_valid = is_valid & (values.abs() < torch.inf).all()
        x = network(posed, inputs.get("x0"))
        level = sidelobe_level_db(posed, x) if uses_sidelobes(problem) else posed.objective(x)
        return x, is_valid, level

    model = lowered(_traced(design, program), program.examples, ("waveform", "valid", score))
    model.producer_name, model.producer_version = "nfunroll", __version__
    model.model_version = ONNX_VERSION
    content = model.SerializeToString()
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    real = {k: torch.view_as_real(v) if v.is_complex() else v for k, v in program.examples.items()}
    feed = {name: values.float().numpy() for name, values in real.items()}
    waveform = torch.view_as_complex(torch.tensor(session.run(None, feed)[0]))
    difference = _checked_difference(problem, waveform, expected)
    with replacing(path) as temporary:
        temporary.write_bytes(content)
    return difference


def _checked_difference(problem: Problem, found: Tensor, expected: Tensor) -> float:
    """Many layers can amplify rounding. They then end on another waveform that is as good."""
    if (difference := float((found - expected).abs().max())) <= _ROUNDING:
        return difference
    if not torch.allclose(problem.objective(found), problem.objective(expected), _SAME_OBJECTIVE):
        raise InputError(
            f"in ONNX Runtime this network's waveform differs by {difference:.2g} and has another "
            "objective, so no file was written. Export it as a .pt2 file, or use fewer layers."
        )
    warn(
        f"These layers amplify rounding: in ONNX Runtime a sample differs by up to "
        f"{difference:.2g} from PyTorch's, though the objective is about the same."
    )
    return difference
