"""Inputs that are held at given values while the others vary."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints, as_floats, listed, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.expressions import parse
from tmsk_dist.inputs.joint import redraw
from tmsk_dist.inputs.space import Space
from tmsk_dist.terms import by_caller, spelt

WALKS = 3  # from one shared start, to forget it


def input_places(space: Space, names: Sequence[str], what: str) -> list[int]:
    place = {name: j for j, name in enumerate(space.names)}
    for name in names:
        if not isinstance(name, str) or name not in place:
            raise InputError(f"{what} names the input {name!r}, which does not exist; {suggestion(name, space.names)}")
    return [place[name] for name in names]


def _entry(what: str, name: str) -> str:
    return f"{what} {name}" if what.startswith("--") else f"{what}.{name}"


def held_values(space: Space, values: Mapping[str, Any], what: str) -> Floats:
    """A point with these inputs' values, and NaN for the others."""
    if not isinstance(values, Mapping):
        raise InputError(f'{what} must give values by name, as in {{"{space.names[0]}": 0.5}}; got {values!r}.')
    places = input_places(space, list(values), what)
    given = as_floats([space.codes(k, [v])[0] if k in space.choices else v for k, v in values.items()], what)
    if given.ndim != 1:
        raise InputError(f"{what} takes one number for each input; got {dict(values)}.")
    point, held = space.from_unit(np.full(len(space), 0.5)), np.full(len(space), np.nan)
    point[places] = held[places] = given
    if fault := space.first_outside(point[None]):
        raise InputError(f"{_entry(what, space.names[fault[1]])}: {fault[2]}; correct it.")
    return np.clip(held, space.lower, space.upper)


def from_unit_holding(space: Space, unit: Floats, held: Floats) -> Floats:
    """Points in the user's units. The held values do not pass through the unit cube, which would round them."""
    return np.where(np.isnan(held), space.from_unit(unit), held)


def feasible_held_values(space: Space, values: Mapping[str, Any], what: str) -> Floats:
    """As `held_values`, where a simulator must be able to run with them."""
    held = held_values(space, values, what)
    if fault := space.first_impossible(np.where(np.isnan(held), space.lower, held)[None]):
        raise InputError(f"{_entry(what, space.names[fault[1]])} must be a whole number; got {held[fault[1]]}.")
    if space.constraints is not None and allowed_values(space, held) is None:
        texts = listed(space.constraints.texts)
        raise InputError(f"No point with {what} = {dict(values)} meets the constraints {texts}; change it.")
    return held


def allowed_values(space: Space, held: Floats) -> Floats | None:
    """Feasible values of the constrained inputs that keep those `held` (not NaN). None if there are none."""
    assert space.constraints is not None
    constraints, held = space.constraints, held[space.constraints.inputs]
    lower, upper = np.where(np.isnan(held), [constraints.lower, constraints.upper], held)
    return constraints.deepest(lower, upper)


def with_held(space: Space, unit: Floats, held: Floats, rng: np.random.Generator) -> Floats:
    """Draws of the inputs, made into draws given those that are `held` (not NaN)."""
    if not len(inputs := np.flatnonzero(~np.isnan(held))):
        return unit
    unit = unit.copy()
    unit[:, inputs] = space.to_unit(held[inputs], inputs)
    if not space.is_dependent[inputs].any():
        return unit
    if (constraints := space.constraints) is not None:  # a walk must start from an allowed point
        start = allowed_values(space, held)
        assert start is not None
        unit[:, constraints.inputs] = space.to_unit(start, constraints.inputs)
    for _ in range(1 if constraints is None else WALKS):
        unit = redraw(space, unit, np.isnan(held) & space.is_dependent, rng)
    return space.rounded(unit)


def uncertain_places(space: Space, names: Sequence[str], held: Floats, what: str) -> Ints:
    """Of the inputs that are drawn, while the others are chosen or `held`."""
    places = np.unique(input_places(space, names, what)).astype(int)
    if both := [space.names[j] for j in places if not np.isnan(held[j])]:
        raise InputError(f"{what} names {both[0]!r}, which is fixed too; remove it from one of them.")
    is_drawn = np.isin(np.arange(len(space)), places)
    if len(places) and not (np.isnan(held) & ~is_drawn & (space.levels > 1)).any():
        raise InputError(
            f"{what} leaves no input to choose; take one out, or use "
            f"{by_caller('model.propagate or tmsk.reliability', '`tmsk propagate` or [reliability]')}."
        )
    for text in space.constraints.texts if space.constraints is not None and len(places) else ():
        named = input_places(space, parse(text, space.names).names, what)
        if is_drawn[named].any() and not is_drawn[named].all():
            drawn = space.names[named[is_drawn[named].argmax()]]
            raise InputError(
                f"A constraint cannot tie an uncertain input to a chosen one, but {text!r:.200} names {drawn!r} too. "
                f'Return its two sides as outputs, and limit a chance in {spelt("subject_to")}, as "P(load > '
                'capacity) <= 0.05".'
            )
    if (copula := space.correlation) is not None:
        is_tied = copula.matrix[np.ix_(is_drawn[copula.inputs], ~is_drawn[copula.inputs])].any(axis=1)
        for j in copula.inputs[is_drawn[copula.inputs]][is_tied]:
            raise InputError(
                f"An uncertain input cannot be correlated with one that is chosen or fixed, but {space.names[j]!r} is; "
                f"drop that correlation, or put both in {what}."
            )
    return places
