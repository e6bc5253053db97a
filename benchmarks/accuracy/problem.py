"""A simulator, its box, its budgets and the points on which predictions of its mean are scored."""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Simulator = Callable[[Array, np.random.Generator], float]
Surface = Callable[[Array], float]

CACHE = Path(__file__).resolve().parents[1] / "cache"
TEST_POINTS = 1000


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    lower: Array
    upper: Array
    simulate: Simulator
    budgets: tuple[int, int]
    # The expected output at a point: a formula, or an estimate drawn with the generator.
    true_mean: Simulator
    # A formula is cheap, and evaluating it afresh cannot give a stale answer.
    cache_test_set: bool = False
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
        """Uniform points in the box, always the same, and the true mean at each."""
        rng = self.generator()
        x = self.from_unit(rng.random((TEST_POINTS, self.dimension)))
        path = CACHE / f"{self.name}.npz"
        if self.cache_test_set and path.exists():
            with np.load(path) as stored:
                if np.array_equal(stored["x"], x):
                    return x, stored["truth"]
        truth = np.array([self.true_mean(point, rng) for point in x])
        if self.cache_test_set:
            save_whole(path, x=x, truth=truth)
        return x, truth


def save_whole(path: Path, **arrays: Array) -> None:
    """Write an .npz file that a concurrent reader sees complete or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.{os.getpid()}.part")
    with unfinished.open("wb") as file:
        np.savez(file, **arrays)
    unfinished.replace(path)


def with_noise(surface: Surface, deviation: float, x: Array, rng: np.random.Generator) -> float:
    return float(surface(np.asarray(x)) + (rng.normal(scale=deviation) if deviation else 0.0))


def from_formula(
    name: str, surface: Surface, bounds: ArrayLike, budgets: tuple[int, int], noise_deviation: float = 0.0
) -> Problem:
    """A problem with normal noise of one size throughout; `bounds` has a (lower, upper) row per input."""
    lower, upper = np.array(bounds, dtype=float).T.copy()
    simulate = partial(with_noise, surface, noise_deviation)
    return Problem(name, lower, upper, simulate, budgets, partial(with_noise, surface, 0.0))
