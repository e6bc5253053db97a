"""Draws from the inputs' joint distribution: their own distributions, their correlation, and the constraints.

Points are on the unit cube, where surfaces see them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.inputs.space import Space
from tmsk_dist.inputs.walk_within import walk

TRIES, HOPELESS_TRIES = 64, 6  # of rejection sampling; and without one success, after which a walk is quicker
TRIES_IN_POLYTOPE = 4  # where a whole walk costs about as much
SWEEPS, LEAST_STEPS = 12, 60  # a walk's burn-in: steps for each input that moves, and further ones
GIBBS_SWEEPS = 12
FEWEST_STARTS = 16  # draws, which can stand for a region
LEAST_DENSITY = 1e-30  # in a gap, so that its logarithm is finite


def follow(space: Space, uniform: Floats, rng: np.random.Generator, is_stored: bool = True) -> Floats:
    """Uniform points as points of the joint distribution. Only those that break a constraint lose their pattern."""
    if space.is_uniform:
        return uniform
    unit, shaped = uniform.copy(), np.flatnonzero(space.is_shaped)
    unit[:, shaped] = unit_of_scores(space, special.ndtri(uniform[:, shaped]), shaped)
    if (copula := space.correlation) is not None:
        normal = np.clip(special.ndtri(uniform[:, copula.inputs]), -2 * space.cut, 2 * space.cut)
        scores = copula.drawn(normal, np.ones(len(copula.inputs), bool), normal)
        unit[:, copula.inputs] = unit_of_scores(space, scores, copula.inputs)
    if len(broken := np.flatnonzero(~space.allows(unit))):
        unit[broken] = redraw(space, unit[broken], space.is_dependent, rng, is_stored)
    return unit


def redraw(space: Space, unit: Floats, free: Mask, rng: np.random.Generator, is_stored: bool = True) -> Floats:
    """New values of the `free` inputs, given the others. Unless all dependent ones are free, the rows are allowed.

    Points that a store may have to draw again, as in a repair, keep to the one walk that every release has.
    """
    from tmsk_dist.inputs.polytope import is_polytope, walk_in_polytope  # a space alone does not load the compiler

    unit, alone = unit.copy(), np.flatnonzero(free & ~space.is_dependent)
    unit[:, alone] = unit_of_scores(space, rng.standard_normal((len(unit), len(alone))), alone)
    if not (free & space.is_dependent).any():
        return unit
    left, constraints = np.arange(len(unit)), space.constraints
    is_thin = constraints is not None and constraints.matrix[constraints.is_equality][:, free[constraints.inputs]].any()
    is_quick = not is_stored and is_polytope(space)
    is_line = is_quick and (free & space.is_dependent).sum() == 1  # where one step of the walk is an exact draw
    for attempt in range(0 if is_thin or is_line else TRIES_IN_POLYTOPE if is_quick else TRIES):
        trial = _unconstrained(space, unit[left], free, rng)
        is_allowed = space.allows(trial)
        unit[left[is_allowed]], left = trial[is_allowed], left[~is_allowed]
        if not len(left) or (attempt == HOPELESS_TRIES and len(left) == len(unit)):
            break
    if len(left) and constraints is not None:
        start, steps = unit[left], SWEEPS * int((free & space.is_dependent).sum()) + LEAST_STEPS
        if not (is_allowed := space.allows(start)).all():  # those rows share their starts, so the burn-in is longer
            drawn = np.delete(unit, left, axis=0)
            start[np.ix_(~is_allowed, constraints.inputs)] = _starts(space, drawn, int((~is_allowed).sum()), rng)
            steps *= 3
        if is_quick:
            unit[left] = walk_in_polytope(space, start, free, 1 if is_line else steps, rng)
        else:
            unit[left] = walk(space, start, free, steps, rng, lambda x, inputs: _log_density(space, x, inputs))
    return unit


def _starts(space: Space, drawn: Floats, count: int, rng: np.random.Generator) -> Floats:
    """A nonlinear region may have separate parts. Rows that are `drawn` already have those in their right shares."""
    constraints = space.constraints
    assert constraints is not None
    if constraints.nonlinear is None:
        return space.to_unit(constraints.interior, constraints.inputs)
    known = drawn[:, constraints.inputs]
    if len(known) < FEWEST_STARTS:
        known = np.vstack([known, space.to_unit(constraints.starts, constraints.inputs)])
    return rng.choice(known, count)


def unit_of_scores(space: Space, scores: Floats, inputs: Ints) -> Floats:
    unit = np.where(
        space.is_shaped[inputs], 0.5 + np.clip(scores, -space.cut, space.cut) / (2 * space.cut), special.ndtr(scores)
    )
    if (is_tabled := space.straight.which[inputs] >= 0).any():
        unit[..., is_tabled] = space.straight.among(inputs[is_tabled]).at(scores[..., is_tabled])[0]
    for column, cdf in _with_cdf(space, inputs):
        unit[..., column] = np.interp(special.ndtr(scores[..., column]), cdf[:, 1], cdf[:, 0])
    return unit


def scores_of(space: Space, unit: Floats, inputs: Ints) -> Floats:
    scores = np.where(space.is_shaped[inputs], 2 * space.cut * (unit - 0.5), special.ndtri(np.clip(unit, 0.0, 1.0)))
    if (is_tabled := space.straight.which[inputs] >= 0).any():
        scores[..., is_tabled] = space.straight.among(inputs[is_tabled]).score(unit[..., is_tabled])
    for column, cdf in _with_cdf(space, inputs):
        scores[..., column] = special.ndtri(np.interp(unit[..., column], cdf[:, 0], cdf[:, 1]))
    return np.clip(scores, -space.cut, space.cut)


def density(space: Space, unit: Floats, inputs: Ints) -> Floats:
    """Each input's marginal density, on the unit interval."""
    scores = scores_of(space, unit, inputs)
    jacobian = np.full(scores.shape, 1 / (2 * space.cut))
    if (is_tabled := space.straight.which[inputs] >= 0).any():
        jacobian[..., is_tabled] = np.maximum(
            space.straight.among(inputs[is_tabled]).at(scores[..., is_tabled])[1], 1e-300
        )
    densities = np.where(space.is_shaped[inputs], np.exp(-(scores**2) / 2) / (2 * np.pi) ** 0.5 / jacobian, 1.0)
    for column, cdf in _with_cdf(space, inputs):
        width, mass = np.diff(cdf, axis=0).T
        piece = np.searchsorted(cdf[1:-1, 0], unit[..., column])
        densities[..., column] = np.maximum(mass[piece] / np.maximum(width[piece], 1e-12), LEAST_DENSITY)
    return densities


