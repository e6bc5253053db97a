"""Runs of 0 and 1, by Gaussian process classification with expectation propagation (Minka, 2001).

Each point's outcomes are replaced by a normal *site* on the probit scale, to which the usual process is fitted. A
regression on the outcomes themselves errs as much near 0 as anywhere, and so cannot tell a small chance from none.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.selection import Chosen, choose_surfaces
from tmsk_dist.emulators.fitting.trials import Problem
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Conditions

MOST_POINTS, MOST_INPUTS = 3000, 50  # with more, the solves take long, and networks do as well
FITS, SWEEPS, DAMPING = 3, 3, 0.7  # of the parameters; of the sites after each; and of a site's change
LEAST_PRECISION = 1e-3  # of a site, over its cavity's: a weaker one says nothing, and would spoil the scaling
GRID = np.linspace(-7.0, 7.0, 281)  # of a cavity's normal scores


def can_classify(points: int, inputs: int, spec: ModelSpecification) -> bool:
    return (
        points <= MOST_POINTS
        and inputs <= MOST_INPUTS
        and not (spec.family or spec.fixes_variance)
        and spec.trend.is_default
    )


def classified(shares: Data, quick: bool) -> Chosen:
    """`shares` are those of the runs that gave 1, with 1 over their count as the noise."""
    rows = np.flatnonzero(shares.observed)
    unit, counts = shares.unit_points(rows), np.rint(1 / shares.noise[rows])
    hits, spec = shares.y[rows] * counts, ModelSpecification(family="warped")
    overall = special.ndtri((hits.sum() + 0.5) / (counts.sum() + 1))
    precision, shift = sites(hits, counts, np.full(len(rows), 2**0.5 * overall), np.ones(len(rows)))

    def data() -> Data:
        y, noise = shares.y.copy(), shares.noise.copy()
        y[rows], noise[rows] = shift / precision, 1 / precision
        return replace(shares, y=y, noise=noise)

    for _ in range(FITS):
        surface = choose_surfaces([Problem(data(), spec, Conditions(quick=True, is_latent=True))])[0].surface
        for sweep in range(SWEEPS):
            mean, variance = (surface.rescaled(1.0, data()) if sweep else surface).predict(unit)
            variance = np.maximum(variance, 1e-12)
            cavity = 1 / np.maximum(1 / variance - precision, 1e-3 / variance)
            new = sites(hits, counts, mean + cavity * (precision * mean - shift), cavity)
            precision, shift = (old + DAMPING * (now - old) for old, now in zip((precision, shift), new, strict=True))
    return choose_surfaces([Problem(data(), spec, Conditions(quick=quick, is_latent=True))])[0]


def sites(hits: Floats, counts: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Their precisions, and those times their means: with each cavity, they give its posterior's first two moments."""
    sign, total = np.where(hits > 0, 1.0, -1.0), np.sqrt(1 + variance)
    score = sign * mean / total
    ratio = np.exp(-(score**2) / 2 - special.log_ndtr(score)) / (2 * np.pi) ** 0.5
    moved, kept = sign * variance * ratio / total, 1 - variance * ratio * (score + ratio) / total**2
    if (several := np.flatnonzero(counts > 1)).size:  # which have no closed form
        offsets = np.sqrt(variance[several, None]) * GRID
        latent, ones = mean[several, None] + offsets, hits[several, None]
        logs = ones * special.log_ndtr(latent) + (counts[several, None] - ones) * special.log_ndtr(-latent)
        weights = special.softmax(logs - GRID**2 / 2, axis=1)
        moved[several] = (weights * offsets).sum(axis=1)
        kept[several] = (weights * (offsets - moved[several, None]) ** 2).sum(axis=1) / variance[several]
    precision = np.maximum(1 / np.maximum(kept, (GRID[1] - GRID[0]) ** 2) - 1, LEAST_PRECISION) / variance
    return precision, precision * (mean + moved) + moved / variance
