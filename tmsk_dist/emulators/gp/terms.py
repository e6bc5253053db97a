"""Kernel terms that add and multiply, with priors on their parameters.

A term's parameters are z-scores: each is standard normal under its prior. `matrix` gives the covariances among some
points, and a function from a loss's gradient in those to its gradient in the parameters (reverse-mode differentiation).
Outputs are scaled to a variance of 1, and inputs lie on the unit cube.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import special

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.emulators import warping
from tmsk_dist.emulators.gp.shapes import KINK, ORDERS
from tmsk_dist.emulators.gp.stationary import stationary

Pullback = Callable[[Floats], Floats]
LARGEST_LOG = 20.0  # of a variance or a squared inverse length, which keeps a search's wild steps finite

# Log inverse lengths, for inputs of variance 1: a level that falls with the number of inputs (Hvarfner, Hellsten and
# Nardi, 2024), and about it each input's own.
LEVEL_CENTRE, LEVEL_SPREAD, LENGTH_SPREAD = -1.25, 1.5, 1.5
# Of a warp's log slope, by Legendre degree. Inputs of one kind bend alike, so they share a part.
OWN_BENDS, SHARED_BENDS = np.array([0.45, 0.35, 0.2, 0.1]), np.array([0.55, 0.4, 0.2, 0.1])
SMOOTHNESS = (1.0, 2.0)  # the centre and spread of the logit of the Gaussian's share
# Many outputs follow one weighted sum of their inputs. Its loadings are 1 plus a z-score, times a lognormal size.
LOADING_CENTRE, LOADING_SPREAD = -2.5, 1.5
FIRST_LOADING = 1.0  # the size's z-score where a search starts: at its centre the gradient is too faint to follow
SHAPE_SPREAD = 1.5  # of a shape's log variance about what its order suggests
RELEVANCE_SPREAD = 3.0  # of an input's log variance among the additive effects
DECAY_SPREAD = 0.7  # of the rate at which a shape's log variance falls with its order
_BENDS = legvander(np.linspace(-1, 1, warping.RISES), len(OWN_BENDS)).T[1:]


class Term(ABC):
    size: int  # of its parameters

    @abstractmethod
    def matrix(self, z: Floats) -> tuple[Floats, Pullback]: ...

    def start(self) -> Floats:
        """A second start for the search of the posterior's mode, beside the prior's."""
        return np.zeros(self.size)

    def is_shared(self) -> Mask:
        """Which parameters belong to no single input."""
        return np.ones(self.size, bool)

    def scores(self, z: Floats) -> dict["Term", Floats]:
        """The terms that it is made of, each with its part of the parameters."""
        return {self: z}

    def at(self, scores: dict["Term", Floats]) -> Any:
        """Its matrix, from the `scores` of any term that has all of its parts."""
        return self.matrix(np.concatenate([scores[part] for part in self.scores(np.zeros(self.size))]))[0]

    def __add__(self, other: "Term") -> "Term":
        return Sum(self, other)

    def __mul__(self, other: "Term") -> "Term":
        return Product(self, other)


class Sum(Term):
    def __init__(self, left: Term, right: Term) -> None:
        self.left, self.right, self.size = left, right, left.size + right.size

    def start(self) -> Floats:
        return np.append(self.left.start(), self.right.start())

    def is_shared(self) -> Mask:
        return np.append(self.left.is_shared(), self.right.is_shared())

    def matrix(self, z: Floats) -> tuple[Floats, Pullback]:
        (a, back_a), (b, back_b) = self.left.matrix(z[: self.left.size]), self.right.matrix(z[self.left.size :])
        return a + b, lambda gradient: np.concatenate([back_a(gradient), back_b(gradient)])

    def scores(self, z: Floats) -> dict[Term, Floats]:
        return self.left.scores(z[: self.left.size]) | self.right.scores(z[self.left.size :])


class Product(Sum):
    def matrix(self, z: Floats) -> tuple[Floats, Pullback]:
        (a, back_a), (b, back_b) = self.left.matrix(z[: self.left.size]), self.right.matrix(z[self.left.size :])
        return a * b, lambda gradient: np.concatenate([back_a(gradient * b), back_b(gradient * a)])


class Variance(Term):
    """A constant, which scales the term that it multiplies. Its logarithm has a normal prior."""

    size = 1

    def __init__(self, centre: float, spread: float) -> None:
        self.centre, self.spread = centre, spread

    def matrix(self, z: Floats) -> tuple[Any, Pullback]:
        value = float(np.exp(min(self.centre + self.spread * z[0], LARGEST_LOG)))
        return value, lambda gradient: np.array([self.spread * value * gradient.sum()])


class Scaled(Product):
    """A term times a variance of its own."""

    def __init__(self, centre: float, spread: float, term: Term) -> None:
        super().__init__(Variance(centre, spread), term)
        self._prior = centre, spread

    def of_term(self, term: Term) -> "Scaled":
        """Another term, with the same prior on its variance."""
        return Scaled(*self._prior, term)


class Fixed(Term):
    """A matrix with no parameter, such as the noise's."""

    size = 0

    def __init__(self, values: Floats) -> None:
        self.values = values

    def matrix(self, z: Floats) -> tuple[Floats, Pullback]:
        return self.values, lambda gradient: np.empty(0)


