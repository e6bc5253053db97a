"""A polynomial chaos of a surface. Its indices are exact, so sampling need only find how the surface's differ."""

import heapq
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from tmsk_dist.analysis.replicates import replicates
from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.inputs.joint import unit_of_scores

TERMS, POINTS, DEGREE, MOST_INPUTS = 500, 4096, 8, 30
DECAY = 0.1  # of a term's expected variance, with each further degree
SCORES = np.linspace(-7.0, 7.0, 8001)  # the trapezoidal rule over these is exact to about eight digits


class ControlVariate:
    """Of a number with independent, continuous inputs. `totals` are its rough indices, which choose the terms."""

    def __init__(self, response: Response, totals: Floats, seed: int) -> None:
        self._inputs = np.argsort(-totals, kind="stable")[: min(MOST_INPUTS, np.count_nonzero(totals))]
        self._degrees, self._d = _likeliest_terms(totals[self._inputs]), len(totals)
        nodes = unit_of_scores(response.space, np.tile(SCORES[:, None], len(self._inputs)), self._inputs)
        weights = np.sqrt(np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum())[:, None]
        factors: Any = np.linalg.qr(weights * legendre.legvander(2 * nodes.T - 1, DEGREE), mode="r")
        self._orthonormal = np.linalg.inv(factors * np.sign(factors[:, :1, :1]))
        unit = np.vstack([part for (part,) in replicates(response.space, POINTS, [seed, 9], sets=1)])
        self._coefficients = np.linalg.lstsq(self._terms(self._factors(unit)).T, response.values(unit))[0]
        parts, is_in = self._coefficients[1:] ** 2, self._degrees[1:].T > 0
        self.variance, (self.first_order, self.total) = parts.sum(axis=0), np.zeros((2, self._d, 1))
        self.first_order[self._inputs] = (is_in * (is_in.sum(axis=0) == 1)) @ parts
        self.total[self._inputs] = is_in @ parts

    def values(self, unit: Floats) -> Floats:
        return self._terms(self._factors(unit)).T @ self._coefficients

    def changes(self, unit: Floats, other: Floats) -> Floats:
        here, there, out = self._factors(unit), self._factors(other), np.zeros((len(unit), self._d, 1))
        for slot, j in enumerate(self._inputs):
            moved, rows = here.copy(), self._degrees[:, slot] > 0
            moved[slot] = there[slot] - here[slot]
            out[:, j] = self._terms(moved, rows).T @ self._coefficients[rows]
        return out

    def _factors(self, unit: Floats) -> Floats:
        """Of shape (inputs, degrees, points)."""
        polynomials: Any = legendre.legvander(2 * unit[:, self._inputs].T - 1, DEGREE) @ self._orthonormal
        return polynomials.transpose(0, 2, 1).copy()

    def _terms(self, factors: Floats, rows: Mask | slice = slice(None)) -> Floats:
        degrees = self._degrees[rows]
        terms = np.ones((len(degrees), factors.shape[-1]))
        for of_terms, of_input in zip(degrees.T, factors, strict=True):
            terms[of_terms > 0] *= of_input[of_terms[of_terms > 0]]
        return terms


def _likeliest_terms(totals: Floats) -> Ints:
    """Each one's degree in each input, the constant first."""
    queue, terms = [(-1.0, (0,) * len(totals))], dict[tuple[int, ...], None]()
    while queue and len(terms) < TERMS:
        size, term = heapq.heappop(queue)
        for j, degree in enumerate(() if term in terms else term):
            if degree < DEGREE:
                factor = DECAY if degree else DECAY * totals[j]
                heapq.heappush(queue, (size * factor, (*term[:j], degree + 1, *term[j + 1 :])))
        terms[term] = None
    return np.array(list(terms))
