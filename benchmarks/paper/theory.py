"""The paper's theorems, numerically. Expected errors are computed exactly, from covariances; nothing is simulated."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg

import tmsk_dist as tmsk
from benchmarks.paper.baselines import matern
from tmsk_dist.designs.sparse_grid import grid_size

KERNEL = tmsk.Laplace(1.0)
# Each statement's replications at n points (None for no noise), whether the truth is smooth, and its bound.
STATEMENTS = {
    "Theorem 1": (None, False, lambda n, d: np.log(n) ** (2 * d - 2) / n),
    "Theorem 2": (None, True, lambda n, d: np.log(n) ** (3 * d - 3) / n**2),
    "Theorem 3": (2, False, lambda n, d: (np.log(n) ** (2 * d - 2) + np.log(n) ** d) / n),
    "Theorem 4": (4, True, lambda n, d: (np.log(n) ** (3 * d - 3) + np.log(n) ** d) / n**2),
}


def rates(tiny: bool) -> pd.DataFrame:
    """The worst mean squared error at each size, and the paper's bound without its constant."""
    rows = []
    for d in (1, 2, 3):
        space, x = tmsk.Space.unit(d), _probes(d)
        for name, (power, is_smooth, bound) in STATEMENTS.items():
            for n in _sizes(d, 60 if tiny else 3000 if is_smooth or power else 200_000):
                design, noise = tmsk.sparse_grid(space, n), 0.0 if power is None else float(n) ** -power
                error = _smooth_error(design, noise, x) if is_smooth else _own_error(design, noise, x)
                rows.append((name, d, n, error.max(), bound(n, d)))
        for level in range(2, 3 + (not tiny) * (14 // d - 2)):
            corner = itertools.product(range(2 ** (level - 1), 2**level), repeat=d)
            design = tmsk.Design.centre(space).with_points(tuple(enumerate(nodes)) for nodes in corner)
            rows.append(("Proposition 2", d, len(design), _own_error(design, 0.0, x).max(), len(design) ** (-1 / d)))
        for n in _sizes(d, 60 if tiny else 200_000):
            density = tmsk.precision(tmsk.sparse_grid(space, n), KERNEL).nnz / n**2
            rows.append(("Theorem 5", d, n, density, np.log(n) ** (2 * d) / n))
    return pd.DataFrame(rows, columns=["statement", "d", "n", "value", "bound"])


def zero_pattern(tiny: bool) -> pd.DataFrame:
    """For each condition of Theorem 5 (ii): the entries that it calls zero, and how many of them are not."""
    rows = []
    for d, level in [(2, 3)] if tiny else [(1, 6), (2, 5), (3, 4), (5, 3)]:
        inner = grid_size(d, level)
        x = tmsk.sparse_grid(tmsk.Space.unit(d), (inner + grid_size(d, level + 1)) // 2).points()
        inverse = linalg.inv(KERNEL(x))
        is_nonzero = abs(inverse) > 1e-8 * np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
        steps = np.rint(x * 2**20).astype(np.int64)
        reach, gap = steps & -steps, abs(steps[:, None] - steps)
        is_added, differs = np.arange(len(x)) >= inner, ~np.eye(len(x), dtype=bool)
        holds = (gap < reach[:, None]).all(axis=2)  # the first point's rectangle holds the second
        touches = (gap <= reach[None]).all(axis=2)[:, is_added].astype(float)  # an added point's closed one, the first
        inside = holds[:, is_added].astype(float)
        both_inner = np.outer(~is_added, ~is_added)
        apart = (gap >= 2 * np.minimum(reach[:, None], reach)).any(axis=2)
        conditions = {
            "(a) as printed": differs,
            "(a) for the added points": differs & np.outer(is_added, is_added),
            "(b)": np.outer(~is_added, is_added) & ~holds,
            "(c) as printed": both_inner & apart & (inside @ inside.T == 0),
            "(c) for points that are no added point's neighbours": both_inner & apart & (touches @ touches.T == 0),
        }
        rows += [(name, d, int(zero.sum()), int((zero & is_nonzero).sum())) for name, zero in conditions.items()]
    return pd.DataFrame(rows, columns=["condition", "d", "called_zero", "not_zero"])


def _sizes(d: int, most: int) -> Iterator[int]:
    """Each classical grid, and the truncated one halfway to the next."""
    for level in itertools.count(3):
        for n in (grid_size(d, level), (grid_size(d, level) + grid_size(d, level + 1)) // 2):
            if n > most:
                return
            yield n


def _probes(d: int) -> np.ndarray:
    """The supremum is taken over these: random points, the corners, and points with some coordinates on a bound."""
    rng = np.random.default_rng(0)
    faces = np.where(rng.random((500, d)) < 0.5, rng.integers(0, 2, (500, d)), rng.random((500, d)))
    return np.vstack([rng.random((1000, d)), faces, list(itertools.product((0.0, 1.0), repeat=d))])


def _own_error(design: tmsk.Design, noise: float, x: np.ndarray) -> np.ndarray:
    return tmsk.fit(design, np.zeros(len(design)), noise, kernel=KERNEL, mean=0.0).predict(x)["mse"].values


def _smooth_error(design: tmsk.Design, noise: float, x: np.ndarray) -> np.ndarray:
    """Of the Laplace predictor, where the truth is a Gaussian process with a product of Matérn 5/2 kernels."""

    def truth(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.prod([matern(2 * abs(a[:, j, None] - b[:, j])) for j in range(a.shape[1])], axis=0)

    points = design.points()
    weights = linalg.solve(KERNEL(points) + noise * np.eye(len(points)), KERNEL(points, x), assume_a="pos")
    return 1 + (weights * (truth(points, points) @ weights + noise * weights - 2 * truth(points, x))).sum(axis=0)
