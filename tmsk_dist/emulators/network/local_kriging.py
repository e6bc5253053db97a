"""Simple kriging from each point's nearest neighbours, as in Vecchia's approximation. Its cost is linear."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.gp.loops import SAME_PLACE
from tmsk_dist.emulators.gp.stationary import mixture

NEIGHBOURS = 24
SEARCH_SLACK = 0.5  # a neighbour may be this share too far, which makes the search several times quicker
TIE_BREAK = 1e-3  # of the coordinates' spread: a point's place then orders the sites that share their coordinates
JITTER = 1e-10
UNRELATED = 1e100  # a distance at which nothing is correlated


class Sites(NamedTuple):
    coordinates: Floats
    place: Floats

    def rows(self, rows: Ints) -> "Sites":
        return Sites(self.coordinates[rows], self.place[rows])


class Process(NamedTuple):
    """Of variance 1: a Matérn 3/2 part with this `share` of it, and a white part."""

    length: float
    share: float

    def between(self, a: Sites, b: Sites) -> Floats:
        shares = np.array([0.0, self.share, 1 - self.share])
        return mixture(a.coordinates / self.length, b.coordinates / self.length, a.place, b.place, shares)


class Neighbourhoods(NamedTuple):
    rows: Ints  # (points, neighbours)
    apart: Floats  # (points, neighbours, neighbours): distances
    away: Floats  # (points, neighbours): from the point itself
    is_same: Mask

    def of(self, points: slice) -> "Neighbourhoods":
        return Neighbourhoods(self.rows[points], self.apart[points], self.away[points], self.is_same[points])

    def without(self, hidden: Mask) -> "Neighbourhoods":
        apart = np.where(hidden[:, :, None] | hidden[:, None], UNRELATED, self.apart)
        return Neighbourhoods(self.rows, apart, np.where(hidden, UNRELATED, self.away), self.is_same & ~hidden)


class LocalKriging:
    def __init__(self, sites: Sites, is_exact: bool = False) -> None:
        """Where the search for neighbours `is_exact`, any other program finds the same ones."""
        self.sites, self.is_exact = sites, is_exact
        self.tie_break = TIE_BREAK * (float(sites.coordinates.std()) or 1.0)
        self._by_place = np.argsort(sites.place)
        self._places = sites.place[self._by_place]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.searched(self.sites))

    def searched(self, points: Sites) -> Floats:
        """The coordinates that the search goes by."""
        return (
            np.column_stack([points.coordinates, self.tie_break * points.place])
            if self.is_exact
            else points.coordinates
        )

    def around(self, points: Sites, leave_out: bool = False, only_same: bool = False) -> Neighbourhoods:
        """With `leave_out`, the points are sites themselves, and are not their own neighbours.

        A white process needs `only_same`: the site at the point itself, if there is one.
        """
        count = min(NEIGHBOURS + leave_out, len(self._places))
        rows = np.zeros((len(points.place), 1), int)
        if not only_same:
            rows = self._tree.query(self.searched(points), count, SEARCH_SLACK * (not self.is_exact))[1].reshape(
                -1, count
            )
        # Many sites may share their coordinates, as on a grid's idle axes. The point's own must be among those found.
        nearest = np.searchsorted(self._places, points.place - SAME_PLACE)
        same = self._by_place[np.minimum(nearest, len(self._places) - 1)]
        is_missed = (abs(self.sites.place[same] - points.place) <= SAME_PLACE) & (rows != same[:, None]).all(axis=1)
        rows[is_missed, -1] = same[is_missed]
        if leave_out:
            rows = np.take_along_axis(rows, np.argsort(rows == same[:, None], axis=1, kind="stable")[:, :-1], axis=1)
        offsets = self.sites.coordinates[rows] - points.coordinates[:, None]
        squares = np.einsum("pnk,pnk->pn", offsets, offsets)
        apart = squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.transpose(0, 2, 1)
        is_same = abs(self.sites.place[rows] - points.place[:, None]) <= SAME_PLACE
        return Neighbourhoods(rows, np.sqrt(np.maximum(apart, 0.0)), np.sqrt(squares), is_same)

    @staticmethod
    def weights(near: Neighbourhoods, process: Process, noise: Floats) -> tuple[Floats, Floats]:
        """On each point's neighbours, and the variance that they leave. `noise` is each site's."""
        system = process.share * _matern(near.apart / process.length)
        diagonal = np.arange(near.rows.shape[1])
        system[:, diagonal, diagonal] = 1 + JITTER + noise[near.rows]
        prior = process.share * _matern(near.away / process.length) + (1 - process.share) * near.is_same
        weights: Any = np.linalg.solve(system, prior[..., None])[..., 0]
        return weights, np.maximum(1 - np.einsum("pn,pn->p", weights, prior), 0.0)

    def covariance(self, a: Sites, b: Sites, process: Process, noise: Floats) -> Floats:
        """Of the errors of two sets of predictions. It is exact for them, and so positive semidefinite."""
        (left_rows, left), (right_rows, right) = (self._predictor(points, process, noise) for points in (a, b))
        on_left, on_right = self.sites.rows(left_rows), self.sites.rows(right_rows)
        out = process.between(a, b) - (right @ process.between(on_right, a)).T - left @ process.between(on_left, b)
        for block in np.array_split(np.arange(len(left_rows)), 1 + len(left_rows) * len(right_rows) // 2**21):
            shared = process.between(on_left.rows(block), on_right)
            shared += (left_rows[block, None] == right_rows) * (noise[right_rows] + JITTER)
            out += left[:, block] @ (right @ shared.T).T
        return out

    def _predictor(self, points: Sites, process: Process, noise: Floats) -> tuple[Ints, sparse.csc_array]:
        near = self.around(points, only_same=not process.share)
        rows, columns = np.unique(near.rows, return_inverse=True)
        owners = np.repeat(np.arange(len(near.rows)), near.rows.shape[1])
        weights = self.weights(near, process, noise)[0].ravel()
        return rows, sparse.csc_array((weights, (owners, columns.ravel())), shape=(len(near.rows), len(rows)))


def _matern(distance: Floats) -> Floats:
    distance = 3**0.5 * distance
    return (1 + distance) * np.exp(-distance)
