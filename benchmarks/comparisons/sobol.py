"""Sobol indices of the borehole function under its published distributions, by each method at equal runs."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from math import exp

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import by_method
from benchmarks.harness.trials import PRODUCT, Benchmark, Case, Method, Problem
from benchmarks.problems.formulas import borehole

RADIUS, LOG_INFLUENCE = (0.1, 0.0161812), (7.71, 1.0056)  # means and standard deviations
UNIFORM = {
    "Tu": (63070, 115600),
    "Hu": (990, 1110),
    "Tl": (63.1, 116),
    "Hl": (700, 820),
    "L": (1120, 1680),
    "Kw": (9855, 12045),
}
INPUTS = {"rw": stats.norm(*RADIUS), "r": stats.lognorm(LOG_INFLUENCE[1], scale=exp(LOG_INFLUENCE[0])), **UNIFORM}
PROBLEM = Problem("borehole", borehole, INPUTS, (160, 640))  # Saltelli's design takes ten times a power of 2
# The degree and the hyperbolic norm of each candidate basis.
BASES = [(2, 1.0), (3, 1.0), (4, 1.0), (5, 1.0), (5, 0.75), (6, 0.75), (7, 0.75)]


def flow(x: np.ndarray) -> np.ndarray:
    return borehole(x.T)


@cache
def reference(normal_nodes: int = 12, uniform_nodes: int = 5) -> np.ndarray:
    """First-order and total indices by Gauss's product rule. Many more normal nodes would reach a negative radius."""
    (score, normal), (place, even) = special.roots_hermitenorm(normal_nodes), special.roots_legendre(uniform_nodes)
    nodes = [RADIUS[0] + RADIUS[1] * score, np.exp(LOG_INFLUENCE[0] + LOG_INFLUENCE[1] * score)]
    nodes += [lower + (upper - lower) * (place + 1) / 2 for lower, upper in UNIFORM.values()]
    weights = np.ix_(*(own / own.sum() for own in [normal] * 2 + [even] * len(UNIFORM)))
    joint, y = reduce(np.multiply, weights), borehole(np.ix_(*nodes))
    y = y - (joint * y).sum()
    first, total = [], []
    for j, own in enumerate(weights):
        others = tuple(k for k in range(y.ndim) if k != j)
        first.append(((joint * y).sum(others, keepdims=True) ** 2 / own).sum())
        total.append((joint * (y - (own * y).sum(j, keepdims=True)) ** 2).sum())
    return np.array([first, total]) / (joint * y**2).sum()


def _errors(first: object, total: object) -> dict[str, float]:
    errors = np.sqrt(np.mean((np.array([first, total]) - reference()) ** 2, axis=1))
    return {"first_order": errors[0], "total": errors[1]}


def default_study(case: Case) -> dict[str, float]:
    """Also the part of the total indices' error that is the surface's; the rest comes from sampling it."""
    with studied(case) as (study, _):
        model = study.model

    def surface(x: np.ndarray) -> np.ndarray:
        return model.predict(x, mse=False)["prediction"].values

    found, own = model.sobol(seed=case.seed), np.sqrt(np.mean((sampled_totals(surface) - sampled_totals(flow)) ** 2))
    error = surface(_test_points()) - flow(_test_points())
    return _errors(found["first_order"], found["total"]) | {"total_from_surface": own} | _surface(error)


def sampled_totals(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Jansen's estimate, always on the same points, so that sampling error all but cancels between two functions."""
    a, b = _test_points(), np.random.default_rng(0).permutation(_test_points())
    y = function(a)
    return np.array([np.mean((function(np.where(own, b, a)) - y) ** 2) for own in np.eye(len(INPUTS))]) / (2 * y.var())


def salib(case: Case) -> dict[str, float]:
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {
        "num_vars": len(INPUTS),
        "names": list(INPUTS),
        "bounds": [RADIUS, LOG_INFLUENCE, *UNIFORM.values()],
        "dists": ["norm", "lognorm", *["unif"] * len(UNIFORM)],
    }
    x = sample(problem, case.budget // (len(INPUTS) + 2), calc_second_order=False, seed=case.seed)
    found = analyze(problem, flow(x), calc_second_order=False, seed=case.seed)
    return _errors(found["S1"], found["ST"])


def openturns(case: Case) -> dict[str, float]:
    """Sparse chaos by LARS on scrambled Sobol points, in the basis with the least corrected leave-one-out error."""
    import openturns as ot

    ot.TBB.Disable()
    marginals = [ot.Normal(*RADIUS), ot.LogNormal(*LOG_INFLUENCE), *(ot.Uniform(*own) for own in UNIFORM.values())]
    families = [ot.HermiteFactory()] * 2 + [ot.LegendreFactory()] * len(UNIFORM)
    x, results = _points(case.budget, case.seed), []
    for degree, norm in BASES:
        order = ot.HyperbolicAnisotropicEnumerateFunction(len(INPUTS), norm)
        if norm == 1:
            order = ot.LinearEnumerateFunction(len(INPUTS))
        basis = ot.OrthogonalProductPolynomialFactory(families, order)
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        chaos = ot.FunctionalChaosAlgorithm(
            x,
            flow(x)[:, None],
            ot.JointDistribution(marginals),
            ot.FixedStrategy(basis, _basis_size(order, degree, norm)),
            ot.LeastSquaresStrategy(selection),
        )
        chaos.run()
        results.append(chaos.getResult())
    best = min(results, key=lambda own: min(own.getErrorHistory()))
    found, inputs = ot.FunctionalChaosSobolIndices(best), range(len(INPUTS))
    error = np.ravel(best.getMetaModel()(_test_points())) - flow(_test_points())
    return _errors([*map(found.getSobolIndex, inputs)], [*map(found.getSobolTotalIndex, inputs)]) | _surface(error)


def _basis_size(order: object, degree: int, norm: float) -> int:
    size = 0
    while sum(own**norm for own in order(size)) ** (1 / norm) <= degree + 1e-9:
        size += 1
    return size


def _points(count: int, seed: int) -> np.ndarray:
    unit = stats.qmc.Sobol(len(INPUTS), rng=seed).random_base2(int(np.ceil(np.log2(count))))[:count]
    marginals = [INPUTS["rw"], INPUTS["r"], *(stats.uniform(lower, upper - lower) for lower, upper in UNIFORM.values())]
    return np.column_stack([own.ppf(column) for own, column in zip(marginals, unit.T, strict=True)])


@cache
def _test_points() -> np.ndarray:
    return _points(4096, 1000)


def _surface(error: np.ndarray) -> dict[str, float]:
    return {"surface": np.sqrt(np.mean(error**2)) / flow(_test_points()).std()}


def tables(rows: pd.DataFrame, problems: Sequence[Problem]) -> dict[str, str]:
    methods = {PRODUCT: PRODUCT, "salib": "SALib", "openturns": "OpenTURNS"}
    of_surface = {"surface": "The surface", "total_from_surface": "Its total indices"}
    return {
        "Indices": by_method(rows, {"first_order": "First-order indices", "total": "Total indices"}, methods),
        "Surface": by_method(rows, of_surface, methods),
    }


METHODS = {
    PRODUCT: product(default_study),
    "salib": Method(salib, "SALib"),
    "openturns": Method(openturns, "openturns"),
}
BENCHMARK = Benchmark([PROBLEM], METHODS, tables)
