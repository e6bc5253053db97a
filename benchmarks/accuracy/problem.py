"""A simulator, its box, its budgets, and the test set on which predictions of its mean are scored."""

import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

Array = NDArray[np.float64]
Simulator = Callable[[Array, np.random.Generator], float]
Replicator = Callable[[Array, np.random.Generator], Array]
Surface = Callable[[Array], float]

CACHE = Path(os.environ.get("TMSK_BENCHMARK_CACHE") or Path(__file__).resolve().parents[1] / "cache")
RESULTS = Path(__file__).resolve().parent / "results"
Z_95 = ndtri(0.975)


class Score(NamedTuple):
    rmse: float
    # The share of 95% intervals that hold the mean; NaN where no MSE was given.
    coverage: float


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    lower: Array
    upper: Array
    simulate: Simulator
    budgets: tuple[int, ...]
    # The mean in closed form, which is cheap and cannot go stale; or the runs at a test point, whose mean is stored.
    formula: Surface | None = None
    test_runs: Replicator | None = None
    test_points: int = 1000
    # An optional module that `simulate` imports.
    requires: str | None = None

    @property
    def available(self) -> bool:
        return self.requires is None or find_spec(self.requires) is not None

    @property
    def dimension(self) -> int:
        return len(self.lower)

    def from_unit(self, unit: Array) -> Array:
        return self.lower + unit * (self.upper - self.lower)

    def to_unit(self, x: Array) -> Array:
        return (x - self.lower) / (self.upper - self.lower)

    def generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(self.name.encode()), *key])

    def test_set(self) -> tuple[Array, Array]:
        """Uniform points in the box, always the same, and the mean at each."""
        return self.test_set_with_variances()[:2]

    def test_set_with_variances(self) -> tuple[Array, Array, Array]:
        """The test set, and the variance of each mean as an estimate of the true one."""
        rng = self.generator()
        x = self.from_unit(rng.random((self.test_points, self.dimension)))
        if self.formula is not None:
            return x, np.array([self.formula(point) for point in x]), np.zeros(len(x))
        path = RESULTS / "test_means" / f"{self.name}.csv"
        if not path.exists():
            estimates = [mean_and_its_variance(self.test_runs(point, rng)) for point in x]
            with whole_file(path) as file:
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


def mean_and_its_variance(runs: Array) -> tuple[float, float]:
    return runs.mean(), runs.var(ddof=1) / len(runs) if len(runs) > 1 else 0.0


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write a file that a concurrent reader sees complete or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.{os.getpid()}.part")
    with unfinished.open("wb") as file:
        yield file
    unfinished.replace(path)


def save_whole(path: Path, **arrays: Array) -> None:
    with whole_file(path) as file:
        np.savez(file, **arrays)


def with_noise(surface: Surface, deviation: float, x: Array, rng: np.random.Generator) -> float:
    return float(surface(np.asarray(x)) + (rng.normal(scale=deviation) if deviation else 0.0))


def from_formula(
    name: str, surface: Surface, bounds: ArrayLike, budgets: tuple[int, ...], noise_deviation: float = 0.0
) -> Problem:
    """A problem with normal noise of one size throughout; `bounds` has a (lower, upper) row per input."""
    lower, upper = np.array(bounds, dtype=float).T.copy()
    return Problem(name, lower, upper, partial(with_noise, surface, noise_deviation), budgets, surface)


@cache
def built(kind: Callable[..., Simulator], *arguments: object) -> Simulator:
    return kind(*arguments)


def run_built(recipe: tuple, x: Array, rng: np.random.Generator) -> float:
    return built(*recipe)(np.asarray(x), rng)


def lazily(kind: Callable[..., Simulator], *arguments: object) -> Simulator:
    """The simulator `kind(*arguments)`, built at its first run in each process."""
    return partial(run_built, (kind, *arguments))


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
) -> Problem:
    """A problem whose test means are those of `replications` runs; `bounds` has a (lower, upper) row per input."""
    lower, upper = np.array(bounds, dtype=float).T.copy()
    test_runs = partial(replicate, simulate, replications)
    return Problem(name, lower, upper, simulate, budgets, None, test_runs, test_points, requires)
