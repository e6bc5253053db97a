"""Where the next runs go: to what decides the event, and a few to where another way into it might lie."""

from functools import partial

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from tmsk_dist.analysis.prior import Prior
from tmsk_dist.analysis.reliability.limit_state import LimitState
from tmsk_dist.analysis.reliability.sampling import subset_simulation
from tmsk_dist.checks import Floats
from tmsk_dist.designs.sampling import hypercube

FIRST_REACH = 4.0  # standard deviations of any one input: a simulator may not be meant for more, unless the event is
OPTIMISM = 2.5  # standard errors of the emulator, within which a point may be in the event
POOL, PARTICLES = 600, 4000
MOST_WEIGHED = 150  # picks of a round; any others are plain draws
SCOUTING = 0.2  # of each round


def first_points(prior: Prior, count: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube that is wider than the prior, by a few standard deviations in all."""
    spread = 1 + 2 / len(prior) ** 0.5
    edge = special.ndtr(-FIRST_REACH / spread)
    z = spread * special.ndtri(edge + (1 - 2 * edge) * hypercube(count, len(prior), rng))
    z[:, prior.is_flat] /= spread**0.5  # they would pile on the bounds
    if prior.space.constraints is not None:
        is_broken = ~np.isfinite(prior.features_and_weights(z[:, : prior.direct])[1])
        z[is_broken] = prior.draw(count, rng)[is_broken]
    return z


def next_points(state: LimitState, seen: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`seen` are the runs so far, and all are the prior's variables."""
    z = subset_simulation(state, partial(state.widened, score=OPTIMISM), PARTICLES, rng).z
    pool, d = rng.permutation(np.unique(z, axis=0))[:POOL], len(state.prior)
    scouts = _scouts(state, z[:, :d], seen, int(SCOUTING * count + rng.random()), rng)
    chosen = pool[_most_telling(state, pool, min(count - len(scouts), MOST_WEIGHED, len(pool)))]
    while (short := count - len(scouts) - len(chosen)) > 0:
        more = subset_simulation(state, partial(state.widened, score=OPTIMISM), PARTICLES, rng).z
        chosen = np.vstack([chosen, rng.permutation(np.unique(more, axis=0))[:short]])
    return np.vstack([chosen[:, :d], scouts])


def _most_telling(state: LimitState, pool: Floats, count: int) -> list[int]:
    """One by one, the run that removes most variance where an error would change the event's outcome."""
    (margin, doubts), unit = state.doubts(pool), state.unit(pool)
    surfaces = [(doubts[term], one.surface) for term, one in state.terms.items() if one.surface is not None]
    covariances = [surface.covariance(unit, unit) for _, surface in surfaces]
    first = [np.maximum(covariance.diagonal(), 0.0) + 1e-300 for covariance in covariances]
    noises = [state.terms[term].noise_at(unit) for term in state.terms if state.terms[term].surface is not None]
    chosen: list[int] = []
    for _ in range(count):
        gain, totals = np.zeros(len(pool)), []
        for (doubt, _), covariance, before, noise in zip(surfaces, covariances, first, noises, strict=True):
            variance = np.maximum(covariance.diagonal(), 0.0) + 1e-9 * before
            left = np.minimum(doubt, 1e100) ** 2 * (variance / before)
            # Like the chance of the wrong outcome, with heavy tails for an emulator that is too sure of itself.
            weight = (left / (left + np.minimum(abs(margin), 1e100) ** 2 + 1e-300)) ** 2
            totals.append(variance + noise + 1e-6 * before)
            gain += np.minimum((weight / variance) @ covariance**2 / totals[-1], len(pool))
        gain[chosen] = -1.0
        chosen.append(best := int(np.argmax(gain)))
        for covariance, total in zip(covariances, totals, strict=True):
            covariance -= np.outer(covariance[best], covariance[best] / total[best])
    return chosen


def _scouts(state: LimitState, z: Floats, seen: Floats, count: int, rng: np.random.Generator) -> Floats:
    """As unlikely as the event's own points, in the directions that are farthest from all runs (maximin)."""
    directions = rng.standard_normal((max(POOL, count), z.shape[1]))
    radii = rng.choice(np.linalg.norm(z, axis=1), len(directions))
    pool = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    weight = state.log_weight(np.pad(pool, [(0, 0), (0, state.size - z.shape[1])]))
    pool = pool[np.isfinite(weight) & (weight >= np.median(weight) - 1)]
    gaps, chosen = cdist(pool, seen).min(axis=1), []
    for _ in range(min(count, len(pool))):
        chosen.append(best := int(np.argmax(gaps / np.linalg.norm(pool, axis=1))))
        gaps = np.minimum(gaps, np.linalg.norm(pool - pool[best], axis=1))
    return pool[chosen]
