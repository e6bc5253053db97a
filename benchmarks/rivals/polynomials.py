"""Regression on Legendre polynomials: ridge, sparse polynomial chaos, and the screening of inputs."""

import warnings
from collections import Counter
from itertools import combinations, combinations_with_replacement
from math import comb

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.stats import chi2
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, RidgeCV, lasso_path

from benchmarks.harness.trials import Array

# A product of polynomials, as (input, degree) for each factor.
Term = tuple[tuple[int, int], ...]

MOST_UNSCREENED_INPUTS = 200
MOST_SCREENED_INPUTS = 50
SCREENING_DEGREE = 4
# The strongest inputs get terms in pairs, and the very strongest every term up to the total degree that fits.
PAIRED_INPUTS, FULL_INPUTS, MOST_FULL_TERMS, HIGHEST_DEGREE = 30, 8, 1300, 8


def polynomials(x: Array, degree: int) -> Array:
    """Shape (points, inputs, degree); uncorrelated and of variance 1 when `x` is uniform."""
    return legvander(2 * x - 1, degree)[..., 1:] * np.sqrt(2 * np.arange(1, degree + 1) + 1)


def features(x: Array, degree: int) -> Array:
    return polynomials(x, degree).reshape(len(x), -1)


def ridge(x: Array, y: Array, targets: Array) -> Array:
    inputs = screen(x, y)
    x, targets = x[:, inputs], targets[:, inputs]
    models = {degree: RidgeCV(np.logspace(-4, 7, 34)).fit(features(x, degree), y) for degree in (1, 2)}
    degree = max(models, key=lambda degree: models[degree].best_score_)
    return models[degree].predict(features(targets, degree))


def screen(x: Array, y: Array) -> NDArray[np.intp]:
    """The inputs worth modelling: all of them, or by forward selection where they are very many."""
    count, dimension = x.shape
    if dimension <= MOST_UNSCREENED_INPUTS:
        return np.arange(dimension)
    basis = np.ascontiguousarray(polynomials(x, SCREENING_DEGREE))
    # Lets about one idle input through: missing an active one costs far more.
    threshold = chi2.isf(1 / dimension, SCREENING_DEGREE)
    chosen: list[int] = []
    residual = y - y.mean()
    while len(chosen) < MOST_SCREENED_INPUTS:
        scores = (np.tensordot(residual, basis, 1) ** 2).sum(axis=1) / (residual @ residual)
        scores[chosen] = 0
        if chosen and scores.max() < threshold:
            break
        chosen.append(int(scores.argmax()))
        # Products are removed too, or a strong interaction would hide the weak inputs.
        linear = basis[:, chosen[:15], 0]
        first, second = np.triu_indices(linear.shape[1], 1)
        explained = np.column_stack(
            [np.ones(count), basis[:, chosen].reshape(count, -1), linear[:, first] * linear[:, second]]
        )
        residual = y - explained @ np.linalg.lstsq(explained, y)[0]
    return np.array(chosen)


def columns(x: Array, terms: list[Term]) -> Array:
    matrix = np.ones((len(x), len(terms)), order="F")
    highest: Counter[int] = Counter()
    for term in terms:
        highest |= Counter(dict(term))
    tables = {index: polynomials(x[:, index], degree) for index, degree in highest.items()}
    for column, term in zip(matrix.T, terms, strict=True):
        for index, degree in term:
            column *= tables[index][:, degree - 1]
    return matrix


class SparseChaos:
    """The lasso over `terms`, with its penalty chosen by cross-validation."""

    def __init__(self, x: Array, y: Array, terms: list[Term]) -> None:
        # With more terms than points the smallest penalties converge slowly, and are not chosen.
        smallest, tolerance = (1e-5, 1e-6) if len(y) > 3 * len(terms) else (1e-3, 1e-4)
        self.terms, matrix = terms, columns(x, terms)
        self.centres, self.mean = matrix.mean(axis=0), y.mean()
        matrix -= self.centres
        settings = {"max_iter": 200, "tol": tolerance}
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            search = LassoCV(eps=smallest, alphas=30, cv=5, **settings).fit(matrix, y)
            # Follow the path down, as each fold did: from a cold start a small penalty does not converge.
            penalties = search.alphas_[search.alphas_ >= search.alpha_]
            self.weights = lasso_path(matrix, y - self.mean, alphas=penalties, **settings)[1][:, -1]
        self.error = search.mse_path_.mean(axis=1).min()

    def predict(self, targets: Array) -> Array:
        return self.mean + (columns(targets, self.terms) - self.centres) @ self.weights

    def strengths(self, dimension: int) -> Array:
        """Each input's share of the variance, for terms of one input each."""
        return np.bincount([term[0][0] for term in self.terms], self.weights**2, dimension)


def single_terms(inputs: list[int], degree: int) -> list[Term]:
    return [((index, power),) for index in inputs for power in range(1, degree + 1)]


def total_degree_terms(inputs: list[int]) -> list[Term]:
    degree = max(p for p in range(1, HIGHEST_DEGREE + 1) if comb(len(inputs) + p, p) <= MOST_FULL_TERMS)
    products = (factors for p in range(1, degree + 1) for factors in combinations_with_replacement(inputs, p))
    return [tuple(Counter(factors).items()) for factors in products]


def sparse_chaos(x: Array, y: Array, targets: Array) -> Array:
    """Grow the basis from single inputs to interactions among the strongest, and keep the best by cross-validation."""
    dimension = x.shape[1]
    models = [SparseChaos(x, y, single_terms(list(range(dimension)), degree)) for degree in (1, 2, 4)]
    additive = min(models, key=lambda model: model.error)
    strongest = np.argsort(-additive.strengths(dimension), kind="stable").tolist()
    paired = sorted(strongest[:PAIRED_INPUTS])
    terms = {term for term, weight in zip(additive.terms, additive.weights, strict=True) if weight}
    terms.update(single_terms(paired, 4))
    terms.update(((a, p), (b, q)) for a, b in combinations(paired, 2) for p, q in [(1, 1), (1, 2), (2, 1)])
    models.append(SparseChaos(x, y, sorted(terms)))
    models.append(SparseChaos(x, y, sorted(terms.union(total_degree_terms(sorted(strongest[:FULL_INPUTS]))))))
    return min(models, key=lambda model: model.error).predict(targets)
