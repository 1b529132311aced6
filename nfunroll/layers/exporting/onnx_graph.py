"""An ONNX graph that is being written, and its tensors. A complex tensor is two real ones."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor

from nfunroll.operators.phases import phasor

_OPSET, _IR_VERSION = 18, 8
_LONGEST_PLAIN_DFT = 64


class Graph:
    """Collects nodes and constants. One that is asked for twice is written once."""

    def __init__(self) -> None:
        self._inputs: list[onnx.ValueInfoProto] = []
        self._nodes: dict[object, onnx.NodeProto] = {}
        self._constants: dict[object, onnx.TensorProto] = {}

    def node(self, operator: str, *inputs: str | Tensor | list[int], **attributes: Any) -> str:
        """Add a node, and return its output's name. An input that is no name is a constant."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        key, output = (operator, *names, repr(attributes)), f"{operator}_{len(self._nodes)}"
        new = helper.make_node(operator, names, [output], **attributes)
        return self._nodes.setdefault(key, new).output[0]

    def value(self, values: Tensor) -> Value:
        """Return a constant."""
        parts = (values.real, values.imag) if values.is_complex() else (values,)
        return Value(self, tuple(map(self._constant, parts)), parts[0].dtype)

    def input(self, name: str, example: Tensor) -> Value:
        """Add a float32 input, which has a last axis of (real, imaginary) if it is complex."""
        self._inputs.append(_description(name, example))
        given = Value(self, (name,), torch.float32)
        return given.as_complex() if example.is_complex() else given.to(example.dtype)

    def model(self, outputs: dict[str, tuple[Value, Tensor]]) -> onnx.ModelProto:
        """Return the model that has those outputs, each with an example, and nothing unused."""
        nodes = []
        for name, (value, example) in outputs.items():
            real = (value.as_real() if example.is_complex() else value).to(torch.float32)
            nodes.append(helper.make_node("Identity", real.parts, [name]))
        needed = {node.input[0] for node in nodes}
        for node in reversed(self._nodes.values()):
            if node.output[0] in needed:
                nodes.append(node)
                needed.update(node.input)
        described = [_description(name, example) for name, (_, example) in outputs.items()]
        constants = [constant for constant in self._constants.values() if constant.name in needed]
        graph = helper.make_graph(nodes[::-1], "network", self._inputs, described, constants)
        opsets = [helper.make_opsetid("", _OPSET)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)

    def _constant(self, values: Tensor | list[int]) -> str:
        dtype = getattr(values, "dtype", torch.long)
        array = torch.as_tensor(values, dtype=dtype).numpy(force=True)
        key = array.dtype, array.shape, array.tobytes()
        if key not in self._constants:
            name = f"constant_{len(self._constants)}"
            self._constants[key] = numpy_helper.from_array(array, name)
        return self._constants[key].name


def _description(name: str, example: Tensor) -> onnx.ValueInfoProto:
    shape = [*example.shape, *[2] * example.is_complex()]
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)


