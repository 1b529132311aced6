"""The terms that a user adds to a problem: a `Link`, a `Quadratic`, or any `Penalty`.

One more leading axis on a term's data makes the problem a batch.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.tracing import has_values, on_the_users_device
from nfunroll.errors import InputError, is_out_of_memory

_ASYMMETRY = 1e-4  # of a matrix's largest entry, which is put down to rounding


@dataclass(eq=False)
class Link:
    """Communication users, who should receive `symbols`: the mean of |H·x − s|² is minimised.

    Args:
        channel: H, (U, M) for U users, or (B, U, M) for a batch.
        symbols: s, (U, N), or (B, U, N).
        weight: the term's factor in the objective. A radar's terms are about 1 at random phases.
        name: its key in the metrics.
        noise: the noise power at each user. With it, the metrics hold the `sum_rate`.

    Examples:
        >>> from nfunroll import Problem, solve
        >>> users = Link(torch.randn(2, 8, dtype=torch.complex64), torch.ones(2, 5), noise=0.1)
        >>> solve(Problem.from_penalties([users], antennas=8, samples=5)).metrics["link"] < 1e-3
        True
    """

    channel: Any
    symbols: Any
    weight: float = 1.0
    name: str = "link"
    noise: float | None = None

    def __post_init__(self) -> None:
        _check_name_and_weight(self)
        self.noise = check.optional(check.positive, f"the noise of '{self.name}'", self.noise)
        self.channel = _matrices(f"the channel of '{self.name}'", self.channel)
        self.symbols = _matrices(f"the symbols of '{self.name}'", self.symbols, may_be_column=True)
        if self.channel.shape[-2] != self.symbols.shape[-2]:
            raise InputError(
                f"the channel of '{self.name}' has shape {tuple(self.channel.shape)}, and its "
                f"symbols {tuple(self.symbols.shape)}. Give each a row for every user: (users, "
                "antennas) and (users, samples)."
            )


@dataclass(eq=False)
class Quadratic:
    """The quadratic form xᴴ·Q·x − 2·Re(bᴴ·x), which is minimised. To maximise xᴴ·R·x, give −R.

    Args:
        matrix: Q, which is Hermitian. If it is (M, M), it acts on each sample's antennas, and the
            N results are summed. If it is (MN, MN), it acts on `x.flatten()`. A batch has one more
            leading axis.
        vector: b, (M, N) or (B, M, N). By default it is 0.
        weight: the term's factor in the objective.
        name: its key in the metrics.

    Examples:
        >>> from nfunroll import Problem, solve
        >>> problem = Problem.from_penalties([Quadratic(-torch.ones(4, 4))], antennas=4, samples=1)
        >>> round(float(solve(problem, "exact", iterations=5).objective), 3)
        -16.0
    """

    matrix: Any
    vector: Any = None
    weight: float = 1.0
    name: str = "quadratic"

    def __post_init__(self) -> None:
        _check_name_and_weight(self)
        what = f"the matrix of '{self.name}'"
        self.matrix = _matrices(what, self.matrix)
        if self.vector is not None:
            self.vector = _matrices(f"the vector of '{self.name}'", self.vector, may_be_column=True)
        if (shape := tuple(self.matrix.shape))[-1] != shape[-2]:
            raise InputError(f"{what} must be square, but its shape is {shape}.")
        if has_values(values := self.matrix.detach()):
            asymmetry = (values - values.mH).abs().amax((-2, -1))
            largest = values.abs().amax((-2, -1))
            if (asymmetry > _ASYMMETRY * largest).any():
                raise InputError(
                    f"{what} is not Hermitian: Q and Qᴴ differ by up to {asymmetry.max():.3g}. If "
                    "you mean the real part of xᴴ·Q·x, give (Q + Qᴴ)/2."
                )


@dataclass(eq=False)
class Penalty:
    """A term of your own: the objective gains `weight` times `function` of the waveform.

    Args:
        function: maps waveforms (B, M, N) to real values (B,), each from its own waveform, by
            differentiable torch operations. Where the problem is a batch, B is its size.
        weight: the term's factor in the objective. A radar's terms are about 1 at random phases.
        name: its key in the metrics.
        data: the function's keyword arguments. Arrays reach it as tensors in the problem's
            precision and on its device. If it then takes only B waveforms at a time, the problem
            is a batch of B.

    Examples:
        >>> smooth = Penalty(lambda x: x.diff().abs().square().mean((1, 2)), 0.3, "steps")
        >>> channels = torch.randn(32, 4, 16, dtype=torch.complex64)  # for a batch of 32
        >>> gain = Penalty(lambda x, h: -(h @ x).abs().mean((1, 2)), 1, "reach", {"h": channels})
    """

    function: Callable[..., Tensor]
    weight: float = 1.0
    name: str = "penalty"
    data: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        _check_name_and_weight(self)
        if not callable(self.function):
            raise InputError(
                f"the penalty '{self.name}' needs a function of the waveform, "
                f"not {self.function!r:.60}."
            )
        data = {} if self.data is None else self.data
        if not (isinstance(data, Mapping) and all(isinstance(key, str) for key in data)):
            raise InputError(
                f"the data of '{self.name}' must map the function's argument names to their "
                f"values, as in {{'h': channels}}, not {self.data!r:.60}."
            )
        self.data = {
            key: check.tensor(f"the data '{key}' of '{self.name}'", value)
            if isinstance(value, Tensor | np.ndarray)
            else value
            for key, value in data.items()
        }


AnyPenalty: TypeAlias = Link | Quadratic | Penalty
# Draws a term's random tensors for a batch of that shape.
Draw: TypeAlias = Callable[[tuple[int, ...], torch.Generator], dict[str, Tensor]]


def _check_name_and_weight(penalty: AnyPenalty) -> None:
    if not isinstance(penalty.name, str) or not penalty.name.strip():
        raise InputError(f"a penalty's name must be text, not {penalty.name!r}.")
    what = f"the weight of the penalty '{penalty.name}'"
    if getattr(penalty.weight, "requires_grad", False):
        raise InputError(f"{what} is a constant. To learn it, multiply by it inside the function.")
    penalty.weight = check.number(what, penalty.weight, 0)


def _matrices(what: str, given: object, may_be_column: bool = False) -> Tensor:
    values = check.tensor(what, given)
    values = values[:, None] if may_be_column and values.ndim == 1 else values
    if values.ndim not in (2, 3):
        raise InputError(
            f"{what} must be a matrix, or one for each problem of a batch, but its shape is "
            f"{tuple(values.shape)}."
        )
    return values if values.is_complex() or values.is_floating_point() else values.float()


def tensors_of(penalty: AnyPenalty) -> dict[str, Tensor]:
    """Return the tensors that a term holds, by their names."""
    values = (penalty.data or {}) if isinstance(penalty, Penalty) else vars(penalty)
    return {key: value for key, value in values.items() if isinstance(value, Tensor)}


def row_of(matrices: Tensor, index: int) -> np.ndarray:
    """Return one problem's matrix in double precision, from a batch's or from one for all."""
    matrix = matrices[index % len(matrices)] if matrices.ndim == 3 else matrices
    return matrix.numpy(force=True).astype(complex)


def with_tensors(penalty: AnyPenalty, tensors: Mapping[str, Any]) -> AnyPenalty:
    """Return the term with some of its tensors replaced, and with no `with_draw`."""
    if isinstance(penalty, Penalty):
        return dataclasses.replace(penalty, data={**(penalty.data or {}), **tensors})
    return dataclasses.replace(penalty, **tensors)


def with_draw(penalty: AnyPenalty, draw: Draw) -> AnyPenalty:
    """Mark a term whose data is random. `draw` gives other such tensors, for a family's batches."""
    vars(penalty)["_draw"] = draw
    return penalty


