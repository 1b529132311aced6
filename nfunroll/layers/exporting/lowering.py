"""One pass from a traced graph of PyTorch's operators, real or complex, to an ONNX graph.

PyTorch's own exporter has no complex form of a dozen operators that the layers use. Here each
operator has one rule, which is written in the complex arithmetic of `Value`. Shapes are static.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import onnx
import torch
from torch import Tensor
from torch.fx import GraphModule, Node
from torch.fx.node import map_arg

from nfunroll.errors import InputError
from nfunroll.layers.exporting.onnx_graph import Graph, Value

# These have the same name in ONNX, but for its capitals.
_FUNCTIONS = "Sin Cos Exp Log Sqrt Tanh Atan Neg Round Reciprocal Sigmoid Relu".split()  # noqa: SIM905
_PAIRS = {"minimum": "Min", "clamp_max": "Min", "maximum": "Max", "clamp_min": "Max"}
_PAIRS |= {"bitwise_and": "And", "bitwise_or": "Or"}
_COMPARISONS = {"gt": "Greater", "lt": "Less", "ge": "GreaterOrEqual", "le": "LessOrEqual"}
_REDUCTIONS = {"sum": "ReduceSum", "mean": "ReduceMean", "amax": "ReduceMax", "amin": "ReduceMin"}
_REDUCTIONS |= {"logsumexp": "ReduceLogSumExp"}
_COPIES = "view _unsafe_view squeeze unsqueeze clone alias detach _to_copy lift_fresh_copy".split()  # noqa: SIM905
_REARRANGEMENTS = "flip roll unfold diagonal repeat index constant_pad_nd".split()  # noqa: SIM905
_FILLS = {"zeros_like": 0, "new_zeros": 0, "ones_like": 1, "new_ones": 1}


def lowered(
    traced: GraphModule, inputs: dict[str, Tensor], outputs: Sequence[str]
) -> onnx.ModelProto:
    """Translate a graph, whose inputs are like those examples and whose outputs get those names."""
    graph, examples, values = Graph(), iter(inputs.items()), dict[Node, Any]()
    for node in traced.graph.nodes:
        if node.op == "placeholder":
            values[node] = graph.input(*next(examples))
        elif node.op == "get_attr":
            values[node] = graph.value(getattr(traced, node.target))
        elif node.op == "call_function":
            values[node] = _call(graph, node, values)
    last_nodes = traced.graph.output_node().all_input_nodes
    results = [(values[each], _example(each)) for each in last_nodes]
    return graph.model(dict(zip(outputs, results, strict=True)))


def _example(node: Node) -> Any:
    """Return a tensor that has the node's shape and type."""
    module = node.graph.owning_module
    return getattr(module, str(node.target)) if node.op == "get_attr" else node.meta.get("val")


def _call(graph: Graph, node: Node, values: dict[Node, Any]) -> Any:
    name = getattr(node.target, "__name__", "").partition(".")[0]
    arguments: Any = map_arg(node.args, values.__getitem__)
    examples: Any = map_arg(node.args, _example)
    keywords, result = map_arg(node.kwargs, values.__getitem__), _example(node)
    if name == "getitem":
        return arguments[0][arguments[1]]
    if name in ("unbind", "split", "split_with_sizes"):
        return _pieces(name, arguments, examples[0], result)
    if name in _FILLS or name in ("new_full", "full_like"):
        fill = _FILLS.get(name, arguments[-1])
        return graph.value(torch.tensor(fill, dtype=result.dtype)).each("Expand", [*result.shape])
    if name in _COMPARISONS or name in ("eq", "ne"):
        common_type = torch.result_type(*examples).to_real()
        return _compared(name, arguments[0].to(common_type), arguments[1])
    if name in _ARITHMETIC:
        first = arguments[0] if isinstance(arguments[0], Value) else arguments[1].like(arguments[0])
        return _ARITHMETIC[name](first.to(result.dtype.to_real()), *arguments[1:], **keywords)
    if name in _SHAPED:
        value = _SHAPED[name](examples[0], *arguments, **keywords)
    elif name in _COPIES:
        value = arguments[0]
    elif name in _REARRANGEMENTS:
        value = _rearranged(node, arguments, examples)
    else:
        raise InputError(
            f"this network uses the operator {name}, which has no ONNX form here. Export it as a "
            ".pt2 file, or write any Penalty of yours in simpler operators."
        )
    if result.is_complex() != value.is_complex:
        value = value.with_imag(value.imag) if result.is_complex() else value.real
    value = value.to(result.dtype.to_real())
    return value.each("Reshape", [*result.shape]) if name in _RESHAPED else value


