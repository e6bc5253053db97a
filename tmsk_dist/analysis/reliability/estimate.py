"""An event's probability, with an interval for the sampling's error and the emulator's, and what drives it."""

from functools import partial
from typing import Any

import numpy as np

from tmsk_dist.analysis.reliability.limit_state import LimitState
from tmsk_dist.analysis.reliability.sampling import Sample, chance_of
from tmsk_dist.checks import Floats
from tmsk_dist.variables import Result

PRECISION, WIDE_PRECISION = 0.01, 0.1  # relative: of the estimate, and of the region in which the emulator may err
MARGINS = 1_000_000  # that the estimate may take
WIDE = 3.0  # standard errors of the emulator, beyond which it is taken to be right
ANCHORS, DRAWS = 500, 400  # points in the event, and as many beside it; and the joint draws of the error there
STARTS, STEPS, DIFFERENCE = 6, 25, 1e-3  # of the search for the likeliest point
TOO_WIDE = 10.0  # an interval's upper end over its lower
UNREACHED = "No run came near the threshold, so this rests on extrapolation, and may be wrong by orders of magnitude."


def estimated(state: LimitState, rng: np.random.Generator, samples: int | None = None) -> Result:
    """The point and the importances are those of the event or of its opposite, whichever is rarer."""
    state = state.rarer()
    inside = chance_of(state, state, PRECISION, samples or MARGINS, rng)
    wide = chance_of(state, partial(state.widened, score=WIDE), WIDE_PRECISION, (samples or MARGINS) // 20, rng)
    chance, error, (lower, upper) = inside.chance, inside.error, _interval(state, inside, wide, rng)
    if state.is_opposite:
        chance, error, lower, upper = 1 - chance, error * chance / max(1 - chance, 1e-300), 1 - upper, 1 - lower
    space, z = state.prior.space, likeliest(state, inside.z, rng) if inside.chance else None
    x = np.full(len(space), np.nan) if z is None else state.prior.points(z[None, : len(state.prior)])[0]
    variables: dict[str, Any] = {"probability": ((), chance), "lower": ((), lower), "upper": ((), upper)}
    variables |= {"x": ("input", x), "importance": ("input", _importance(state, inside, rng))}
    if space.choices:
        variables["label"] = "input", [""] * len(x) if z is None else space.labels(x, np.arange(len(x)))
    return Result(variables, {"input": list(space.names)}, {"sampling_error": float(f"{error:.2g}")})


def _interval(state: LimitState, inside: Sample, wide: Sample, rng: np.random.Generator) -> tuple[float, float]:
    """Under each draw of the emulator, the share of the event that stays in it, and of the region beside that joins."""
    is_beside = state(wide.z) >= 0
    beside = wide.chance * is_beside.mean() * bool(wide.chance)
    strata = [(inside.chance, inside.z), (beside, wide.z[is_beside])]
    strata = [(chance, rng.permutation(z)[:ANCHORS]) for chance, z in strata if chance]
    if not strata:
        return 0.0, 0.0
    weights = np.concatenate([np.full(len(z), chance / len(z)) for chance, z in strata])
    chances = (state.drawn(np.vstack([z for _, z in strata]), DRAWS, rng) < 0) @ weights
    chances *= np.exp(inside.error * rng.standard_normal(DRAWS))
    lower, upper = np.quantile(chances, [0.025, 0.975])
    margin = np.exp(1.96 * inside.error)
    return min(float(lower), inside.chance / margin), min(max(float(upper), inside.chance * margin), 1.0)


def likeliest(state: LimitState, z: Floats, rng: np.random.Generator) -> Floats:
    """The design point: of the event, the nearest to the origin, by Hasofer, Lind, Rackwitz and Fiessler's steps."""
    if state(origin := np.zeros((1, state.size)))[0] < 0 and np.isfinite(state.log_weight(origin)[0]):
        return origin[0]
    z = np.unique(z, axis=0)
    starts = z[np.argsort((z**2).sum(axis=1), kind="stable")[:STARTS]]
    can_move = np.ones(state.size, bool)
    can_move[: len(state.prior)] = ~state.prior.space.is_discrete[state.prior.free]
    found, moves = [starts], DIFFERENCE * np.eye(1 + state.size, state.size, -1)[np.r_[True, can_move]]
    for point in starts[: max(STARTS * 100 // max(state.size, 1), 1)].copy() if can_move.any() else ():
        for _ in range(STEPS):
            margins = np.concatenate(
                [state(point + part) for part in np.array_split(moves, 1 + moves.size // (1 << 22))]
            )
            slope = (margins[1:] - margins[0]) / DIFFERENCE
            if not 0 < (size := np.abs(slope).max()) < 1e100:
                break
            slope, distance = slope / size, margins[0] / size
            point[can_move] += 0.6 * ((slope @ point[can_move] - distance) / (slope @ slope) * slope - point[can_move])
        found.append(point * np.where(can_move, np.array([1, 1.0001, 1.001, 1.01, 1.05])[:, None], 1.0))
    z = np.vstack(found)
    return z[np.argmin(np.where((state(z) < 0) & np.isfinite(state.log_weight(z)), (z**2).sum(axis=1), np.inf))]


def _importance(state: LimitState, inside: Sample, rng: np.random.Generator) -> Floats:
    """Each input's share of how far the event shifts the normal scores, as a Kullback-Leibler divergence."""
    prior, shares = state.prior, np.zeros(len(state.prior.space))
    if not inside.chance or not len(prior):
        return shares
    given = prior.scores(inside.z[:, : len(prior)])
    if state.is_weighted or prior.is_correlated.any():
        usual = prior.scores(state.draw(len(given) + 1000, rng)[:, : len(prior)])
        given = (given - usual.mean(axis=0)) / (usual.std(axis=0) + 1e-300)
    # A narrow spread counts only as far as its shift does, since one input at a threshold has next to none.
    variance = np.maximum(given.var(axis=0), 1 / (1 + given.mean(axis=0) ** 2) / 4)
    shares[prior.free] = given.mean(axis=0) ** 2 + variance - 1 - np.log(variance)
    return shares / (shares.sum() or 1.0)
