"""A space's map to the unit cube, as in `inputs`."""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.one_hot import OneHotEncoding
from tmsk_dist.export.graph import TINY, Value, in_place_of, joined
from tmsk_dist.inputs import kinds
from tmsk_dist.inputs.quantiles import NEWTON_STEPS, SCORES, Quantiles
from tmsk_dist.inputs.space import Space


def to_unit(space: Space, x: Value) -> Value:
    """Points outside move to the nearest face."""
    x, parts = x.clip(space.lower, space.upper), []
    for kind, is_kind in space.kinds:
        places = np.flatnonzero(is_kind)
        parts.append((places, _of_kind(kind.among(places), x.take(places), space.lower[places], space.upper[places])))
    return in_place_of(x, len(space), parts).clip(0, 1)


def _of_kind(kind: kinds.Linear, x: Value, lower: Floats, upper: Floats) -> Value:
    match kind:
        case kinds.Fixed():
            return 0 * x + 0.5
        case kinds.Labelled():
            return x.interp(kind.values, kind.to_unit(kind.values, lower, upper))
        case kinds.Integer():
            return _of_kind(kind.scale, x, lower - 0.5, upper + 0.5)
        case kinds.Log():
            return (x.log() - np.log(lower)) / (np.log(upper) - np.log(lower))
        case kinds.Scored():
            return 0.5 + _score(kind.quantiles, (x - lower) / (upper - lower)) / (2 * kind.quantiles.cut)
    return (x - lower) / (upper - lower)


def _score(quantiles: Quantiles, value: Value) -> Value:
    """As `Quantiles.score`: a bisection, and then Newton's steps on that piece's cubic."""
    start, tables, slopes = 1.0 * len(SCORES) * quantiles.which, quantiles.tables.ravel(), quantiles.slopes.ravel()
    piece, step = 0 * value + start, len(SCORES) // 2
    while step:
        piece, step = piece + step * ((piece + step).place_in(tables) <= value).as_number(), step // 2
    (low, high), (first, last) = ([(piece + k).place_in(table) for k in (0, 1)] for table in (tables, slopes))
    wanted, rise = value.clip(low, high), high - low
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    share = ((wanted - low) / rise.at_least(TINY)).clip(0, 1)
    for _ in range(NEWTON_STEPS):
        reached = low + share * (first + share * (square + share * cube))
        slope = first + share * (2 * square + 3 * share * cube)
        share = (share + (wanted - reached) / slope.at_least(TINY)).clip(0, 1)
    return (piece - start + share) * (2 * quantiles.cut / (len(SCORES) - 1)) - quantiles.cut


def filled(space: Space, x: Value) -> Value:
    """With each inactive input at its centre. As in `is_inactive`, a switch that is inactive switches nothing."""
    if not (rules := space.inactive):
        return x
    switches = x.take([rule.switch for rule in rules])
    low, high = np.array([rule[2:] for rule in rules], float).T
    holds, to_inputs = (switches >= low).as_number() * (switches < high).as_number(), np.eye(len(space))
    to_inputs = to_inputs[[rule.input for rule in rules]]
    is_active = ((holds @ to_inputs).take([rule.switch for rule in rules]) < 0.5).as_number()
    return ((holds * is_active) @ to_inputs > 0.5).choose(space.from_unit(np.full(len(space), 0.5)), x)


def one_hot(encoding: OneHotEncoding, unit: Value) -> Value:
    columns = [unit.take(encoding.kept)] * bool(len(encoding.kept))
    for j, size in zip(encoding.inputs, encoding.sizes, strict=True):
        each = np.arange(size)
        table = np.where((each[:, None] == each) == (each == size // 2), 0.75, 0.25)
        columns.append((unit.take(j) * size).floor().at_most(size - 1).place_in(table))
    return joined(columns)
