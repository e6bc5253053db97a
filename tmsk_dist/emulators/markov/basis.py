"""The hierarchical basis of a kernel on a design.

A point's *surplus* is its value less what its neighbours predict. Surpluses are independent, so with their
stencils as the rows of H and their variances as the diagonal D,

    K^-1 = H' D^-1 H        and        K^-1 k(x) = H' phi(x).
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from tmsk_dist.checks import Floats, Ints, require_memory
from tmsk_dist.designs import nodes, tree
from tmsk_dist.designs.design import Design
from tmsk_dist.emulators.markov.covariance import Warped
from tmsk_dist.emulators.markov.kernels import Kernel
from tmsk_dist.emulators.markov.loops import stencils, walk
from tmsk_dist.emulators.markov.loops.hats import Hats
from tmsk_dist.emulators.markov.loops.ramps import Ramps, find_ramps
from tmsk_dist.emulators.markov.loops.sweep import NO_PROJECTION, Projection, Route, Sweep, route
from tmsk_dist.errors import NumericalError

LOG_RANGE = 660.0  # variances and their reciprocals, summed over many points, must fit in a double
# A sweep is quicker than a walk for this many points at once, and up to this many basis functions for each nonzero.
FEWEST_SWEPT, MOST_SWEPT_RATIO = 8, 20
STENCIL_BYTES, POINT_BYTES = 32, 250  # the peak of a fit, for each entry of H and for each point


class Basis:
    def __init__(self, design: Design, kernel: Kernel) -> None:
        self.design, self.kernel = design, kernel
        # Every (input, node) pair of the design also stands alone as an axis point, so tables have a row for each.
        on_axis = np.flatnonzero(design.parent == 0)
        row = np.zeros(len(design), np.int32)
        row[on_axis] = np.arange(len(on_axis))
        self.axis_row = row[design.axis_point]
        inputs, node = design.last_input[on_axis], design.last_node[on_axis]
        inner, outer = nodes.neighbours(node)
        (a, log_a), (c, log_c), (b, log_b) = (self._at(inputs, k) for k in (inner, node, np.maximum(outer, 1)))
        b[outer == 0] = np.inf
        if not ((a < c) & (c < b)).all():
            j = inputs[np.argmin((a < c) & (c < b))]
            raise NumericalError(
                f"p / q must be strictly increasing, but for input {design.space.names[j]!r} it does not rise "
                "between two nodes of the design; use a kernel that is less flat."
            )
        to_outer = (c - a) / (b - a)
        to_inner = np.divide(b - c, b - a, out=np.ones(len(c)), where=outer > 0)
        inputs, node, inner, outer = np.array([inputs, node, inner, outer], np.int64)
        weights = to_inner * np.exp(log_c - log_a), to_outer * np.exp(log_c - log_b)
        self._rules = stencils.Rules(inputs, node, inner, outer, *weights)
        shapes = np.column_stack([a, c, 1 / (c - a), 1 / (b - c), np.exp(-log_c)])
        self.hats = Hats(inputs, np.sign(nodes.position(node, design.placement) - 0.5), shapes)
        log_variance = tree.sum_over_pairs(design.parent, self.axis_row, np.log((c - a) * to_inner) + 2 * log_c)
        log_variance += kernel.log_centre_variance(len(design.space))
        if (worst := log_variance[np.argmax(abs(log_variance))]) ** 2 > LOG_RANGE**2:
            raise NumericalError(
                f"With {len(design.space):,} inputs, {kernel!r} has variances near 1e{worst / np.log(10):.0f}, "
                "beyond floating point; use AnchoredBrownian or Laplace, or a variance nearer 1."
            )
        self.variances: Floats = np.exp(log_variance)

    def stencils(self, rows: Ints) -> sparse.csr_array:
        """The chosen rows of H."""
        design, rows = self.design, rows.astype(np.int64)
        start = stencils.row_starts(design.parent, self.axis_row, self._rules.outer, rows)
        needed = STENCIL_BYTES * float(start[-1]) + POINT_BYTES * len(rows)
        require_memory(needed, f"A fit on {len(rows):,} grid points", "use fewer points, with more replications")
        parts = stencils.build(design.children, design.parent, self.axis_row, self._rules, rows, start)
        return _csr(*parts, start, len(design))

    @cached_property
    def most_nonzeros(self) -> int:
        """phi(x) has at most one nonzero for each lattice."""
        return walk.most_visits(self._links)

    def features(self, points: Warped) -> sparse.csr_array:
        """phi(x) for each point, as rows."""
        envelope = np.exp(points.log_envelope)
        parts = walk.features(self._links, self.hats.shape, points.clock, envelope, self.most_nonzeros)
        return _csr(*parts, len(self.design))

    def combine(self, points: Warped, surpluses: Floats) -> Floats:
        """phi(x)' surpluses, by a walk that does not keep phi."""
        return walk.combine(self._links, self.hats.shape, points.clock, np.exp(points.log_envelope), surpluses)

    def sweeps(self, count: int) -> bool:
        """Whether a sweep is the quicker way for this many points."""
        return count >= FEWEST_SWEPT and len(self.design) <= MOST_SWEPT_RATIO * self.most_nonzeros

    @property
    def is_mostly_ramps(self) -> bool:
        return len(self.route[1].point) > 0.9 * len(self.design)

    def sweep(self, linear: Floats, squared: Floats, projection: Projection = NO_PROJECTION) -> Sweep:
        return Sweep(*self.route, linear, squared, projection)

    @cached_property
    def route(self) -> tuple[Route, Ramps]:
        ramps = find_ramps(self.design, self.axis_row, self.hats.shape)
        return route(self.design, self.axis_row, self.hats.shape, ramps), ramps

    @cached_property
    def _links(self) -> walk.Links:
        return walk.links(self.design, self.axis_row)

    def _at(self, inputs: Ints, node: Ints) -> tuple[Floats, Floats]:
        position = nodes.position(node, self.design.placement)
        clock, log_envelope = self.kernel.clock_and_envelope(position, inputs)
        return clock * np.sign(position - 0.5), np.zeros(len(node)) if log_envelope is None else log_envelope


def _csr(values: Floats, columns: Ints, start: Ints, width: int) -> sparse.csr_array:
    if len(values) < 2**31:  # otherwise SciPy would widen the columns too
        start = start.astype(np.int32)
    return sparse.csr_array((values, columns, start), shape=(len(start) - 1, width))
