"""A benchmark gives each method each problem, at each budget and seed. One such trial makes one row."""

import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]
Simulator = Callable[[Array, np.random.Generator], float]
Figures = Mapping[str, float | str]
PRODUCT = "tmsk"


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    simulate: Callable[..., Any]
    # A (lower, upper) pair for each input; or a dict, as `tmsk.run` takes it.
    inputs: Any
    budgets: tuple[int, ...]  # of simulator runs, the smallest first
    _: KW_ONLY
    requires: str | None = None  # an optional module that `simulate` imports, or `$NAME` for an environment variable
    held_back: bool = False  # kept out of development, to check that the defaults were not fitted to the others
    revision: int = 1  # raise it when the simulator changes

    @cached_property
    def lower(self) -> Array:
        return np.array([lower for lower, _ in self.inputs], dtype=float)

    @cached_property
    def upper(self) -> Array:
        return np.array([upper for _, upper in self.inputs], dtype=float)

    @property
    def dimension(self) -> int:
        return len(self.inputs)

    @cached_property
    def fingerprint(self) -> str:
        """Of the revision and the box, to fewer digits than processors could differ in."""
        box = list(self.inputs) if isinstance(self.inputs, Mapping) else [f"{end:.6g}" for end in np.ravel(self.inputs)]
        return f"{zlib.crc32(' '.join([str(self.revision), *box]).encode()):08x}"

    def generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(self.name.encode()), *key])


class Case(NamedTuple):
    problem: Any  # a `Problem` of the benchmark's kind
    budget: int
    seed: int


@dataclass(frozen=True)
class Method:
    run: Callable[[Case], Any]  # gives what the benchmark scores
    requires: str | None = None  # an optional module that it imports
    takes: Callable[[Case], bool] = lambda case: True
    revision: int | str = 1  # raise it when the method changes


class Trial(NamedTuple):
    case: Case
    method: str
    stamp: str  # a row with another stamp is stale

    @property
    def key(self) -> tuple[str, ...]:
        return self.case.problem.name, str(self.case.budget), str(self.case.seed), self.method


@dataclass(frozen=True)
class Benchmark:
    problems: Sequence[Problem]
    methods: Mapping[str, Method]
    # From the rows and the problems to show, Markdown by title.
    tables: Callable[[pd.DataFrame, Sequence[Any]], Mapping[str, str]]
    score: Callable[[Case, Any], Figures] = lambda case, figures: figures
    seeds: tuple[int, ...] = (5,)  # how many, at a problem's first, second and later budgets
    plot: Callable[[pd.DataFrame], Any] | None = None
    revision: int = 1  # raise it when the scoring changes

    def stamp(self, problem: Problem, method: str) -> str:
        return f"{self.revision}-{problem.fingerprint}-{self.methods[method].revision}"

    def trials(
        self,
        problems: Sequence[Problem],
        methods: Sequence[str],
        budgets: Sequence[int] | None = None,
        seeds: Sequence[int] | None = None,
        sizes: Sequence[int] | None = None,
    ) -> list[Trial]:
        """Every case gets one seed before any gets two, and small budgets come first. `sizes` count budgets from 0."""
        ranked = [
            ((seed > 0, size, seed), Case(problem, budget, seed))
            for problem in problems
            for size, budget in enumerate(budgets or problem.budgets)
            if sizes is None or size in sizes
            for seed in seeds or range(self.seeds[min(size, len(self.seeds) - 1)])
        ]
        return [
            Trial(case, method, self.stamp(case.problem, method))
            for _, case in sorted(ranked, key=lambda pair: pair[0])
            for method in methods
            if self.methods[method].takes(case)
        ]


def is_available(part: Problem | Method) -> bool:
    if part.requires and part.requires.startswith("$"):
        return bool(os.environ.get(part.requires[1:]))
    return part.requires is None or find_spec(part.requires) is not None
