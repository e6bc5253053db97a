"""Reads a linear inequality from text."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.expressions import MalformedError, Node, parse

SIGNS = {"<=": 1.0, "<": 1.0, ">=": -1.0, ">": -1.0, "==": 1.0, "=": 1.0}
FORM = 'write it as in "2 * a + b <= 10", with backticks around a name that has spaces or signs'
CONSTANT = -1  # its key among the terms
Terms = dict[int, float]


class Inequality(NamedTuple):
    """The sum of coefficient times value is at most `limit`, or equal to it."""

    terms: Terms  # by the place of each name
    limit: float
    is_equality: bool
    is_strict: bool


def read_inequalities(text: object, places: Mapping[str, int], kind: str) -> Iterator[Inequality]:
    """A chain such as "1 <= a + b <= 2" gives several. `kind` is what the names are of."""

    def refuse(name: str) -> None:
        raise InputError(
            f"The constraint {text!r:.200} names the {kind} {name!r:.80}, which there is not; "
            + suggestion(name[:80], places)
        )

    try:
        tree = parse(text, places, refuse)
        if tree.kind != "comparison" or "!=" in tree.signs:
            raise MalformedError
        sides, signs = [_terms(part, places) for part in tree.parts], tree.signs
    except (MalformedError, ZeroDivisionError):
        raise InputError(f"A constraint must be linear, with <=, >= or ==; got {text!r:.200}; {FORM}.") from None
    for (left, right), sign in zip(pairwise(sides), signs, strict=True):
        terms = _scaled(_add(dict(left), right, -1.0), SIGNS[sign])
        limit, terms = -terms.pop(CONSTANT, 0.0), {place: weight for place, weight in terms.items() if weight}
        if not terms or not np.isfinite([limit, *terms.values()]).all():
            raise InputError(f"A constraint needs an {kind}, and finite numbers; got {text!r:.200}; {FORM}.")
        yield Inequality(terms, limit, sign in ("=", "=="), sign in ("<", ">"))


def _terms(node: Node, places: Mapping[str, int]) -> Terms:
    if node.kind in ("number", "name"):
        return {CONSTANT: node.value} if node.kind == "number" else {places[node.value]: 1.0}
    if node.kind not in ("sum", "product"):
        raise MalformedError
    total = _terms(node.parts[0], places)
    for sign, part in zip(node.signs, node.parts[1:], strict=True):
        other = _terms(part, places)
        if node.kind == "sum":
            _add(total, other, -1.0 if sign == "-" else 1.0)
        elif other.keys() == {CONSTANT}:
            total = _scaled(total, other[CONSTANT] if sign == "*" else 1 / other[CONSTANT])
        elif total.keys() == {CONSTANT} and sign == "*":
            total = _scaled(other, total[CONSTANT])
        else:
            raise MalformedError
    return total


def _scaled(terms: Terms, factor: float) -> Terms:
    return {place: factor * weight for place, weight in terms.items()}


def _add(total: Terms, more: Terms, sign: float) -> Terms:
    """In place, so that a long sum takes no longer than its length."""
    for place, weight in more.items():
        total[place] = total.get(place, 0.0) + sign * weight
    return total
