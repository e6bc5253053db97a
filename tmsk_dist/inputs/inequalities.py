"""Reads a constraint from text, and a linear one as its coefficients."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.expressions import MalformedError, Node, parse
from tmsk_dist.terms import spelt

SIGNS = {"<=": 1.0, "<": 1.0, ">=": -1.0, ">": -1.0, "==": 1.0, "=": 1.0}
FORM = 'write it as in "2 * a + b <= 10", with backticks around a name that has spaces or signs'
OTHER_KIND = {"input": "A search takes limits on outputs in {0}.", "output": "Limits on the inputs go in {1}."}
ROUNDING = 1e-10  # of a constraint's largest term, by which discrete values may pass it
CONSTANT = -1  # its key among the terms
Terms = dict[int, float]


class Inequality(NamedTuple):
    """The sum of coefficient times value is at most `limit`, or equal to it."""

    terms: Terms  # by the place of each name
    limit: float
    is_equality: bool
    is_strict: bool


class NotLinearError(InputError):
    """For those who take only a linear constraint."""


def malformed(text: object) -> InputError:
    return InputError(f"A constraint must compare two formulas, with <=, >= or ==; got {text!r:.200}; {FORM}.")


def read_comparison(text: object, places: Mapping[str, int], kind: str) -> Node:
    """`kind` is what the names are of."""

    def refuse(name: str) -> None:
        remedy = suggestion(name[:80], places)
        if not remedy.endswith("?"):  # it is no misspelling, so it may be of the other kind
            remedy += " " + OTHER_KIND[kind].format(spelt("subject_to"), spelt("inputs.constraints"))
        raise InputError(f"The constraint {text!r:.200} names the {kind} {name!r:.80}, which does not exist; {remedy}")

    try:
        tree = parse(text, places, refuse)
    except MalformedError:
        raise malformed(text) from None
    if tree.kind != "comparison" or "!=" in tree.signs:
        raise malformed(text)
    return tree


def read_inequalities(text: object, places: Mapping[str, int], kind: str) -> Iterator[Inequality]:
    """A chain such as "1 <= a + b <= 2" gives several."""
    tree = read_comparison(text, places, kind)
    try:
        sides = [_terms(part, places) for part in tree.parts]
    except ZeroDivisionError:
        raise malformed(text) from None
    except MalformedError:
        raise NotLinearError(f"A limit on {kind}s must be linear; got {text!r:.200}; {FORM}.") from None
    for (left, right), sign in zip(pairwise(sides), tree.signs, strict=True):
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
