"""Shares runs among grid points, replications and scattered points, by the expected fall in error.

r runs at a place whose value has posterior variance v, noise s and a mean squared covariance c with the rest of
the box lower the mean squared error by c / (v + s / r). Every place is given runs until one more would bring the
same fall everywhere.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.design import Point
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.emulators.fitting.noise import by_radius
from tmsk_dist.emulators.fitting.preparation import grid_radii, radii
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.observations.batch import Batch
from tmsk_dist.strategies.accuracy.frontier import Frontier, frontier
from tmsk_dist.strategies.repeats import unusable

REFERENCE_POINTS, REFERENCE_VALUES = 200, 1e6  # quadrature points for the box, and their most coordinates
PROBES = 40  # random points that estimate the gain of a scattered run
CANDIDATES_PER_RUN, CANDIDATES = 3, (200, 200_000)  # new grid points that are weighed


class Prospects(NamedTuple):
    squared_covariance: Floats  # c
    variance: Floats  # v
    noise: Floats  # s


class Allocation(NamedTuple):
    more_runs: Ints  # at each present grid point
    new_points: list[Point]
    new_runs: Ints
    scattered_runs: int


def allocate(
    batch: Batch,
    surface: MarkovSurface,
    of_one_run: Floats,
    success: Success | None,
    runs: int,
    most_scattered: int,
    each: int | None,
    rng: np.random.Generator,
) -> Allocation:
    """With `each`, a run stands for a new point with that many replications, and nothing else is replicated."""
    d, n, noise = len(batch.space), len(batch.grid), of_one_run / (each or 1)
    reference = spread_points(surface.space, min(REFERENCE_POINTS, max(PROBES, int(REFERENCE_VALUES / d))), rng)
    candidates = frontier(surface, min(CANDIDATES_PER_RUN * runs + CANDIDATES[0], CANDIDATES[1]))
    grid = candidates.grid
    grid_noise = np.r_[noise[batch.grid_points], by_radius(grid_radii(grid)[n:], radii(batch), noise)]
    prospects = _by_surplus(surface, candidates, grid_noise)
    # The centre's error enters every surplus, which only the covariance shows.
    centre = _by_covariance(surface, grid.unit_points(np.zeros(1, int)), reference, grid_noise[:1])
    prospects.squared_covariance[0], prospects.variance[0] = centre.squared_covariance[0], centre.variance[0]
    # Points whose runs failed are not tried again.
    is_done = (each is not None) | (grid_noise[:n] == 0) | ~surface.data.observed[:n]
    prospects.squared_covariance[:n][(batch.planned[batch.grid_points] > 0) & is_done] = 0.0
    prospects.squared_covariance[unusable(grid)] = 0.0
    if success is not None and success.surface is not None:
        for rows in np.array_split(np.arange(len(grid)), 1 + len(grid) * d // 2**22):
            prospects.squared_covariance[rows] *= success(grid.unit_points(rows)) >= success.safe

    far = batch.scattered_points if len(batch.scattered) else batch.grid_points
    probe_points = spread_points(surface.space, PROBES, rng)
    probes = _by_covariance(surface, probe_points, reference, np.full(PROBES, noise[far].mean()))
    first_gain = float(np.mean(probes.squared_covariance / (probes.variance + probes.noise + 1e-300)))
    so_far = max(int(batch.planned[batch.scattered_points].sum()) // (each or 1), 1)
    shares, scattered = _equalise_gains(prospects, first_gain, so_far, most_scattered, runs, each is not None)
    new = n + np.flatnonzero(shares[n:])
    return Allocation(shares[:n], grid.listed(new), shares[new], scattered)


def _by_covariance(surface: Surface, unit: Floats, reference: Floats, noise: Floats) -> Prospects:
    blocks = np.array_split(unit, 1 + unit.size // 2**22)
    squared_covariance = np.concatenate([(surface.covariance(block, reference) ** 2).mean(axis=1) for block in blocks])
    return Prospects(squared_covariance, surface.predict(unit)[1], noise)


def _by_surplus(surface: MarkovSurface, candidates: Frontier, noise: Floats) -> Prospects:
    """Surpluses are nearly independent, so each point can be judged alone, at any size of grid."""
    data, variance = surface.data, candidates.variance.copy()
    seen = np.flatnonzero(data.observed[: data.grid_size])
    variance[seen] *= data.noise[seen] / (variance[seen] + data.noise[seen])
    return Prospects(candidates.mass * variance**2, variance, noise)


def _equalise_gains(
    prospects: Prospects, first_gain: float, so_far: int, most_scattered: int, runs: int, once: bool
) -> tuple[Ints, int]:
    """Scattered runs bring `first_gain` now, and less as they add up: error falls about as 1 / runs."""
    squared_covariance, variance, noise = prospects
    first = squared_covariance / (variance + noise + 1e-300)

    def at(gain: float) -> tuple[Ints, int]:
        more = (np.sqrt(squared_covariance * noise / gain) - noise) / np.maximum(variance, 1e-300)
        shares = np.where(first > gain, 1 if once else np.clip(np.rint(more), 1, runs), 0).astype(np.int64)
        return shares, int(np.clip(so_far * (np.sqrt(first_gain / gain) - 1), 0, most_scattered))

    high = max(first.max(), first_gain, 1e-280)
    low = high * 1e-24
    for _ in range(50):
        middle = np.sqrt(low) * np.sqrt(high)
        shares, scattered = at(middle)
        low, high = (middle, high) if shares.sum() + scattered > runs else (low, middle)
    (shares, scattered), (fuller, _) = at(high), at(low)
    room, tied = runs - shares.sum() - scattered, fuller - shares  # places that tie share what is left, in order
    shares += np.clip(room - (np.cumsum(tied) - tied), 0, tied)
    return shares, min(most_scattered, runs - int(shares.sum()))