def _compared(name: str, a: Value, b: Any) -> Value:
    both = replace(a.together(_COMPARISONS.get(name, "Equal"), [b]), dtype=torch.bool)
    result = both.real.together("And", [both.imag]) if both.is_complex else both
    return result.each("Not") if name == "ne" else result


def _pieces(name: str, arguments: Sequence[Any], source: Tensor, results: Any) -> list[Value]:
    value, *options = arguments
    axis = [*options, 0][name != "unbind"] % source.ndim
    if name == "unbind":
        return [value.select(axis - source.ndim, index) for index in range(len(results))]
    ends = [0, *torch.tensor([piece.shape[axis] for piece in results]).cumsum(0).tolist()]
    return [value.each("Slice", [start], [end], [axis]) for start, end in itertools.pairwise(ends)]


def _rearranged(node: Node, arguments: Sequence[Any], examples: Any) -> Value:
    """Lower any operator that only moves entries, by watching where it moves their numbers."""
    value, source = arguments[0], examples[0]
    if any(
        index.op != "get_attr" for index in node.all_input_nodes[1:]
    ):  # rows that an input picks
        return value.each("Gather", *arguments[1][0].parts, axis=0)
    numbers = torch.arange(1, source.numel() + 1).view(source.shape)
    moved = node.target(numbers, *examples[1:])  # type: ignore[operator]
    return value.each("Reshape", [-1]).each("Pad", [1, 0]).each("Gather", moved)


def _reduced(operator: str) -> Callable[..., Value]:
    def rule(source: Tensor, a: Value, axes: Any = None, keep: bool = False, **_: Any) -> Value:
        axes = [axes] if isinstance(axes, int) else [*(axes or range(source.ndim))]
        is_float = source.dtype.is_floating_point or source.is_complex()
        countable = a if is_float else a.to(torch.float32)
        return countable.each(operator, axes, keepdims=int(keep))

    return rule


def _fft(source: Tensor, a: Value, axes: list[int], normalization: int, forward: bool) -> Value:
    (axis,), sign = axes, -1 if forward else 1
    size, swap = source.shape[axis], _swap(source, axis, -1)
    rows = a.each("Transpose", perm=swap).dft(size, sign, size ** (-normalization / 2))
    return rows.each("Reshape", [source.shape[k] for k in swap]).each("Transpose", perm=swap)


def _swap(source: Tensor, first: int, second: int) -> list[int]:
    order = [*range(source.ndim)]
    order[first], order[second] = order[second], order[first]
    return order


def _index_copy(source: Tensor, a: Value, axis: int, index: Value, new: Value) -> Value:
    """Gather from the old entries and the new, once the places of the new are written in."""
    size, graph = source.shape[axis], a.graph
    count = graph.node("Size", *index.parts)
    start = torch.tensor(size)
    of_new = graph.node("Range", start, graph.node("Add", count, start), torch.tensor(1))
    places = graph.node("ScatterElements", torch.arange(size), *index.parts, of_new)
    return a.together("Concat", [new], axis=axis).each("Gather", places, axis=axis)


def _solve_unit_triangular(source: Tensor, a: Value, b: Value, upper: bool, **_: Any) -> Value:
    """Substitute as often as there are rows, which is exact for a unit diagonal."""
    ones, solution = torch.ones(source.shape[-2:]), b
    for _row in range(source.shape[-1] - 1):
        solution = b - (a * (ones.triu(1) if upper else ones.tril(-1))) @ solution
    return solution


def _power(a: Value, exponent: Any) -> Value:
    return a * a if exponent == 2 else a.together("Pow", [exponent])


def _scaled(a: Value, factor: float) -> Value:
    return a if factor == 1 else a * factor


def _clamp(a: Value, low: Any = None, high: Any = None) -> Value:
    a = a if low is None else a.together("Max", [low])
    return a if high is None else a.together("Min", [high])


