"""A problem of predicting a simulator's mean: the test set that scores it, and the runs that rivals are given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock
from numpy.typing import ArrayLike
from scipy.special import ndtri
from scipy.stats import qmc

from benchmarks.harness import files
from benchmarks.harness.trials import Array, Problem, Simulator

Replicator = Callable[[Array, np.random.Generator], Array]
Surface = Callable[[Array], float]

# Lowering the discrepancy helps a small design, and is slow and of little use for a large one.
MOST_OPTIMISED_RUNS, MOST_OPTIMISED_INPUTS = 500, 20
Z_95 = ndtri(0.975)


class Score(NamedTuple):
    rmse: float
    # The share of 95% intervals that hold the mean; NaN where no MSE was given.
    coverage: float


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictionProblem(Problem):
    # The mean in closed form, which is cheap and cannot go stale; or the runs at a test point, whose mean is stored.
    formula: Surface | None = None
    test_runs: Replicator | None = None
    test_points: int = 1000

    def from_unit(self, unit: Array) -> Array:
        return self.lower + unit * (self.upper - self.lower)

    def to_unit(self, x: Array) -> Array:
        return (x - self.lower) / (self.upper - self.lower)

    def test_set(self) -> tuple[Array, Array]:
        """Uniform points in the box, always the same, and the mean at each."""
        return self.test_set_with_variances()[:2]

    def test_set_with_variances(self) -> tuple[Array, Array, Array]:
        """The test set, and the variance of each mean as an estimate of the true one."""
        rng = self.generator()
        x = self.from_unit(rng.random((self.test_points, self.dimension)))
        if self.formula is not None:
            return x, np.array([self.formula(point) for point in x]), np.zeros(len(x))
        path = files.RESULTS / "test_means" / f"{self.name}.csv"
        if not path.exists():
            estimates = [mean_and_its_variance(self.test_runs(point, rng)) for point in x]
            with files.whole_file(path) as file:
                rows, header = np.column_stack([x[:, 0], estimates]), "first_input,mean,variance"
                np.savetxt(file, rows, ["%.5g", "%.10g", "%.4g"], ",", header=header, comments="")
        first_input, means, variances = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
        if len(means) != len(x) or not np.allclose(first_input, x[:, 0], rtol=1e-4):
            raise ValueError(f"{path} holds the means at other points than {self.name}'s; delete it to simulate anew.")
        return x, means, variances

    def deviation(self) -> float:
        """The standard deviation of the true mean over the box."""
        _, means, variances = self.test_set_with_variances()
        return float(np.sqrt(means.var() - variances.mean()))

    def score(self, prediction: Array, mse: Array | None = None) -> Score:
        """Score predictions at the test set's points, allowing for the noise in its means."""
        _, means, variances = self.test_set_with_variances()
        if np.shape(prediction) != means.shape:
            raise ValueError(f"Give one prediction for each of {len(means)} test points, not {np.shape(prediction)}.")
        squares = (prediction - means) ** 2
        # An error below the standard error of what is subtracted cannot be told from none.
        resolution = np.sqrt(2 * np.sum(variances**2)) / len(means)
        rmse = np.sqrt(np.maximum(squares.mean() - variances.mean(), resolution))
        return Score(float(rmse), np.nan if mse is None else float(np.mean(squares <= Z_95**2 * (mse + variances))))

    def hypercube_sample(self, budget: int, seed: int = 0) -> tuple[Array, Array]:
        """A Latin hypercube of `budget` points on the unit cube, in random order, and one run at each, made once."""
        path = files.CACHE / "samples" / f"{self.name}-{self.fingerprint}-{budget}-{seed}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                rng = self.generator(budget, seed)
                small = budget <= MOST_OPTIMISED_RUNS and self.dimension <= MOST_OPTIMISED_INPUTS
                design = qmc.LatinHypercube(self.dimension, optimization="random-cd" if small else None, rng=rng)
                unit = design.random(budget)
                y = np.array([self.simulate(self.from_unit(row), rng) for row in unit])
                with files.whole_file(path) as file:
                    np.savez(file, x=unit, y=y)
        with np.load(path) as stored:
            return stored["x"], stored["y"]


def mean_and_its_variance(runs: Array) -> tuple[float, float]:
    return runs.mean(), runs.var(ddof=1) / len(runs) if len(runs) > 1 else 0.0


def with_noise(surface: Surface, deviation: float, x: Array, rng: np.random.Generator) -> float:
    return float(surface(np.asarray(x)) + (rng.normal(scale=deviation) if deviation else 0.0))


def from_formula(
    name: str, surface: Surface, bounds: ArrayLike, budgets: tuple[int, ...], noise: float = 0.0, **more: Any
) -> PredictionProblem:
    """A problem whose runs have normal noise, with the standard deviation `noise` throughout."""
    return PredictionProblem(name, partial(with_noise, surface, noise), bounds, budgets, formula=surface, **more)


def replicate(simulate: Simulator, replications: int, x: Array, rng: np.random.Generator) -> Array:
    return np.array([simulate(x, rng) for _ in range(replications)])


def from_simulator(
    name: str,
    simulate: Simulator,
    bounds: ArrayLike,
    budgets: tuple[int, ...],
    requires: str | None = None,
    test_points: int = 1000,
    replications: int = 1,
    **more: Any,
) -> PredictionProblem:
    """A problem whose test means are those of `replications` runs, unless `test_runs` gives others."""
    more = {"test_runs": partial(replicate, simulate, replications)} | more
    return PredictionProblem(name, simulate, bounds, budgets, requires=requires, test_points=test_points, **more)
