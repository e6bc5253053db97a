"""Constraints that are not linear: whether they hold, their slopes, and Newton's projection onto them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.expressions import EXTREMES, Node, evaluate, is_arithmetic
from tmsk_dist.inputs.inequalities import FORM, ROUNDING, SIGNS, malformed

LONGEST = 10_000  # characters: it is evaluated at every step of a walk
DIFFERENCE = 1e-7  # of an input's size, for a slope
INSIDE = 1e-9  # of the ranges: how far within a limit a projection aims, so that rounding leaves it there
NEWTON_STEPS, RIDGE = 40, 1e-12


class Curved(NamedTuple):
    """`lesser` is at most `greater`, or equal to it."""

    text: str
    lesser: Node
    greater: Node
    is_equality: bool
    is_strict: bool

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.lesser.names + self.greater.names))


def read_curved(text: str, tree: Node) -> Iterator[Curved]:
    """From a comparison, or a chain of them."""
    if len(text) > LONGEST:
        raise InputError(f"A nonlinear constraint may have {LONGEST:,} characters; got {len(text):,}; simplify it.")
    if not all(map(is_arithmetic, tree.parts)) or any(
        node.kind in EXTREMES and len(node.parts) == 1 for node in tree.walk()
    ):
        raise malformed(text)
    for sides, sign in zip(pairwise(tree.parts), tree.signs, strict=True):
        lesser, greater = sides if SIGNS[sign] > 0 else sides[::-1]
        if not (one := Curved(text, lesser, greater, sign[0] == "=", "=" not in sign)).names:
            raise InputError(f"A constraint needs an input; got {text!r:.200}; {FORM}.")
        yield one


class Nonlinear:
    """Each point has the constrained inputs alone. Where a formula is not defined, its constraint is broken."""

    def __init__(self, rows: Sequence[Curved], columns: Mapping[str, int], is_discrete: Mask, width: Floats) -> None:
        self.rows, self._columns, self._width = rows, columns, width
        self._is_exact = [is_discrete[[columns[name] for name in row.names]].all() for row in rows]
        self.is_equality = np.array([row.is_equality for row in rows])
        for row, is_exact in zip(rows, self._is_exact, strict=True):
            if row.is_equality and not is_exact:
                raise InputError(
                    f"An equality of continuous inputs must be linear; got {row.text!r:.200}. Work one input out from "
                    "the others in the simulator, or allow a band with <=."
                )

    def hold(self, x: Floats) -> Mask:
        holds = np.ones(len(x), bool)
        for row, is_exact in zip(self.rows, self._is_exact, strict=True):
            excess, size = _excess(row, lambda node: x[:, self._columns[node.value]])
            slack = ROUNDING * np.nan_to_num(size, posinf=0.0) * is_exact  # 3 * 0.1 is to be 0.3
            holds &= excess < -slack if row.is_strict else (abs(excess) if row.is_equality else excess) <= slack
        return holds

    def linearised(self, x: Floats) -> tuple[Floats, Floats]:
        """How far each point is past each limit, and the slopes of that. Both are 0 where they are not finite."""
        excess, slopes = np.zeros((len(x), len(self.rows))), np.zeros((len(x), len(self.rows), x.shape[1]))
        steps = DIFFERENCE * (np.minimum(abs(x), self._width) + DIFFERENCE * self._width) + 1e3 * np.spacing(abs(x))
        for k, row in enumerate(self.rows):
            used = np.array([-1, *(self._columns[name] for name in row.names)])

            def moved(node: Node, used: np.ndarray = used) -> Floats:
                column = self._columns[node.value]
                return x[:, column, None] + steps[:, column, None] * (used == column)

            found = _excess(row, moved)[0]
            with np.errstate(all="ignore"):
                excess[:, k], slopes[:, k, used[1:]] = found[:, 0], (found[:, 1:] - found[:, :1]) / steps[:, used[1:]]
        return np.where(np.isfinite(excess), excess, 0.0), np.where(abs(slopes) < 1e150, slopes, 0.0)


def projected(
    linearised: Callable[[Floats], tuple[Floats, Floats]], is_equality: Mask, x: Floats, low: Floats, high: Floats
) -> Floats:
    """Gauss and Newton's steps of least length onto the limits that are broken, within bounds for each point or all."""
    x, left = np.clip(x, low, high), np.arange(len(x))
    low, high = np.broadcast_to(low, x.shape), np.broadcast_to(high, x.shape)
    for _ in range(NEWTON_STEPS):
        (excess, slopes), width = linearised(x[left]), (high - low)[left]
        slopes = slopes * width[:, None]
        size = abs(slopes).max(axis=2) + 1e-300
        slopes, excess = slopes / size[..., None], np.clip(excess, -1e3 * size, 1e3 * size) / size
        excess += INSIDE * ~is_equality
        is_broken = np.where(is_equality, abs(excess) > INSIDE**1.5, excess > INSIDE / 2) & slopes.any(axis=2)
        if not (is_left := is_broken.any(axis=1)).any():
            break
        is_active = is_broken | is_equality
        slopes, excess = slopes * is_active[..., None], excess * is_active
        for _ in range(2):  # the second time, without the inputs that the first pressed against their bounds
            gram = slopes @ slopes.transpose(0, 2, 1) + RIDGE * np.eye(len(is_equality))
            step = -(np.linalg.solve(gram, excess[..., None]) * slopes).sum(axis=1)
            slopes = slopes * np.where(step < 0, x[left] > low[left], x[left] < high[left])[:, None]
        x[left] = np.clip(x[left] + step * width * is_left[:, None], low[left], high[left])
        left = left[is_left]
    return x


def _excess(row: Curved, lookup: Callable[[Node], Floats]) -> tuple[Floats, Floats]:
    """With the size of the larger side."""
    lesser, greater = evaluate(row.lesser, lookup), evaluate(row.greater, lookup)
    with np.errstate(all="ignore"):
        return lesser - greater, np.maximum(abs(lesser), abs(greater))