# Their first argument is cast to the precision of their result, and casts the others.
_ARITHMETIC: dict[str, Callable[..., Value]] = {
    **{name.lower(): partial(Value.each, operator=name) for name in _FUNCTIONS},
    **{name: lambda a, b, op=op: a.together(op, [b]) for name, op in _PAIRS.items()},
    **dict.fromkeys(("mm", "bmm", "mv", "dot"), Value.__matmul__),
    "add": lambda a, b, alpha=1: a + _scaled(a.like(b), alpha),
    "sub": lambda a, b, alpha=1: a - _scaled(a.like(b), alpha),
    "rsub": lambda a, b: a.like(b) - a,
    "mul": Value.__mul__,
    "div": Value.__truediv__,
    "pow": _power,
    "clamp": _clamp,
    "addcmul": lambda a, b, c, value=1: a + _scaled(a.like(b) * c, value),
    "baddbmm": lambda a, b, c, beta=1, alpha=1: _scaled(a, beta) + _scaled(b @ c, alpha),
    "lerp": lambda a, b, weight: a + (a.like(b) - a) * weight,
    "remainder": lambda a, b: a.together("Mod", [b]),  # of whole numbers
    "deg2rad": lambda a: a * (math.pi / 180),
    "log10": lambda a: a.each("Log") / math.log(10),
    "expm1": lambda a: a.each("Exp") - 1,
    "hypot": lambda a, b: (a.power() + a.like(b).power()).each("Sqrt"),
    "abs": lambda a: a.power().each("Sqrt") if a.is_complex else a.each("Abs"),
    "sgn": lambda a: a / _clamp(a.power().each("Sqrt"), torch.finfo(a.dtype).tiny),
    "bitwise_not": lambda a: a.each("Not"),
    "_conj": Value.conj,
    "complex": Value.with_imag,
    "view_as_real": Value.as_real,
    "view_as_complex": Value.as_complex,
    "cumsum": lambda a, axis: a.each("CumSum", torch.tensor(axis)),
    "_softmax": lambda a, axis, _: a.each("Softmax", axis=axis),
}
# These take an example of their first argument before it, for its shape.
_SHAPED: dict[str, Callable[..., Value]] = {
    **{name: _reduced(operator) for name, operator in _REDUCTIONS.items()},
    "all": _reduced("ReduceMin"),
    "any": _reduced("ReduceMax"),
    "argmin": lambda _, a, axis: replace(a.each("ArgMin", axis=axis), dtype=torch.long),
    "argmax": lambda _, a, axis: replace(a.each("ArgMax", axis=axis), dtype=torch.long),
    "linalg_vector_norm": lambda source, a, _=2, *how: _reduced("ReduceSum")(
        source, a.power(), *how
    ).each("Sqrt"),
    "where": lambda _, holds, a, b: a.together("Where", [b], *holds.parts),
    "expand": lambda _, a, shape: a.each("Expand", [abs(size) for size in shape]),
    "permute": lambda source, a, order: a.each("Transpose", perm=[k % source.ndim for k in order]),
    "transpose": lambda source, a, *axes: a.each("Transpose", perm=_swap(source, *axes)),
    "select": lambda source, a, axis, index: a.select(axis % source.ndim - source.ndim, index),
    "slice": lambda source, a, axis=0, start=None, end=None, step=1: a.each(
        "Slice", [start or 0], [source.shape[axis] if end is None else end], [axis], [step]
    ),
    "cat": lambda _, each, axis=0: each[0].together("Concat", each[1:], axis=axis),
    "stack": lambda sources, each, axis=0: _SHAPED["cat"](
        sources, [a.each("Unsqueeze", [axis]) for a in each], axis
    ),
    "index_select": lambda _, a, axis, index: a.each("Gather", *index.parts, axis=axis),
    "gather": lambda _, a, axis, index: a.each("GatherElements", *index.parts, axis=axis),
    "index_copy": _index_copy,
    "_fft_c2c": _fft,
    "linalg_solve_triangular": _solve_unit_triangular,
}
_RESHAPED = ("view", "_unsafe_view", "squeeze", "unsqueeze", "argmin", "argmax")