def _with_cdf(space: Space, inputs: Ints) -> Iterator[tuple[Mask, Floats]]:
    """For each discrete or irregular distribution among the inputs: where it is among them, and its table."""
    for j in sorted(space.cdfs.keys() & set(inputs.tolist())) if space.cdfs else ():
        yield inputs == j, space.cdfs[j]


def _unconstrained(space: Space, unit: Floats, free: Mask, rng: np.random.Generator) -> Floats:
    dependent = np.flatnonzero(space.is_dependent)
    scores = rng.standard_normal((len(unit), len(dependent)))  # an input has the same numbers, whichever are free
    if (copula := space.correlation) is not None and (is_free := free[copula.inputs]).any():
        places, held = np.searchsorted(dependent, copula.inputs), _held_scores(space, unit, ~is_free, rng)
        scores[:, places[is_free]] = copula.drawn(held, is_free, scores[:, places])
    unit[:, dependent[free[dependent]]] = unit_of_scores(space, scores, dependent)[:, free[dependent]]
    return unit


def _held_scores(space: Space, unit: Floats, is_held: Mask, rng: np.random.Generator) -> Floats:
    """The correlated inputs' normal scores. A discrete value has a range of them; Gibbs sampling draws one."""
    assert space.correlation is not None
    inputs, held = space.correlation.inputs, np.flatnonzero(is_held)
    scores, discrete = scores_of(space, unit[:, inputs], inputs), np.flatnonzero(space.is_discrete[inputs[held]])
    if not len(discrete):
        return scores
    precision, rounded = np.linalg.inv(space.correlation.matrix[np.ix_(held, held)]), inputs[held[discrete]]
    ranges = np.array([scores_of(space, edge, rounded) for edge in space.cells(unit[:, rounded], rounded)])
    for _ in range(GIBBS_SWEEPS if len(held) > 1 else 1):
        for slot, k in enumerate(discrete):
            mean = scores[:, held[k]] - scores[:, held] @ precision[k] / precision[k, k]
            deviation = precision[k, k] ** -0.5
            low, high = special.ndtr((ranges[..., slot] - mean) / deviation)
            drawn = mean + deviation * special.ndtri(low + rng.random(len(unit)) * (high - low))
            scores[:, held[k]] = np.clip(drawn, *ranges[..., slot])
    return scores


def _log_density(space: Space, x: Floats, moved: Ints) -> Floats:
    """The joint log density in the user's units, less terms that do not depend on the `moved` inputs."""
    total = np.zeros(len(x))
    if (space.is_shaped[moved] | space.log[moved]).any():
        values = x[:, moved]
        is_choice = np.array([space.names[j] in space.choices for j in moved])  # whose shares are equal, not its steps
        jacobian = np.where(is_choice, 1.0, space.slopes(values, moved))
        total += np.log(density(space, space.to_unit(values, moved), moved) * jacobian + 1e-300).sum(axis=1)
    if (copula := space.correlation) is not None and np.isin(moved, copula.inputs).any():
        scores = scores_of(space, space.to_unit(x[:, copula.inputs], copula.inputs), copula.inputs)
        total += np.einsum("ij,ij->i", scores, scores - np.linalg.solve(copula.matrix, scores.T).T) / 2
    return total
