"""ONNX graphs written as arithmetic, in double precision."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from tmsk_dist.checks import Floats


class Graph:
    """What is asked for twice is kept once, since the members of a committee share much."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self.size = 0  # of the constants, in bytes
        self._known: dict[Any, Value] = {}

    def constant(self, values: Any) -> "Value":
        """Python's own numbers are floats. An index must be an array of integers."""
        if isinstance(values, Value):
            return values
        array = np.asarray(values)
        array = array.astype(np.int64 if isinstance(values, np.ndarray) and array.dtype.kind in "iu" else np.float64)
        if (key := (array.dtype, array.shape, hashlib.sha256(array.tobytes()).digest())) not in self._known:
            self._known[key] = Value(self, f"constant_{len(self.constants)}")
            self.constants.append(numpy_helper.from_array(array, self._known[key].name))
            self.size += array.nbytes
        return self._known[key]

    def apply(self, operator: str, *arguments: Any, **attributes: Any) -> "Value":
        """The operator's last result."""
        names = [self.constant(argument).name for argument in arguments]
        if (key := (operator, *names, repr(attributes))) not in self._known:
            outputs = [f"{operator}_{len(self.nodes)}_{k}" for k in range(1 + (operator == "TopK"))]
            self.nodes.append(helper.make_node(operator, names, outputs, outputs[0], **attributes))
            self._known[key] = Value(self, outputs[-1])
        return self._known[key]


class Value:
    """An array in a graph. Its first axis is over the points."""

    __array_ufunc__ = None  # so that NumPy leaves mixed arithmetic to the methods below

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

    def apply(self, operator: str, *others: Any, **attributes: Any) -> "Value":
        return self.graph.apply(operator, self, *others, **attributes)

    def __add__(self, other: Any) -> "Value":
        return self.apply("Add", other)

    def __sub__(self, other: Any) -> "Value":
        return self.apply("Sub", other)

    def __rsub__(self, other: Any) -> "Value":
        return self.graph.apply("Sub", other, self)

    def __mul__(self, other: Any) -> "Value":
        return self.apply("Mul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self.apply("Div", other)

    def __rtruediv__(self, other: Any) -> "Value":
        return self.graph.apply("Div", other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: Any) -> "Value":
        """Between two sums that change nothing, or ONNX Runtime would merge in a factor, in single precision."""
        return (self + TINY).apply("MatMul", np.asarray(other, float)) + TINY

    def __neg__(self) -> "Value":
        return self.apply("Neg")

    def __abs__(self) -> "Value":
        return self.apply("Abs")

    def __lt__(self, other: Any) -> "Value":
        return self.apply("Less", other)

    def __le__(self, other: Any) -> "Value":
        return self.apply("LessOrEqual", other)

    def __gt__(self, other: Any) -> "Value":
        return self.apply("Greater", other)

    def __ge__(self, other: Any) -> "Value":
        return self.apply("GreaterOrEqual", other)

    def exp(self) -> "Value":
        return self.apply("Exp")

    def log(self) -> "Value":
        return self.apply("Log")

    def sqrt(self) -> "Value":
        return self.apply("Sqrt")

    def floor(self) -> "Value":
        return self.apply("Floor")

    def square(self) -> "Value":
        return self * self

    def expm1(self) -> "Value":
        series = self * (1 + self * (1 / 2 + self * (1 / 6 + self / 24)))
        return (abs(self) < SERIES_RANGE).choose(series, self.exp() - 1)

    def log1p(self) -> "Value":
        series = self * (1 - self * (1 / 2 - self * (1 / 3 - self / 4)))
        return (abs(self) < SERIES_RANGE).choose(series, (1 + self).log())

    def at_least(self, least: Any) -> "Value":
        return self.apply("Max", least)

    def at_most(self, most: Any) -> "Value":
        return self.apply("Min", most)

    def clip(self, least: Any, most: Any) -> "Value":
        return self.at_least(least).at_most(most)

    def choose(self, if_true: Any, if_false: Any) -> "Value":
        return self.apply("Where", if_true, if_false)

    def as_number(self) -> "Value":
        return self.apply("Cast", to=TensorProto.DOUBLE)

    def as_index(self) -> "Value":
        return self.apply("Cast", to=TensorProto.INT64)

    def sum(self, axis: int = -1) -> "Value":
        return self.apply("ReduceSum", np.array([axis]), keepdims=0)

    def max(self) -> "Value":
        return self.apply("ReduceMax", axes=[-1], keepdims=0)

    def with_axis(self, axis: int = -1) -> "Value":
        return self.apply("Unsqueeze", np.array([axis]))

    def reshaped(self, *shape: int) -> "Value":
        """The axes after the first."""
        return self.apply("Reshape", np.array([0, *shape]))

    def take(self, places: Any, axis: int = 1) -> "Value":
        return self.apply("Gather", places if isinstance(places, Value) else np.asarray(places, np.int64), axis=axis)

    def place_in(self, table: Floats) -> "Value":
        """The rows of the table that these whole numbers name."""
        return self.graph.constant(np.asarray(table, float)).take(self.as_index(), axis=0)

    def interp(self, knots: Floats, values: Floats) -> "Value":
        """As `numpy.interp`, for a few knots."""
        if len(knots) < 2:
            return 0 * self + values[0]
        shares = ((self.with_axis() - knots[:-1]) / np.maximum(np.diff(knots), TINY)).clip(0, 1)
        return shares @ np.diff(values) + values[0]


TINY = 1e-300
SERIES_RANGE = 1e-3  # within it, four terms give expm1 and log1p to 13 digits, as the plain formulas do beyond it


def joined(parts: Sequence[Value], axis: int = -1) -> Value:
    return parts[0].graph.apply("Concat", *parts, axis=axis)


def stacked(parts: Sequence[Value]) -> Value:
    """Along a new last axis."""
    return joined([part.with_axis() for part in parts])


def total(parts: Sequence[Value]) -> Value:
    return sum(parts[1:], parts[0])


def in_place_of(whole: Value, width: int, parts: Sequence[tuple[Any, Value]]) -> Value:
    """With each part's columns at its places."""
    order, end = np.arange(width), width
    for places, _ in parts:
        order[places], end = end + np.arange(len(places)), end + len(places)
    return joined([whole, *(part for _, part in parts)]).take(order) if parts else whole
