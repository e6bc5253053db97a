"""Reads a linear inequality from text. The text is parsed, and never run."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError

SIGNS = {"<=": 1.0, "<": 1.0, ">=": -1.0, ">": -1.0, "==": 1.0, "=": 1.0}
LOOKALIKES = str.maketrans({"\u2264": "<=", "\u2265": ">=", "\u2212": "-", "\xd7": "*", "\xa0": " ", "\n": " "})
TOKEN = re.compile(r"`([^`]+)`|([^\W\d]\w*)|((?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)|([<>=]=|\S)")
DEEPEST = 200  # of brackets within brackets
FORM = 'write it as in "2 * a + b <= 10", with backticks around a name that has spaces or signs'
CONSTANT = -1  # its key among the terms
Terms = dict[int, float]


class Inequality(NamedTuple):
    """The sum of coefficient times value is at most `limit`, or equal to it."""

    terms: Terms  # by the place of each name
    limit: float
    is_equality: bool
    is_strict: bool


class _NotLinear(Exception):
    pass


def read_inequalities(text: object, places: Mapping[str, int], kind: str) -> Iterator[Inequality]:
    """A chain such as "1 <= a + b <= 2" gives several. `kind` is what the names are of."""

    def token(match: re.Match[str]) -> Terms | str:
        if match[3] or match[4]:
            return {CONSTANT: float(match[3])} if match[3] else match[4].translate(LOOKALIKES)
        given = match[1] or match[2]
        if (name := given if given in places else given.translate(LOOKALIKES)) not in places:
            raise InputError(
                f"The constraint {text!r:.200} names the {kind} {name!r:.80}, which there is not; "
                + suggestion(name[:80], places)
            )
        return {places[name]: 1.0}

    try:
        if not isinstance(text, str):
            raise _NotLinear
        sides, signs = _Parser([token(match) for match in TOKEN.finditer(text)]).comparison()
    except (_NotLinear, ZeroDivisionError):
        raise InputError(f"A constraint must be linear, with <=, >= or ==; got {text!r:.200}; {FORM}.") from None
    for (left, right), sign in zip(pairwise(sides), signs, strict=True):
        terms = _scaled(_add(dict(left), right, -1.0), SIGNS[sign])
        limit, terms = -terms.pop(CONSTANT, 0.0), {place: weight for place, weight in terms.items() if weight}
        if not terms or not np.isfinite([limit, *terms.values()]).all():
            raise InputError(f"A constraint needs an {kind}, and finite numbers; got {text!r:.200}; {FORM}.")
        yield Inequality(terms, limit, sign in ("=", "=="), sign in ("<", ">"))


class _Parser:
    """By recursive descent. Python's own parser cannot take a sum of thousands, and takes much that is no formula."""

    def __init__(self, tokens: list[Terms | str]) -> None:
        self._left: list[Terms | str] = ["", *reversed(tokens)]

    def comparison(self) -> tuple[list[Terms], list[str]]:
        sides, signs = [self._sum(0)], []
        while sign := self._take(*SIGNS):
            signs.append(sign)
            sides.append(self._sum(0))
        if not signs or self._left != [""]:
            raise _NotLinear
        return sides, signs

    def _take(self, *signs: str) -> str:
        return str(self._left.pop()) if self._left[-1] in signs else ""

    def _sum(self, depth: int) -> Terms:
        total = self._product(depth)
        while sign := self._take("+", "-"):
            _add(total, self._product(depth), -1.0 if sign == "-" else 1.0)
        return total

    def _product(self, depth: int) -> Terms:
        product = self._factor(depth)
        while sign := self._take("*", "/"):
            if (factor := self._factor(depth)).keys() == {CONSTANT}:
                product = _scaled(product, factor[CONSTANT] if sign == "*" else 1 / factor[CONSTANT])
            elif product.keys() == {CONSTANT} and sign == "*":
                product = _scaled(factor, product[CONSTANT])
            else:
                raise _NotLinear
        return product

    def _factor(self, depth: int) -> Terms:
        factor = 1.0
        while sign := self._take("+", "-"):
            factor *= -1.0 if sign == "-" else 1.0
        if isinstance(token := self._left.pop(), dict):
            return _scaled(token, factor)
        if depth == DEEPEST:
            raise InputError(f"A constraint may nest {DEEPEST} brackets, but this one has more; multiply some out.")
        if token == "(" and (inner := self._sum(depth + 1)) and self._take(")"):
            return _scaled(inner, factor)
        raise _NotLinear


def _scaled(terms: Terms, factor: float) -> Terms:
    return {place: factor * weight for place, weight in terms.items()}


def _add(total: Terms, more: Terms, sign: float) -> Terms:
    """In place, so that a long sum takes no longer than its length."""
    for place, weight in more.items():
        total[place] = total.get(place, 0.0) + sign * weight
    return total