class Geometry(NamedTuple):
    inverse_lengths: Floats
    rises: Floats  # of each input's warp
    gaussian_share: float
    loadings: Floats  # of the scaled inputs, in one further coordinate


class Stationary(Term):
    """A mixture of a Gaussian and a Matérn 3/2 correlation, on the warped, scaled inputs and a weighted sum of them."""

    def __init__(self, unit: Floats, is_warped: bool = True) -> None:
        self.unit, d, self._degree = np.ascontiguousarray(unit), unit.shape[1], len(_BENDS) * is_warped
        self._ends = np.cumsum([d, 1, d * self._degree, self._degree, d, 1])
        self.size = int(self._ends[-1]) + 1

    def start(self) -> Floats:
        return np.r_[np.zeros(self.size - 2), FIRST_LOADING, 0.0]

    def is_shared(self) -> Mask:
        return np.repeat([False, True, False, True, False, True, True], np.diff(np.r_[0, self._ends, self.size]))

    def geometry(self, z: Floats) -> Geometry:
        lengths, level, bends, shared_bends, loadings, size, smoothness = np.split(z, self._ends)
        logs = LEVEL_CENTRE - np.log(len(lengths)) / 2 + LEVEL_SPREAD * level + LENGTH_SPREAD * lengths
        bends = bends.reshape(len(lengths), self._degree) * OWN_BENDS[: self._degree]
        logits = (bends + shared_bends * SHARED_BENDS[: self._degree]) @ _BENDS[: self._degree]
        share = float(special.expit(SMOOTHNESS[0] + SMOOTHNESS[1] * smoothness[0]))
        loadings = self._size(size) * (1 + loadings)
        return Geometry(np.exp(np.minimum(logs, LARGEST_LOG / 2)), warping.rises(logits), share, loadings)

    def _size(self, z: Floats) -> float:
        return float(np.exp(min(LOADING_CENTRE + LOADING_SPREAD * z[0], LARGEST_LOG / 2)))

    def matrix(self, z: Floats) -> tuple[Floats, Pullback]:
        inverse_lengths, rises, share, loadings = self.geometry(z)
        x = warping.warp(warping.spline_table(rises) * inverse_lengths[:, None], self.unit)
        matrix, to_coordinates = self.correlations(np.column_stack([x, x @ loadings]), share)

        def pullback(gradient: Floats) -> Floats:
            by_both, by_share = to_coordinates(gradient)
            by_x, by_loadings = by_both[:, :-1] + np.outer(by_both[:, -1], loadings), by_both[:, -1] @ x
            by_direction = np.append(self._size(z[-2:]) * by_loadings, LOADING_SPREAD * by_loadings @ loadings)
            by_logs = (by_x * x).sum(axis=0)
            by_logits = warping.gradient_in_logits(rises, self.unit, np.arange(len(x)), by_x * inverse_lengths)
            by_bends = by_logits @ _BENDS[: self._degree].T
            by_smoothness = SMOOTHNESS[1] * share * (1 - share) * by_share
            by_lengths = np.append(LENGTH_SPREAD * by_logs, LEVEL_SPREAD * by_logs.sum())
            return np.r_[
                by_lengths,
                (by_bends * OWN_BENDS[: self._degree]).ravel(),
                by_bends.sum(axis=0) * SHARED_BENDS[: self._degree],
                by_direction,
                by_smoothness,
            ]

        return matrix, pullback

    def correlations(
        self, coordinates: Floats, share: float
    ) -> tuple[Floats, Callable[[Floats], tuple[Floats, float]]]:
        """With the pullback to the coordinates, and to the Gaussian's share."""
        gaussian, matern, decay = stationary(coordinates, coordinates)
        excess = gaussian - matern

        def pullback(gradient: Floats) -> tuple[Floats, float]:
            by_square = (-0.5 * share * gaussian - 1.5 * (1 - share) * decay) * gradient
            return through_squares(by_square, coordinates), float(np.vdot(gradient, excess))

        return matern + share * excess, pullback


