"""The chance that a margin is below 0: subset simulation (Au and Beck, 2001), sharpened by importance sampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.analysis.mixture import Mixture
from tmsk_dist.analysis.reliability.limit_state import LimitState
from tmsk_dist.checks import Floats

Margin = Callable[[Floats], Floats]

CHAIN = 8  # states from each seed, so each level is an eighth as likely as the last
LEAST = 1e-16  # a smaller chance counts as 0
ACCEPTANCE = 0.44  # that the steps are tuned to (Papaioannou and others, 2015)
STALLED = 0.9  # of a level: where so many tie, the margin is flat
PARTICLES, BLOCK = 4000, 10_000  # of one subset simulation, and of one importance sample
MOST_VALUES = 4e6  # particles times variables
FEWEST_REPEATS = 4
FEWEST_EFFECTIVE = 150  # draws of an importance sample; with fewer, its weights cannot be trusted
WIDER = 1.3  # than the event's own draws, so that the weights stay bounded


class Sample(NamedTuple):
    chance: float
    error: float  # relative
    z: Floats  # draws given the event; where it has no chance, those that came nearest


def subset_simulation(state: LimitState, margin: Margin, count: int, rng: np.random.Generator) -> Sample:
    z = state.draw(count := max(min(count, int(MOST_VALUES / max(state.size, 1))), 50 * CHAIN), rng)
    value, chance, step, variance = margin(z), 1.0, 0.6, 0.0
    while (level := np.partition(value, count // CHAIN)[count // CHAIN]) >= 0 and chance > LEAST:
        if (share := np.mean(value <= level)) > STALLED:
            level, share = np.nextafter(level, -np.inf), np.mean(value < level)
            if not share or level < 0:
                break
        seeds = np.resize(rng.permutation(np.flatnonzero(value <= level)), count // CHAIN)
        chance, variance = chance * share, variance + (1 - share) / (share * count)
        states, values, weight = [z[seeds]], [value[seeds]], state.log_weight(z[seeds])
        for _ in range(CHAIN):
            new = (1 - step**2) ** 0.5 * states[-1] + step * rng.standard_normal(states[-1].shape)
            found, new_weight = margin(new), state.log_weight(new)
            is_taken = (found <= level) & (new_weight > weight - rng.standard_exponential(len(new)))
            states.append(np.where(is_taken[:, None], new, states[-1]))
            values.append(np.where(is_taken, found, values[-1]))
            weight, step = np.where(is_taken, new_weight, weight), min(step * np.exp(is_taken.mean() - ACCEPTANCE), 1.0)
        z, value = np.vstack(states[1:]), np.concatenate(values[1:])
    if not (hits := int((value < 0).sum())):
        return Sample(0.0, 0.0, z[np.argsort(value, kind="stable")[: count // CHAIN]])
    # The states of a chain are worth about a quarter as many independent ones.
    return Sample(chance * hits / len(value), (4 * variance + 1 / hits - 1 / len(value)) ** 0.5, z[value < 0])


def chance_of(state: LimitState, margin: Margin, precision: float, most: int, rng: np.random.Generator) -> Sample:
    """To this relative error, or until about `most` margins have been taken."""
    found = [subset_simulation(state, margin, PARTICLES, rng)]
    if not found[0].chance or found[0].error <= precision:
        return found[0]
    if (weighted := _importance_sample(state, margin, found[0].z, precision, most, rng)) is not None:
        return weighted
    repeats = max(most / PARTICLES / (1 - np.log(found[0].chance) / np.log(CHAIN)), FEWEST_REPEATS)
    while len(found) < repeats and found[0].error / len(found) ** 0.5 > precision:
        found.append(subset_simulation(state, margin, PARTICLES, rng))
        found[-1] = found[-1]._replace(z=rng.permutation(found[-1].z)[: PARTICLES // CHAIN])
    chances = np.array([one.chance for one in found])
    error = max(chances.std() / chances.mean(), found[0].error) / len(found) ** 0.5
    return Sample(float(chances.mean()), error, np.vstack([one.z for one in found if one.chance]))


def _importance_sample(
    state: LimitState, margin: Margin, z: Floats, precision: float, most: int, rng: np.random.Generator
) -> Sample | None:
    """From a mixture about these draws. Half of it has the prior's own spread, which reaches what they have missed."""
    if len(z) < 10 * state.size:
        return None
    usual, variance = 1.0, 0.0
    if state.is_weighted:
        weights = np.exp(state.log_weight(rng.standard_normal((4 * BLOCK, state.size))))
        if not (usual := weights.mean()) or (variance := weights.var() / usual**2 / len(weights)) > precision**2 * 4:
            return None
    points: list[Floats] = []
    logs = []
    for _ in range(max(most // BLOCK, 2)):
        if len(points) < 2:  # the second block learns from the first, whose weights a chain's chance gaps do not affect
            fitted = Mixture.fitted(rng.permutation(z)[:PARTICLES], rng)
            roots = np.vstack([WIDER * fitted.roots, np.broadcast_to(np.eye(state.size), fitted.roots.shape)])
            proposal = Mixture(np.tile(fitted.weights, 2), np.tile(fitted.means, (2, 1)), roots)
        new = proposal.draw(BLOCK, rng)
        points.append(new := new[margin(new) < 0])
        logs.append(state.log_weight(new) - (new**2).sum(axis=1) / 2 - proposal.log_density(new) if len(new) else [])
        if not np.isfinite(joined := np.concatenate(logs)).any():
            return None
        shares, drawn = special.softmax(joined), len(points) * BLOCK
        if (effective := 1 / (shares @ shares)) < FEWEST_EFFECTIVE:
            return None
        z = np.vstack(points)[np.searchsorted(np.cumsum(shares)[:-1], (np.arange(PARTICLES) + 0.5) / PARTICLES)]
        if len(points) > 1 and 1 / effective - 1 / drawn <= precision**2:
            break
    chance = min(float(np.exp(special.logsumexp(joined))) / drawn / usual, 1.0)
    return Sample(chance, (max(1 / effective - 1 / drawn, 0.0) + variance) ** 0.5, z)
