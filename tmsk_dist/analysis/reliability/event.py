"""An event: comparisons of outputs, joined by `and` and `or`."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.expressions import COMPARISONS, EXTREMES, MalformedError, Node, evaluate, is_arithmetic, parse
from tmsk_dist.inputs.kinds import are_numbers
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.terms import spelt

FAILED = Node("name", value="failed")  # a run that gives no result, unless an output or an input has this name
HALF = Node("number", value=0.5)
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "=": "!=", "!=": "=="}
FORM = 'write it as in "margin < 0 or max(level) > 3", with backticks around a name that has spaces or signs'
ONE_VALUE = "of a time series it takes only the max or the min, so return any other value of it as an output too"
LONGEST, TINY = 2000, 1e-300  # characters


class Comparison(NamedTuple):
    left: Node
    sign: str
    right: Node

    def holds(self, lookup: Callable[[Node], Any]) -> Any:
        return COMPARISONS[self.sign](evaluate(self.left, lookup), evaluate(self.right, lookup))

    def gap(self, lookup: Callable[[Node], Any]) -> Any:
        with np.errstate(invalid="ignore"):
            return abs(evaluate(self.left, lookup) - evaluate(self.right, lookup))


class Joined(NamedTuple):
    needs_all: bool
    parts: tuple["Joined | int", ...]  # the places of comparisons


@dataclass(frozen=True)
class Event:
    comparisons: Sequence[Comparison]
    logic: Joined | int

    @classmethod
    def read(cls, text: object, known: Collection[str] = ()) -> "Event":
        comparisons: list[Comparison] = []
        if isinstance(text, str) and len(text) > LONGEST:
            raise InputError(f"An event may have {LONGEST:,} characters; got {len(text):,}. Return it as an output.")
        try:
            logic = _logic(parse(text, known), False, comparisons)
        except (MalformedError, RecursionError):
            remedy = ONE_VALUE if "[" in str(text) else f"{FORM}, and numbers without units"
            raise InputError(f"An event must compare outputs; got {text!r:.200}; {remedy}.") from None
        return cls(comparisons, logic)

    @property
    def terms(self) -> list[Node]:
        """What it looks up: names, and the `min` or `max` of a curve."""
        found: dict[Node, Any] = {}
        for one in self.comparisons:
            one.holds(lambda node: found.setdefault(node, np.float64(1)))
        return list(found)

    def counts_failures(self, outputs: Outputs, space: Space) -> bool:
        return FAILED in self.terms and FAILED.value not in (*outputs, *space.names)

    def check(self, outputs: Outputs, space: Space) -> None:
        for term in self.terms:
            name = name_in(term)
            if name not in (*outputs, *space.names, FAILED.value):
                raise InputError(
                    f"The event names the output {name!r}, which does not exist; {suggestion(name, outputs)}"
                )
            if (name in outputs.axes) != (term.kind in EXTREMES):
                remedy = (
                    f"a curve, such as a time series; write max({name}) or min({name})"
                    if name in outputs.axes
                    else "no curve (such as a time series); name it alone"
                )
                raise InputError(f"The event needs one number for each run, but {name!r} is {remedy}.")
            if name not in outputs and not are_numbers(space.choices.get(name, ())):
                raise InputError(f"The event names {name!r}, which is categorical; hold it with {spelt('at', '`at`')}.")
        if all(name_in(term) in space.names and name_in(term) not in outputs for term in self.terms):
            raise InputError(f"An event must name an output, such as {outputs[0]!r}; {FORM}.")

    def joined(self, margins: Sequence[Floats], logic: Joined | int | None = None) -> Floats:
        """One margin, from the comparisons'. Each is below 0 where it holds."""
        if isinstance(logic := self.logic if logic is None else logic, int):
            return margins[logic]
        return reduce(np.maximum if logic.needs_all else np.minimum, (self.joined(margins, one) for one in logic.parts))


def name_in(term: Node) -> str:
    return (term.parts[0] if term.parts else term).value


def signed(gap: Floats, holds: Any) -> Floats:
    """A comparison of what is no number does not hold."""
    return np.where(holds, -1.0, 1.0) * np.clip(np.nan_to_num(gap, nan=1e150), TINY, 1e150)


def _logic(node: Node, is_negated: bool, comparisons: list[Comparison]) -> Joined | int:
    if node.kind == "not":
        return _logic(node.parts[0], not is_negated, comparisons)
    if node.kind in ("and", "or"):
        parts = tuple(_logic(part, is_negated, comparisons) for part in node.parts)
        return Joined((node.kind == "and") != is_negated, parts)
    if node.kind == "name":  # a flag
        node = Node("comparison", (node, HALF), (">",))
    if node.kind != "comparison" or not all(map(is_arithmetic, node.parts)):
        raise MalformedError
    first = len(comparisons)
    for (left, right), sign in zip(pairwise(node.parts), node.signs, strict=True):
        if not left.names + right.names:
            raise MalformedError
        comparisons.append(Comparison(left, OPPOSITE[sign] if is_negated else sign, right))
    return Joined(not is_negated, tuple(range(first, len(comparisons))))
