"""Shares runs among grid points, replications and scattered points, by the expected fall in error.

r runs at a place whose value has posterior variance v, noise s and a mean squared covariance c with the rest of
the box lower the mean squared error by c / (v + s / r). Every place is given runs until one more would bring the
same fall everywhere.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.fitting.noise import by_radius
from tmsk_dist.fitting.outputs import Fit, grid_radii, radii
from tmsk_dist.grid.design import Design, Point
from tmsk_dist.grid.sampling import hypercube
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.kriging.tensor_markov.markov_surface import MarkovSurface
from tmsk_dist.planning.frontier import Frontier, frontier
from tmsk_dist.planning.greedy import greedy_design

REFERENCE_POINTS = 200
PROBES = 40  # scattered points that stand for all
MOST_TRIED = 250  # new grid points that a dense model weighs one by one
TRIAL_RUNS = 150
MOST_SPLIT_RUNS, MOST_SPLIT_INPUTS = 1500, 2000  # beyond these a trial says too little, or costs too much
MOST_CANDIDATES = 200_000


class Prospects(NamedTuple):
    reach: Floats  # c
    variance: Floats  # v
    noise: Floats  # s


class Allocation(NamedTuple):
    more_runs: Ints  # at each present grid point
    new_points: list[Point]
    new_runs: Ints
    scattered_runs: int


def allocate(
    experiment: Experiment,
    fit: Fit,
    far_noise: float,
    runs: int,
    most_scattered: int,
    each: int | None,
    rng: np.random.Generator,
) -> Allocation:
    """With `each`, a run stands for a new point with that many replications, and nothing else is replicated."""
    surface, d, n = fit.surface, len(experiment.space), len(experiment.grid)
    reference = hypercube(REFERENCE_POINTS if d < 2000 else 50, d, rng)
    noise = fit.of_one_run / (each or 1)
    far_noise /= each or 1
    markov = next((s for s in (surface, *fit.rivals) if isinstance(s, MarkovSurface)), None)
    dense = not isinstance(surface, MarkovSurface) and (most_scattered > 0 or markov is None)
    grid_noise = noise[experiment.grid_points]
    if markov is None:
        grid = experiment.grid
        prospects = _by_covariance(surface, grid.unit_points(np.arange(n)), reference, grid_noise)
    else:
        edge = frontier(markov, MOST_TRIED if dense else min(3 * runs + 200, MOST_CANDIDATES))
        grid = edge.grid
        grid_noise = np.r_[grid_noise, by_radius(grid_radii(grid)[n:], radii(experiment), noise)]
        prospects = _by_surplus(markov, edge, grid_noise)
        rows = np.zeros(1, int)  # the centre's error enters every surplus, which only the covariance shows
        if dense:
            promise = (prospects.reach / (prospects.variance + prospects.noise + 1e-300))[n:]
            present = np.arange(surface.data.grid_size if grid_noise.any() and each is None else 1)
            rows = np.r_[present, n + np.argsort(-promise, kind="stable")[:MOST_TRIED]]
            prospects.reach[:] = 0.0
        exact = _by_covariance(surface if dense else markov, grid.unit_points(rows), reference, grid_noise[rows])
        prospects.reach[rows], prospects.variance[rows] = exact.reach, exact.variance
    # Points whose runs failed are not tried again, and nor is their neighbourhood refined any faster.
    tried = experiment.planned[experiment.grid_points] > 0
    prospects.reach[:n][
        tried & ((each is not None) | (grid_noise[:n] == 0) | ~fit.observed[experiment.grid_points])
    ] = 0.0

    once = each is not None
    if (isinstance(surface, MarkovSurface) and runs > MOST_SPLIT_RUNS) or d > MOST_SPLIT_INPUTS or not most_scattered:
        probes = _by_covariance(surface, hypercube(PROBES, d, rng), reference, np.full(PROBES, far_noise))
        first_gain = float(np.mean(probes.reach / (probes.variance + far_noise + 1e-300)))
        so_far = max(int(experiment.planned[experiment.scattered_points].sum()) // (each or 1), 1)
        shares, scattered = _level(prospects, first_gain, so_far, most_scattered, runs, once)
    else:
        on_grid = max(_grid_runs(surface, grid, prospects, far_noise, runs, rng, not once), runs - most_scattered)
        shares = _level(prospects, 0.0, 1, 0, on_grid, once)[0]
        scattered = min(most_scattered, runs - int(shares.sum()))
    new = n + np.flatnonzero(shares[n:])
    return Allocation(shares[:n], grid.listed(new), shares[new], scattered)


def _grid_runs(
    surface: Surface,
    grid: Design,
    prospects: Prospects,
    far_noise: float,
    runs: int,
    rng: np.random.Generator,
    repeat: bool,
) -> int:
    """The grid's share, from a trial in which each run knows of those before it: they overlap in what they tell."""
    promise = prospects.reach / (prospects.variance + prospects.noise + 1e-300)
    rows = np.argsort(-promise, kind="stable")[: min(MOST_TRIED, np.count_nonzero(promise))]
    trial = min(runs, TRIAL_RUNS)
    pool = np.vstack([grid.unit_points(rows), hypercube(2 * trial + 100, len(grid.space), rng)])
    noise = np.r_[prospects.noise[rows], np.full(len(pool) - len(rows), far_noise)]
    on_grid = greedy_design(surface, pool, noise, trial, rng, repeat) < len(rows)
    return int(on_grid.sum() + (runs - trial) * on_grid[trial // 2 :].mean()) if trial else 0


def _by_covariance(surface: Surface, unit: Floats, reference: Floats, noise: Floats) -> Prospects:
    blocks = np.array_split(unit, 1 + unit.size // 2**22)
    reach = np.concatenate([(surface.covariance(block, reference) ** 2).mean(axis=1) for block in blocks])
    return Prospects(reach, surface.predict(unit)[1], noise)


def _by_surplus(surface: MarkovSurface, edge: Frontier, noise: Floats) -> Prospects:
    """Surpluses are nearly independent, so each point can be judged alone, at any size of grid."""
    data, variance = surface.data, edge.variance.copy()
    seen = np.flatnonzero(data.observed[: data.grid_size])
    variance[seen] *= data.noise[seen] / (variance[seen] + data.noise[seen])
    return Prospects(edge.mass * variance**2, variance, noise)


def _level(
    prospects: Prospects, first_gain: float, so_far: int, most_scattered: int, runs: int, once: bool
) -> tuple[Ints, int]:
    """Scattered runs bring `first_gain` now, and less as they add up: error falls about as 1 / runs."""
    reach, variance, noise = prospects
    first = reach / (variance + noise + 1e-300)

    def at(gain: float) -> tuple[Ints, int]:
        more = (np.sqrt(reach * noise / gain) - noise) / np.maximum(variance, 1e-300)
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