@dataclass(frozen=True)
class Value:
    """A tensor of the graph, with the arithmetic of complex numbers.

    Attributes:
        parts: the name of its real part, and that of its imaginary part if it has one.
        dtype: that of each part.
        stacked: the complex value whose parts lie along its last axis, if there is one.
    """

    graph: Graph
    parts: tuple[str, ...]
    dtype: torch.dtype
    stacked: Value | None = None

    @property
    def real(self) -> Value:
        return Value(self.graph, self.parts[:1], self.dtype)

    @property
    def imag(self) -> Value:
        return Value(self.graph, self.parts[1:], self.dtype) if self.is_complex else self.real * 0

    @property
    def is_complex(self) -> bool:
        return len(self.parts) == 2

    def like(self, other: Any) -> Value:
        """Turn a number or a tensor into a value of this precision."""
        if isinstance(other, Value):
            return other.to(self.dtype)
        is_complex = torch.as_tensor(other).is_complex()
        dtype = self.dtype.to_complex() if is_complex else self.dtype
        return self.graph.value(torch.as_tensor(other, dtype=dtype))

    def each(self, operator: str, *inputs: Any, **attributes: Any) -> Value:
        """Apply an operator to each part."""
        parts = (self.graph.node(operator, part, *inputs, **attributes) for part in self.parts)
        return Value(self.graph, tuple(parts), self.dtype)

    def together(self, operator: str, others: Any, *first: str, **attributes: Any) -> Value:
        """Apply an operator to the real parts of several values, and to their imaginary parts."""
        values = [self, *map(self.like, others)]
        sides = [[value.real for value in values]]
        sides += [[value.imag for value in values]] if any(v.is_complex for v in values) else []
        names = ([value.parts[0] for value in side] for side in sides)
        parts = (self.graph.node(operator, *first, *inputs, **attributes) for inputs in names)
        return Value(self.graph, tuple(parts), self.dtype)

    def to(self, dtype: torch.dtype) -> Value:
        if dtype == self.dtype:
            return self
        kind = helper.np_dtype_to_tensor_dtype(torch.empty(0, dtype=dtype).numpy().dtype)
        return replace(self.each("Cast", to=kind), dtype=dtype)

    def with_imag(self, imag: Value) -> Value:
        return Value(self.graph, self.parts + imag.parts, self.dtype)

    def conj(self) -> Value:
        return self.real.with_imag(self.imag.each("Neg")) if self.is_complex else self

    def power(self) -> Value:
        """Return the squared modulus."""
        return self.real * self.real + self.imag * self.imag if self.is_complex else self * self

    def as_real(self) -> Value:
        real, imag = (part.each("Unsqueeze", [-1]) for part in (self.real, self.imag))
        return replace(real.together("Concat", [imag], axis=-1), stacked=self)

    def as_complex(self) -> Value:
        return self.select(-1, 0).with_imag(self.select(-1, 1))

    def select(self, axis: int, index: int) -> Value:
        if self.stacked is not None and axis == -1:
            return self.stacked.imag if index else self.stacked.real
        return self.each("Gather", torch.tensor(index), axis=axis)

    def __add__(self, other: Any) -> Value:
        return self.together("Add", [other])

    def __sub__(self, other: Any) -> Value:
        return self.together("Sub", [other])

    def __mul__(self, other: Any) -> Value:
        return self._product("Mul", self.like(other))

    def __matmul__(self, other: Any) -> Value:
        return self._product("MatMul", self.like(other))

    def __truediv__(self, other: Any) -> Value:
        if (other := self.like(other)).is_complex:
            return self * other.conj() / other.power()
        return self.each("Div", *other.parts)

    def _product(self, operator: str, other: Value) -> Value:
        by_real = self.each(operator, other.parts[0])
        if not other.is_complex:
            return by_real
        by_imag = self.each(operator, other.parts[1])
        if not self.is_complex:
            return by_real.with_imag(by_imag)
        return (by_real.real - by_imag.imag).with_imag(by_real.imag + by_imag.real)

    def dft(self, size: int, sign: int, scale: float) -> Value:
        """Transform each row of `size` numbers, by matrices: ONNX Runtime's own DFT is slow.

        A long transform takes two short ones, after Cooley and Tukey. The result is flat.
        """

        def turns(rows: int, columns: int, over: int) -> Tensor:
            products = torch.arange(rows)[:, None] * torch.arange(columns) % over
            return phasor(products.double() * (sign * 2 * math.pi / over))

        first = max(k for k in range(1, math.isqrt(size) + 1) if size % k == 0)
        if size <= _LONGEST_PLAIN_DFT or first == 1:
            return self.each("Reshape", [-1, size]) @ (scale * turns(size, size, size))
        second = size // first
        matrices = self.each("Reshape", [-1, first, second])
        halfway = self.like(scale * turns(first, first, first)) @ matrices
        spectra = (halfway * turns(first, second, size)) @ turns(second, second, second)
        return spectra.each("Transpose", perm=[0, 2, 1])
