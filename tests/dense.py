"""The textbook formulas in 60-digit arithmetic, written from each kernel's own p and q."""

from decimal import Decimal, getcontext

import numpy as np

from tmsk_dist.emulators.markov import kernels

getcontext().prec = 60
HALF, ONE = Decimal("0.5"), Decimal(1)
FAMILIES = ["laplace", "flat-laplace", "motion", "bridge", "field", "anchored", "flat-anchored", "custom", "mixed"]
exact = np.frompyfunc(lambda value: Decimal(float(value)), 1, 1)


def one_input(family, rng):
    """The family's class, its arguments, and its p and q."""
    size = 1e-4 if family.startswith("flat") else 1.0
    a, b = size * rng.uniform(0.2, 3.0, 2)
    s, t = Decimal(a), Decimal(b)
    return {
        "laplace": (kernels.Laplace, (a,), lambda x: (s * x).exp(), lambda x: (-s * x).exp()),
        "motion": (kernels.BrownianMotion, (), lambda x: x, lambda x: ONE),
        "bridge": (kernels.BrownianBridge, (), lambda x: x, lambda x: 1 - x),
        "field": (kernels.BrownianField, (a, b), lambda x: s + t * x, lambda x: ONE),
        "anchored": (
            kernels.AnchoredBrownian,
            (a,),
            lambda x: 1 + s * max(x - HALF, 0),
            lambda x: 1 + s * max(HALF - x, 0),
        ),
        "custom": (
            kernels.MarkovKernel,
            (lambda x: 0.3 + x**2, lambda x: 2 - x),
            lambda x: Decimal(float("0.3")) + x**2,
            lambda x: 2 - x,
        ),
    }[family.removeprefix("flat-")]


def random_kernel(family, d, rng):
    """A kernel with parameters per input, and the function that gives its exact matrices."""
    variance = float(rng.uniform(0.5, 4.0))
    parts = [one_input(rng.choice(FAMILIES[:-1]) if family == "mixed" else family, rng) for _ in range(d)]
    if family == "mixed":
        kernel = kernels.PerInput([make(*arguments) for make, arguments, _, _ in parts], variance)
    elif family == "custom":
        kernel = kernels.MarkovKernel(*parts[0][1], variance=variance)
    else:
        kernel = parts[0][0](*zip(*(part[1] for part in parts), strict=True), variance=variance)

    def matrix(a, b):
        out = np.full((len(a), len(b)), Decimal(variance), dtype=object)
        for j, (_, _, p, q) in enumerate(parts):
            (pa, qa), (pb, qb) = ([np.frompyfunc(f, 1, 1)(exact(x[:, j])) for f in (p, q)] for x in (a, b))
            out *= np.where(a[:, j, None] <= b[:, j], np.outer(pa, qb), np.outer(qa, pb))
        return out

    return kernel, matrix


def inverse(matrix):
    n = len(matrix)
    work = np.hstack([matrix, exact(np.eye(n))])
    for i in range(n):
        pivot = work[i] / work[i, i]
        work -= np.outer(work[:, i], pivot)
        work[i] = pivot
    return work[:, n:]


def kriging(matrix, points, y, noise, x, mean=None, trend=lambda x: np.ones((len(x), 1))):
    """The posterior mean and covariance at x: simple kriging for a given mean, and otherwise universal."""
    seen = ~np.isnan(y)
    points, y, noise = points[seen], exact(y[seen]), np.broadcast_to(noise, seen.shape)[seen]
    precision = inverse(matrix(points, points) + exact(np.diag(noise)))
    cross = matrix(x, points)
    weights = cross @ precision
    covariance = matrix(x, x) - weights @ cross.T
    if mean is not None:
        return (Decimal(mean) + weights @ (y - Decimal(mean))).astype(float), covariance.astype(float)
    basis = exact(trend(points))
    spread = inverse(basis.T @ precision @ basis)
    unexplained = exact(trend(x)) - weights @ basis
    prediction = weights @ y + unexplained @ (spread @ (basis.T @ (precision @ y)))
    return prediction.astype(float), (covariance + unexplained @ spread @ unexplained.T).astype(float)
