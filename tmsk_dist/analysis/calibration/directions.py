"""Among many inputs, the few directions that the outputs respond to, by sparse Bayesian regression (Tipping, 2001).

Its cost is linear in the larger of the inputs and the runs.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats

ITERATIONS = 6  # of MacKay's update, before and after the runs are weighted
RELEVANCES = (1e-12, 1e8)  # an input's prior variance over the noise's: beyond these, the solves lose their digits
POOLING = 1.0  # outputs' worth of evidence that an input is as relevant as the median one
DISTANCE_BINS = 6


class Regression(NamedTuple):
    slopes: Floats  # (inputs, outputs)
    left_out: Floats  # each run's prediction from the others


def sparse_regression(x: Floats, y: Floats, near: Floats) -> Regression:
    """It is most accurate where the outputs are as at the rows `near`, since runs count less as they lie far off."""
    relevance = np.full(x.shape[1], 10 / x.shape[1])
    first, relevance = _fitted(x, y, np.ones(len(x)), relevance)
    squares = (y - first.left_out) ** 2
    squares = (squares / (squares.mean(axis=0) + 1e-300)).mean(axis=1) + 1e-6
    distance = np.linalg.norm(first.left_out - near.mean(axis=0) @ first.slopes, axis=1)
    for rows in np.array_split(np.argsort(distance, kind="stable"), min(DISTANCE_BINS, 1 + len(x) // 50)):
        squares[rows] = squares[rows].mean()
    return _fitted(x, y, (squares.mean() / squares) ** 0.5, relevance)[0]


def _fitted(x: Floats, y: Floats, weight: Floats, relevance: Floats) -> tuple[Regression, Floats]:
    x, scaled = x * weight[:, None], y * weight[:, None]
    gram = x.T @ x if len(x) >= x.shape[1] else None
    for _ in range(ITERATIONS):
        slopes, determined, _ = _solved(x, scaled, relevance, gram, False)
        noise = ((scaled - x @ slopes) ** 2).sum(axis=0) + (slopes**2 / relevance[:, None]).sum(axis=0)
        evidence, count = (slopes**2 / (noise / len(x) + 1e-300)).sum(axis=1), y.shape[1] * determined
        typical, pooled = np.median(evidence / count), POOLING * determined.mean()
        relevance = np.clip((evidence + pooled * typical) / (count + pooled), *RELEVANCES)
    slopes, _, unexplained = _solved(x, scaled, relevance, gram, True)
    return Regression(slopes, y - (scaled - x @ slopes) / (weight * unexplained)[:, None]), relevance


def _solved(
    x: Floats, y: Floats, relevance: Floats, gram: Floats | None, with_leverage: bool
) -> tuple[Floats, Floats, Floats]:
    """The slopes, the share of each that the runs determine, and 1 less each run's leverage."""
    root = np.sqrt(relevance)
    if gram is None:
        inverse = _inverse_root(np.eye(len(x)) + (wide := x * root) @ wide.T)
        solved = inverse @ wide
        slopes, determined = solved.T @ (inverse @ y), np.einsum("ij,ij->j", solved, solved)
        unexplained = np.einsum("ij,ij->j", inverse, inverse)
    else:
        inverse = _inverse_root(np.eye(len(root)) + gram * np.outer(root, root))
        slopes = inverse.T @ (inverse @ (root[:, None] * (x.T @ y)))
        determined = 1 - np.einsum("ij,ij->j", inverse, inverse)
        unexplained = 1 - ((x * root @ inverse.T) ** 2).sum(axis=1) if with_leverage else np.ones(len(x))
    return root[:, None] * slopes, np.maximum(determined, 1e-12), np.maximum(unexplained, 1e-14)


def _inverse_root(matrix: Floats) -> Floats:
    return linalg.lapack.dtrtri(linalg.cholesky(matrix, lower=True, check_finite=False), lower=1)[0]
