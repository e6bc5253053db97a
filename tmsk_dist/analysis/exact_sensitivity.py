"""Sobol indices from the product form of a Markov surface on a grid alone.

Each basis function is a product of envelopes e and of a few hats times their envelopes. Less its projection on e, such
a hat is orthogonal to e, and the surface falls into orthogonal parts: one for each set of inputs that the design varies
together. Every integral is then a product of one-dimensional ones, which Gauss's rule gives between the nodes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tmsk_dist.analysis.indices import Estimate, Pairs, Sensitivity, shares
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled
from tmsk_dist.designs import nodes, tree
from tmsk_dist.emulators.markov.loops import stencils
from tmsk_dist.emulators.markov.loops.hats import gradient_in_hats
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.surface import Surface

MOST_NODES = 600  # in one input
MOST_PRODUCTS = 2e9
GAUSS = np.polynomial.legendre.leggauss(8)
PANELS = 8


class Line(NamedTuple):
    """One input's functions at its quadrature points."""

    rows: Ints  # of its hats
    position: Floats
    weight: Floats
    envelope: Floats  # scaled to a mean square of 1
    log_norm: float  # of that scaling
    hats: Floats  # (positions, hats)


def is_exact(surface: Surface) -> bool:
    if not isinstance(surface, MarkovSurface) or len(surface.weights) or not surface.trend.is_additive:
        return False
    design = surface.data.design
    if not design.space.is_uniform:
        return False
    if design.space.is_discrete.any() or np.bincount(surface.basis.hats.input).max(initial=0) > MOST_NODES:
        return False
    return (np.unique(_supports(surface), return_counts=True)[1].astype(float) ** 2).sum() <= MOST_PRODUCTS


class Integrals:
    """The surface's mean, and its mean over all inputs but one."""

    def __init__(self, surface: MarkovSurface) -> None:
        self.surface, design = surface, surface.data.design
        d, hats = len(design.space), len(surface.basis.hats.input)
        self.log_norm, self.envelope_variance, self.envelope_mean = np.empty((3, d))
        self.hat_mean, self.projection, self.centred_mean = np.empty((3, hats))
        self.grams: list[Floats] = []
        self.place = np.empty(hats, np.int64)  # of each hat among those of its input
        for j, (rows, _, weight, envelope, log_norm, heights) in enumerate(self.lines()):
            self.log_norm[j] = log_norm
            mean = self.envelope_mean[j] = weight @ envelope
            self.envelope_variance[j] = weight @ (envelope - mean) ** 2 if np.ptp(envelope) else 0.0
            self.hat_mean[rows] = (weight * envelope) @ heights / mean
            self.projection[rows] = (weight * envelope**2) @ heights
            centred = envelope[:, None] * (heights - self.projection[rows])
            self.centred_mean[rows] = weight @ centred if np.ptp(envelope) else 0.0
            self.grams.append(centred.T @ (weight[:, None] * centred))
            self.place[rows] = np.arange(len(rows))
        self.log_means = float(np.log1p(-self.envelope_variance).sum() / 2)
        totals, gradients = gradient_in_hats(
            design.parent, surface.basis.axis_row, surface.surpluses, self.hat_mean[None]
        )
        self.kernel_mean = float(totals[0] * np.exp(self.log_norm.sum() + self.log_means))
        self._total, self._gradient = totals[0], gradients[0]
        self.slope, self.vee = surface.trend.slope_and_vee(surface.least_squares.coefficients, d)

    @property
    def mean(self) -> float:
        centre = np.full((1, len(self.slope)), 0.5)
        return self.kernel_mean + float(self.surface.trend_at(centre)[0]) + self.vee * len(self.slope) / 4

    def lines(self, inputs: Ints | None = None, position: Floats | None = None) -> Iterator[Line]:
        """At quadrature points; or at the rows of `position`, once the integrals are known."""
        design, kernel, hats = self.surface.data.design, self.surface.kernel, self.surface.basis.hats
        order = np.argsort(hats.input, kind="stable")
        start = np.searchsorted(hats.input[order], np.arange(len(design.space) + 1))
        knots = nodes.position(design.last_node[design.parent == 0], design.placement)
        probe = kernel.clock_and_envelope(np.repeat([[0.01], [0.99]], len(design.space), axis=1), slice(None))[1]
        steepness = np.zeros(len(design.space)) if probe is None else abs(probe).max(axis=0)
        for k, j in enumerate(range(len(design.space)) if inputs is None else inputs):
            rows = order[start[j] : start[j + 1]]
            panels = 2 if probe is None else PANELS + 2 * int(steepness[j])
            at, weight = _gauss(np.r_[np.arange(panels + 1) / panels, knots[rows]])
            at = at if position is None else position[k]
            clock, log_envelope = kernel.clock_and_envelope(at, np.full(len(at), j))
            envelope = np.ones(len(at)) if log_envelope is None else np.exp(log_envelope)
            norm = np.sqrt(weight @ envelope**2) if position is None else np.exp(self.log_norm[j])
            yield Line(rows, at, weight, envelope / norm, float(np.log(norm)), hats.at(clock[:, None], rows))

    def effect(self, j: int, line: Line) -> tuple[Floats, Floats]:
        """An input's main effect about the mean: the kernel's part, and the trend's."""
        mean, scale = self.envelope_mean[j], np.exp(self.log_norm.sum() + self.log_means)
        change = (line.hats - self.hat_mean[line.rows]) @ self._gradient[line.rows]
        relative = line.envelope / mean if self.envelope_variance[j] else np.ones(len(line.envelope))
        offset = line.position - 0.5
        kernel = scale * (relative * change + (relative - 1) * self._total)
        return kernel, self.slope[j] * offset + self.vee * (abs(offset) - 0.25)