def through_squares(by_square: Floats, coordinates: Floats) -> Floats:
    """From a symmetric gradient in the squared distances among points to that in their coordinates."""
    return 4 * (by_square.sum(axis=1)[:, None] * coordinates - by_square @ coordinates)


class Effects(Term):
    """A sum of effects, each of shapes whose log variances fall with their order at about the rate `decay`."""

    def __init__(self, shapes: Floats, decay: float, has_kink: bool = True) -> None:
        """`shapes` is over points, effects and shapes."""
        self._is_used = has_kink | (np.arange(len(ORDERS)) != KINK)
        self.shapes, self.decay, self.size = shapes, decay, shapes.shape[1] + len(ORDERS) + 1
        self._spread = RELEVANCE_SPREAD * (shapes.shape[1] > 1)

    def of_shapes(self, shapes: Floats) -> "Effects":
        return Effects(shapes, self.decay, bool(self._is_used[KINK]))

    def is_shared(self) -> Mask:
        return np.arange(self.size) >= self.shapes.shape[1]

    def variances(self, z: Floats) -> Floats:
        relevance, by_shape = np.split(z[:-1], [-len(ORDERS)])
        decay = self.decay + DECAY_SPREAD * z[-1]
        logs = self._spread * relevance[:, None] + SHAPE_SPREAD * by_shape - decay * ORDERS
        return np.exp(np.minimum(logs, LARGEST_LOG)) * self._is_used / len(logs)

    def matrix(self, z: Floats) -> tuple[Floats, Pullback]:
        variances = self.variances(z)
        features = (self.shapes * np.sqrt(variances)).reshape(len(self.shapes), -1)

        def pullback(gradient: Floats) -> Floats:
            by_logs = np.einsum("ij,ij->j", gradient @ features, features).reshape(variances.shape)
            return np.r_[
                self._spread * by_logs.sum(axis=1),
                SHAPE_SPREAD * by_logs.sum(axis=0),
                -DECAY_SPREAD * by_logs.sum(axis=0) @ ORDERS,
            ]

        return features @ features.T, pullback


def effect_variances(term: Scaled, scores: dict[Term, Floats]) -> Floats:
    """Of each effect's shapes, for scaled `Effects`."""
    assert isinstance(term.right, Effects)
    return term.left.at(scores) * term.right.variances(scores[term.right])
