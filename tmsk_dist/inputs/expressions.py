"""The one parser of constraints and events. Text becomes a tree of known operations, and is never run."""

import operator
import re
from collections.abc import Callable, Collection, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.errors import InputError

LOOKALIKES = str.maketrans({"\u2264": "<=", "\u2265": ">=", "\u2212": "-", "\xd7": "*", "\xa0": " ", "\n": " "})
TOKEN = re.compile(r"`([^`]+)`|([^\W\d]\w*)|((?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)|([<>=!]=|\*\*|\S)")
OPENING = re.compile(r"\s*\(")
DEEPEST = 200  # of brackets within brackets
ARITHMETIC: dict[str, Any] = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": np.divide}
COMPARISONS = {"<=": np.less_equal, "<": np.less, ">=": np.greater_equal, ">": np.greater, "==": np.equal}
COMPARISONS |= {"=": np.equal, "!=": np.not_equal}
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos")}
EXTREMES: dict[str, Any] = {"min": np.minimum, "max": np.maximum}
# From the loosest binding to the tightest.
LEVELS = {
    "or": ["or"],
    "and": ["and"],
    "not": [],
    "comparison": [*COMPARISONS],
    "sum": ["+", "-"],
    "product": ["*", "/"],
}
KINDS = [*LEVELS, "sign"]
LEVEL_OF = {sign: level for level, signs in enumerate(LEVELS.values()) for sign in signs}


class Node(NamedTuple):
    """A number, a name, a function, a power, or one of the `LEVELS` with a sign between each two of its parts."""

    kind: str
    parts: tuple["Node", ...] = ()
    signs: tuple[str, ...] = ()
    value: Any = None  # of a number or a name

    def walk(self) -> Iterator["Node"]:
        left = [self]
        while left:
            yield (node := left.pop())
            left += reversed(node.parts)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))


ZERO = Node("number", value=0.0)


class MalformedError(Exception):
    """The text is no formula. Whoever asked for it says what it should be."""


def parse(text: object, known: Collection[str], unknown: Callable[[str], None] = lambda name: None) -> Node:
    """A name that is `known` is never taken for `and`, `or` or `not`. Any other is first shown to `unknown`."""
    if not isinstance(text, str):
        raise MalformedError

    def token(match: re.Match[str]) -> Node | str:
        if match[3] or match[4]:
            return Node("number", value=float(match[3])) if match[3] else match[4].translate(LOOKALIKES)
        given = match[1] or match[2]
        if match[2] and (given in FUNCTIONS or given in EXTREMES) and OPENING.match(text, match.end()):
            return given
        if (name := given if given in known else given.translate(LOOKALIKES)) not in known:
            if match[2] and given.lower() in ("and", "or", "not"):
                return given.lower()
            unknown(name)
        return Node("name", value=name)

    parser = _Parser([token(match) for match in TOKEN.finditer(text)])
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


def evaluate(node: Node, lookup: Callable[[Node], Any]) -> Any:
    """Of arithmetic. `lookup` gives the value of a name, and of the `min` or `max` of one thing."""
    if node.kind == "number":
        return np.float64(node.value)
    if node.kind == "name" or (node.kind in EXTREMES and len(node.parts) == 1):
        return lookup(node)
    values = []
    for part in node.parts:
        values.append(evaluate(part, lookup))
    with np.errstate(all="ignore"):
        if node.kind in FUNCTIONS:
            return FUNCTIONS[node.kind](values[0])
        if not node.signs:
            return reduce(EXTREMES.get(node.kind, np.power), values)
        for sign, value in zip(node.signs, values[1:], strict=True):
            values[0] = ARITHMETIC[sign](values[0], value)
    return values[0]


def is_arithmetic(side: Node) -> bool:
    """Whether `evaluate` takes it, and its numbers are finite."""
    logical = LEVELS.keys() - {"sum", "product"}
    return not any(
        node.kind in logical
        or (node.kind in EXTREMES and len(node.parts) == 1 and node.parts[0].kind != "name")
        or (node.kind == "number" and not np.isfinite(node.value))
        for node in side.walk()
    )


class _Parser:
    """By precedence climbing. Python's own parser cannot take a sum of thousands, and takes much that is no formula."""

    def __init__(self, tokens: list[Node | str]) -> None:
        self._left: list[Node | str] = ["", *reversed(tokens)]

    def expression(self, least: int, depth: int) -> Node:
        """Up to the first sign that binds more loosely than the level `least`."""
        node = self._operand(depth)
        while (level := self._next_level()) >= least:
            parts, signs = [node], []
            while self._next_level() == level:
                signs.append(str(self._left.pop()))
                parts.append(self.expression(level + 1, depth))
            node = Node(KINDS[level], tuple(parts), tuple(signs))
        return node

    def expect(self, sign: str) -> None:
        if self._left.pop() != sign:
            raise MalformedError

    def _next_level(self) -> int:
        return LEVEL_OF.get(sign, -1) if isinstance(sign := self._left[-1], str) else -1

    def _take(self, *signs: str) -> str:
        return str(self._left.pop()) if self._left[-1] in signs else ""

    def _operand(self, depth: int) -> Node:
        if depth > DEEPEST:
            raise InputError(f"A formula may nest {DEEPEST} brackets, but this one has more; multiply some out.")
        if self._take("not"):
            return Node("not", (self.expression(KINDS.index("not"), depth + 1),))
        is_negative = False
        while sign := self._take("+", "-"):
            is_negative ^= sign == "-"
        if isinstance(node := self._left.pop(), str):
            node = self._bracket(node, depth + 1)
        if self._take("**", "^"):
            node = Node("power", (node, self._operand(depth + 1)))
        return Node("sum", (ZERO, node), ("-",)) if is_negative else node

    def _bracket(self, opening: str, depth: int) -> Node:
        if opening != "(":
            if opening not in FUNCTIONS and opening not in EXTREMES:
                raise MalformedError
            self.expect("(")
        parts = [self.expression(0, depth)]
        while opening in EXTREMES and self._take(","):
            parts.append(self.expression(0, depth))
        self.expect(")")
        return parts[0] if opening == "(" else Node(opening, tuple(parts))