def exact_effects(surface: MarkovSurface, inputs: Ints, position: Floats) -> Estimate:
    integrals = Integrals(surface)
    lines = zip(inputs, integrals.lines(inputs, position), strict=True)
    return Estimate.exact(np.array([np.add(*integrals.effect(j, line)) for j, line in lines]))


def exact_sensitivity(surface: MarkovSurface) -> Sensitivity:
    """Without pairs where the kernel has an envelope, which makes every two inputs interact."""
    integrals, design, basis = Integrals(surface), surface.data.design, surface.basis
    n, d = len(design), len(design.space)
    first, from_trend = np.empty((2, d))
    for j, line in enumerate(integrals.lines()):
        kernel, trend = integrals.effect(j, line)
        first[j], from_trend[j] = line.weight @ (kernel + trend) ** 2, line.weight @ (trend * (2 * kernel + trend))

    # A row lists a point with each subset of its pairs put back to the centre; entry 2^k lacks the k-th pair alone.
    ones = np.ones(len(basis.hats.input), np.int32)
    node = design.last_node[design.parent == 0]
    rules = stencils.Rules(basis.hats.input, node, ones, 0 * ones, -integrals.projection, np.zeros(len(ones)))
    start = stencils.row_starts(design.parent, basis.axis_row, rules.outer, np.arange(n))
    value, column = stencils.build(design.children, design.parent, basis.axis_row, rules, np.arange(n), start)
    coefficients = sparse.csr_array((value, column, start), shape=(n, n)).T @ surface.surpluses

    pairs = design.pairs(np.arange(n))
    order = np.diff(pairs.start)
    owner = np.repeat(np.arange(n), order)
    on_axis = tree.find(design.children, tree.Pairs(np.arange(len(owner) + 1), pairs.input, pairs.node))
    hat, without = basis.axis_row[on_axis], column[start[owner] + (1 << np.arange(len(owner)) - pairs.start[owner])]
    _, example, part, sizes = np.unique(_supports(surface), return_index=True, return_inverse=True, return_counts=True)
    widths = np.array([len(gram) for gram in integrals.grams])
    gram_row = np.r_[0, np.cumsum(widths**2)][pairs.input] + widths[pairs.input] * integrals.place[hat]
    image, averaged = _gram_products(
        np.argsort(part, kind="stable"), np.r_[0, np.cumsum(sizes)], pairs.start, gram_row, integrals.place[hat],
        np.concatenate([gram.ravel() for gram in integrals.grams]), integrals.centred_mean[hat], coefficients,
    )  # fmt: skip

    squares, kappa = coefficients * image, integrals.envelope_variance
    with_input = np.bincount(pairs.input, squares[owner], d)
    cross = np.bincount(pairs.input, coefficients[owner] * integrals.centred_mean[hat] * image[without], d)
    total = kappa * (squares.sum() - with_input) + with_input - 2 * integrals.envelope_mean * cross
    total -= np.bincount(pairs.input, averaged, d)
    relative = integrals.centred_mean / integrals.envelope_mean[basis.hats.input]
    rest = gradient_in_hats(design.parent, basis.axis_row, np.r_[0.0, coefficients[1:]], relative[None])[0][0]
    variance = squares[1:].sum() - squares[0] * np.expm1(2 * integrals.log_means)
    variance -= np.exp(2 * integrals.log_means) * rest * (2 * coefficients[0] + rest)
    scale = np.exp(2 * integrals.log_norm.sum())
    variance, total = max(scale * variance + from_trend.sum(), 0.0), np.maximum(scale * total + from_trend, first)

    interactions = None
    if not kappa.any():
        twos = np.flatnonzero(order[example] == 2)
        inputs = np.column_stack([pairs.input[pairs.start[example[twos]] + k] for k in (0, 1)])
        interactions = Pairs(inputs, Estimate.exact(scale * np.bincount(part, squares)[twos]))
    figures = integrals.mean, variance, shares(first, variance), shares(total, variance)
    mean, spread, first_order, total_order = map(Estimate.exact, figures)
    return Sensitivity(mean, spread, first_order, total_order, interactions)


def _supports(surface: MarkovSurface) -> Ints:
    """A label that the points which are off centre in the same inputs share."""
    design = surface.data.design
    return tree.hash_paths(design.parent, design.last_input, np.ones(len(design), np.int32))


def _gauss(edges: Floats) -> tuple[Floats, Floats]:
    edges = np.sort(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + GAUSS[0])).ravel(), (half * GAUSS[1]).ravel()


@compiled
def _gram_products(
    members: Ints, part_start: Ints, pair_start: Ints, gram_row: Ints, place: Ints,
    gram: Floats, mean: Floats, coefficients: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Each part's Gram matrix times its coefficients; and, for each pair, its point's share of the part's mean square
    once that pair's input is averaged out."""
    image, averaged = np.zeros(len(coefficients)), np.zeros(len(place))
    before = np.ones(65)
    for p in range(len(part_start) - 1):
        part = members[part_start[p] : part_start[p + 1]]
        for i in part:
            row, order = pair_start[i], pair_start[i + 1] - pair_start[i]
            for other in part:
                column = pair_start[other]
                for k in range(order):
                    before[k + 1] = before[k] * gram[gram_row[row + k] + place[column + k]]
                image[i] += before[order] * coefficients[other]
                after = coefficients[i] * coefficients[other]
                for k in range(order - 1, -1, -1):
                    averaged[row + k] += before[k] * after * mean[row + k] * mean[column + k]
                    after *= gram[gram_row[row + k] + place[column + k]]
    return image, averaged
