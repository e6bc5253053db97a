"""The grid points that could come next, and the variance that each is expected to explain."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.designs import nodes
from tmsk_dist.designs.design import Design, Point, coarser
from tmsk_dist.designs.tree import sum_over_pairs
from tmsk_dist.emulators.markov.basis import Basis
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.inputs.joint import density

DEEPEST_LEVEL = 20
HIGHEST_ORDER = 8  # inputs off centre at once: a stencil has up to 3 to this power entries
PRIOR_POINTS = 4.0  # the weight of the prior variance of a kind of point, in observed surpluses


class Frontier(NamedTuple):
    grid: Design  # the present grid, then the candidates
    variance: Floats  # of each point's surplus, before any run at it
    mass: Floats  # the mean square of its basis function over the box


def frontier(surface: MarkovSurface, count: int) -> Frontier:
    """About `count` candidates whose ancestors are all in the grid, and every missing point of level 2."""
    design, n = surface.data.design, surface.data.grid_size
    prior = surface.basis.variances
    energy = (surface.grid_surpluses() ** 2 + 0.2 * prior) * _mass(design)  # each term's mean square over the box
    candidates = _candidates(design, energy, count)
    grid = design.with_points(candidates)
    variance = Basis(grid, surface.kernel).variances * _variance_ratios(surface, grid)
    parents = [coarser(point) for point in candidates]
    parent_rows = design.find(list(chain.from_iterable(parents)))
    owner = np.repeat(np.arange(len(parents)), list(map(len, parents)))
    # Large surpluses come together, beyond what the inputs' relevance and the point's kind say.
    excess = (surface.grid_surpluses() ** 2 + surface.system.leaf_variance) / variance[:n]
    local = np.where((design.parent > 0) | (design.last_node > 3), np.clip(excess, 0.0, 30.0), 1.0)
    parent_counts = np.maximum(np.bincount(owner, minlength=len(parents)), 1)
    variance[n:] *= 0.3 + 0.7 * np.bincount(owner, local[parent_rows], len(parents)) / parent_counts
    envelope = surface.kernel.warp(np.resize([0.25, 0.75], (1, len(design.space)))).log_envelope[0]
    return Frontier(grid, variance, _mass(grid) * np.exp(2 * envelope))


def _mass(design: Design) -> Floats:
    node = design.last_node[1:]
    inner, outer = nodes.neighbours(node)
    a, c, b = (abs(nodes.position(k, design.placement) - 0.5) for k in (inner, node, np.maximum(outer, 1)))
    factor = (c - a) / 3 + np.where(outer > 0, (b - c) / 3, 0.5 - c)
    if design.space.distributions:
        factor *= density(design.space, nodes.position(node, design.placement), design.last_input[1:])
    return np.exp(sum_over_pairs(design.parent, np.arange(len(design)), np.log(np.r_[1.0, factor])))


def _variance_ratios(surface: MarkovSurface, grid: Design) -> Floats:
    """For each kind of point (by order and level), its observed surpluses' variance over the kernel's.

    The kernel ties all kinds together, but real surfaces may have no interactions, or no fine detail.
    """
    data, rows = surface.data, np.arange(len(grid))
    order = sum_over_pairs(grid.parent, rows, np.ones(len(grid))).astype(int)
    finer = sum_over_pairs(grid.parent, rows, nodes.level(grid.last_node).astype(float) - 2).astype(int)
    n, stencils, prior = data.grid_size, surface.system.stencils, surface.basis.variances
    surplus, error = stencils @ (data.y[:n] - surface.offset), stencils.power(2) @ data.noise[:n]
    weight = np.where(np.isnan(surplus), 0.0, (prior / (prior + error)) ** 2)
    ratio = np.nan_to_num((surplus**2 - error) / prior)
    table = np.ones((order.max() + 1, finer.max() + 1))
    for k, level in np.ndindex(table.shape):
        is_kind = (order[:n] == k) & (finer[:n] == level)
        if k > 1 or level > 0:  # a kind not yet seen is taken to go on from the one before it
            guess = table[k, level - 1] if level else table[k - 1, 0]
            shrunk = (weight[is_kind] @ ratio[is_kind] + PRIOR_POINTS * guess) / (weight[is_kind].sum() + PRIOR_POINTS)
            table[k, level] = np.clip(shrunk, 0.01 * guess, 100.0)
    return table[order, finer]


def _candidates(design: Design, energy: Floats, count: int) -> list[Point]:
    space, d = design.space, len(design.space)
    on_axis = np.flatnonzero(np.isin(design.last_node, (2, 3)) & (design.parent == 0))
    sides = on_axis[np.argsort(-energy[on_axis], kind="stable")]
    pairs = list(zip(design.last_input[sides].tolist(), design.last_node[sides].tolist(), strict=True))
    # Beyond this level a discrete input's nodes only repeat values.
    deepest = np.where(space.is_discrete, np.ceil(np.log2(space.levels + 1)) + 1, DEEPEST_LEVEL).tolist()
    proposed: dict[Point, None] = {
        ((int(j), node),): None for j in np.random.default_rng(0).permutation(d) for node in (2, 3)
    }
    ranked = 1 + np.argsort(-energy[1:], kind="stable")[:count]
    for rank, point in enumerate(design.listed(ranked)):
        for k, (j, node) in enumerate(point):
            if node.bit_length() < deepest[j]:
                proposed |= {(*point[:k], (j, child), *point[k + 1 :]): None for child in (2 * node, 2 * node + 1)}
        if len(point) < HIGHEST_ORDER:  # strong points meet many inputs, and weak ones few
            off_centre = {j for j, _ in point}
            partners = int(count / (2 * np.sqrt(len(ranked) * (rank + 1)))) + int(count**0.5 / (rank + 1) ** 0.5) + 1
            proposed |= {tuple(sorted((*point, pair))): None for pair in pairs[:partners] if pair[0] not in off_centre}
    listed = list(proposed)
    new = [point for point, row in zip(listed, design.find(listed).tolist(), strict=True) if row < 0]
    parents = [coarser(point) for point in new]
    lacking = design.find(list(chain.from_iterable(parents))) < 0
    orphaned = np.bincount(np.repeat(np.arange(len(new)), list(map(len, parents))), lacking, len(new))
    return [point for point, lacks in zip(new, orphaned, strict=True) if not lacks]
