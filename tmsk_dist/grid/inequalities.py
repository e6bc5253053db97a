"""Reads a linear inequality from text. The text is parsed, and never run."""

import ast
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError

SIGNS = {ast.LtE: 1.0, ast.Lt: 1.0, ast.GtE: -1.0, ast.Gt: -1.0, ast.Eq: 1.0}
LOOKALIKES = str.maketrans({"\u2264": "<=", "\u2265": ">=", "\u2212": "-", "\xd7": "*", "\xa0": " ", "\n": " "})
TOKEN = re.compile(r"`([^`]+)`|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|([^\W\d]\w*)")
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

    def numbered(match: re.Match[str]) -> str:
        if (name := match[1] or match[2]) is None:
            return repr(float(match[0]))
        if name not in places:
            raise InputError(
                f"The constraint {text!r:.200} names the {kind} {name!r}, which there is not; "
                + suggestion(name, places)
            )
        return f" v{places[name]}"

    try:
        if not isinstance(text, str):
            raise _NotLinear
        plain = re.sub(r"(?<![<>=!])=(?![<>=])", "==", TOKEN.sub(numbered, text.translate(LOOKALIKES)))
        signs = re.findall(r"[<>=!]=|[<>]", plain)
        comparison = ast.parse(f"0 {' 0 '.join(signs)} 0", mode="eval").body
        if not isinstance(comparison, ast.Compare) or any(type(own) not in SIGNS for own in comparison.ops):
            raise _NotLinear
        sides = [_sum(side) for side in re.split(r"[<>=!]=|[<>]", plain)]
    except InputError:
        raise
    except (_NotLinear, SyntaxError, ValueError, ZeroDivisionError, RecursionError):
        raise InputError(f"A constraint must be linear, with <=, >= or ==; got {text!r:.200}; {FORM}.") from None
    for (left, right), sign in zip(pairwise(sides), comparison.ops, strict=True):
        terms = _scaled(_added(left, right, -1.0), SIGNS[type(sign)])
        limit, terms = -terms.pop(CONSTANT, 0.0), {place: own for place, own in terms.items() if own}
        if not terms or not np.isfinite([limit, *terms.values()]).all():
            raise InputError(f"A constraint needs an {kind}, and finite numbers; got {text!r:.200}; {FORM}.")
        yield Inequality(terms, limit, isinstance(sign, ast.Eq), isinstance(sign, ast.Lt | ast.Gt))


def _sum(side: str) -> Terms:
    """A term at a time, since Python's parser cannot take a sum of thousands."""
    starts, depth = [0], 0
    for match in re.finditer(r"[()]|(?<=[\d.)])\s*[-+]", side):
        depth += {"(": 1, ")": -1}.get(match[0], 0)
        if not depth and match[0] != ")":
            starts.append(match.start())
    total: Terms = {}
    for first, end in pairwise([*starts, len(side)]):
        for place, own in _terms(ast.parse(side[first:end].strip(), mode="eval").body).items():
            total[place] = total.get(place, 0.0) + own
    return total


def _terms(node: ast.AST) -> Terms:
    match node:
        case ast.Constant(value=float(value)):
            return {CONSTANT: value}
        case ast.Name(id=name):
            return {int(name[1:]): 1.0}
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _scaled(_terms(operand), -1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as sign, right=right):
            return _added(_terms(left), _terms(right), -1.0 if isinstance(sign, ast.Sub) else 1.0)
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as sign, right=right):
            first, second = _terms(left), _terms(right)
            if second.keys() == {CONSTANT}:
                return _scaled(first, second[CONSTANT] if isinstance(sign, ast.Mult) else 1 / second[CONSTANT])
            if first.keys() == {CONSTANT} and isinstance(sign, ast.Mult):
                return _scaled(second, first[CONSTANT])
    raise _NotLinear


def _scaled(terms: Terms, factor: float) -> Terms:
    return {place: factor * own for place, own in terms.items()}


def _added(left: Terms, right: Terms, sign: float) -> Terms:
    return {place: left.get(place, 0.0) + sign * right.get(place, 0.0) for place in left | right}
