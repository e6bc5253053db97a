"""Against other packages, on the same points. Each may use every core."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

import tmsk_dist as tmsk
from benchmarks.speed.measuring import Figure, best_seconds, surface, uniform, versus


def exact_gp(tiny: bool) -> Iterator[Figure]:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    d, n = (5, 100) if tiny else (100, 10_000)
    design, x = tmsk.sparse_grid(tmsk.Space.unit(d), n), uniform(1000, d)
    points = design.points()
    y = surface(points)
    peer = GaussianProcessRegressor(kernels.Matern(10.0, nu=0.5), alpha=0.01, optimizer=None)
    theirs = best_seconds(lambda: peer.fit(points, y).predict(x, return_std=True))
    ours = best_seconds(lambda: tmsk.fit(design, y, 0.01, kernel=tmsk.Laplace(0.01), mean=0.0).predict(x))
    work = f"d = {d}, n = {n:,}, given parameters: fit and 1,000 predictions with MSE, against scikit-learn"
    yield Figure(work, versus(ours, theirs), theirs / ours, at_least=150)


def tasmanian(tiny: bool) -> Iterator[Figure]:
    for d, level in [(4, 3)] if tiny else [(100, 3), (50, 4)]:
        yield from _tasmanian(d, level)


def _tasmanian(d: int, level: int) -> Iterator[Figure]:
    """Its `localp-zero` rule has our very points; `localp`, its default, as many. The quicker one counts."""
    import Tasmanian

    x, builds, predictions = uniform(1000, d), [], []
    y = surface(tmsk.sparse_grid(tmsk.Space.unit(d), level=level).points())

    def build_theirs(rule: str) -> None:
        grid.makeLocalPolynomialGrid(d, 1, level - 1, 1, rule)
        grid.loadNeededPoints(y[: grid.getNumPoints(), None])  # the values do not bear on the time

    def build_ours() -> tmsk.Model:
        return tmsk.fit(tmsk.sparse_grid(tmsk.Space.unit(d), level=level), y, 0.0, kernel=tmsk.Laplace(0.01), mean=0.0)

    for rule in ("localp-zero", "localp"):
        grid = Tasmanian.SparseGrid()
        builds.append(best_seconds(lambda rule=rule: build_theirs(rule), patience=5))
        predictions.append(best_seconds(lambda grid=grid: grid.evaluateBatch(2 * x - 1), patience=5))
    model, work = build_ours(), f"d = {d}, level {level}, no noise, against Tasmanian"
    ours = best_seconds(build_ours)
    yield Figure(f"{work}: build and fit", versus(ours, min(builds)), min(builds) / ours, at_least=20)
    ours = best_seconds(lambda: model.predict(x, mse=False))
    yield Figure(f"{work}: 1,000 predictions", versus(ours, min(predictions)), min(predictions) / ours, at_least=30)


def kpls(tiny: bool) -> Iterator[Figure]:
    """KPLS gets a Latin hypercube, since its projection learns little from a grid."""
    from smt.surrogate_models import KPLS

    d, n = (5, 30) if tiny else (100, 500)
    design, points = tmsk.sparse_grid(tmsk.Space.unit(d), n), qmc.LatinHypercube(d, rng=0).random(n)
    noise = np.random.default_rng(0).normal(scale=0.1, size=n)
    peer = KPLS(eval_noise=True, hyper_opt="Cobyla", print_global=False)
    peer.set_training_values(points, surface(points) + noise)
    y = surface(design.points()) + noise
    ours, theirs = best_seconds(lambda: tmsk.fit(design, y)), best_seconds(peer.train)
    work = f"d = {d}, n = {n}, parameters and noise estimated, against SMT's KPLS"
    yield Figure(work, versus(ours, theirs), theirs / ours, at_least=10)