def draw_of(penalty: AnyPenalty) -> Draw | None:
    return vars(penalty).get("_draw")


def arguments_like(penalty: Penalty, like: Tensor) -> dict[str, Any]:
    """Return a penalty's data in the precision and on the device of the complex tensor `like`."""
    converted = {
        key: t.to(like if t.is_complex() else like.real if t.is_floating_point() else like.device)
        for key, t in tensors_of(penalty).items()
    }
    return {**(penalty.data or {}), **converted}


def batched_tensors(penalty: AnyPenalty, waveform: Tensor, sizes: Sequence[int] = ()) -> list[str]:
    """Name a term's tensors that have a row for each problem, and refuse shapes that do not fit.

    `waveform` is one (M, N) of the problem, and `sizes` are those that its batch may have already.
    """
    tensors, (antennas, samples) = tensors_of(penalty), waveform.shape
    if isinstance(penalty, Penalty):
        size = _size_by_trial(penalty, waveform, sizes) if tensors else None
        return [key for key, values in tensors.items() if values.shape[:1] == (size,)]
    users = penalty.channel.shape[-2] if isinstance(penalty, Link) else 0
    shapes = {
        "channel": {(users, antennas): "(users, antennas)"},
        "symbols": {(users, samples): "(users, samples)"},
        "vector": {(antennas, samples): "(antennas, samples)"},
        "matrix": {(antennas * samples,) * 2: "(MN, MN)", (antennas, antennas): "(M, M)"},
    }
    for key, values in tensors.items():
        if tuple(values.shape[-2:]) not in shapes[key]:
            fitting = " or ".join(f"{axes} = {shape}" for shape, axes in shapes[key].items())
            raise InputError(
                f"the {key} of '{penalty.name}' has shape {tuple(values.shape)}, but this problem "
                f"needs {fitting}, with one more leading axis for a batch."
            )
    return [key for key, values in tensors.items() if values.ndim == 3]


def _size_by_trial(penalty: Penalty, waveform: Tensor, sizes: Sequence[int]) -> int | None:
    """Find the number of waveforms that a function takes with its data, or None if it takes any."""
    leading = [len(values) for values in tensors_of(penalty).values() if values.ndim]
    any_other = next(count for count in range(2, len(leading) + 3) if count not in leading)
    arguments = arguments_like(penalty, waveform)
    for count in dict.fromkeys([any_other, *sizes, *leading]):
        try:
            with torch.no_grad(), on_the_users_device():
                value = penalty.function(waveform.repeat(count, 1, 1), **arguments)
        except (RuntimeError, TypeError, IndexError, ValueError) as error:
            if is_out_of_memory(error):
                raise
            continue  # if none fits, the term says why when it is first used
        if getattr(value, "shape", None) == (count,):
            return None if count == any_other else count
    return None
