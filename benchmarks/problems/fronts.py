"""The problems with several costs, and the hypervolume by which a front is scored."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.harness.trials import Array, Problem
from benchmarks.problems import formulas
from benchmarks.problems.simulators import frame, lazily, runoff


class Front(NamedTuple):
    x: Array  # the points that an optimiser recommends
    tried: Array  # all that it ran
    own_seconds: float = math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class FrontProblem(Problem):
    """`simulate` gives the costs, and then, if it `is_limited`, an excess that must not pass 0."""

    mean: Callable[[Array], Array]
    reference: tuple[float, ...]  # the worst cost of each kind that is of any interest
    noisy: bool = False
    is_limited: bool = False

    @property
    def budget(self) -> int:
        return self.budgets[0]

    def from_unit(self, unit: Array) -> Array:
        return self.lower + unit * (self.upper - self.lower)

    def front_among(self, x: Array, outputs: Array) -> Front:
        import moocore

        goals = len(self.reference)
        kept = np.flatnonzero((outputs[:, goals:] <= 0).all(axis=1))
        return Front(x[kept[moocore.is_nondominated(outputs[kept, :goals])]] if len(kept) else x[:0], x)

    def hypervolume(self, x: Array) -> float:
        """Of the true means of those points that truly keep the limit."""
        import moocore

        goals = len(self.reference)
        kept = [outputs[:goals] for outputs in map(self.mean, x) if (outputs[goals:] <= 0).all()]
        return float(moocore.hypervolume(kept, ref=self.reference)) if kept else 0.0


def with_noise(mean: Callable[[Array], Array], deviations: ArrayLike, x: Array, rng: np.random.Generator) -> Array:
    return rng.normal(mean(np.asarray(x)), deviations)


def formula(name: str, mean: Callable, inputs: int, budget: int, noise: ArrayLike = 0.0, **more: Any) -> FrontProblem:
    simulate = partial(with_noise, mean, noise)
    return FrontProblem(name, simulate, [(0, 1)] * inputs, (budget,), mean=mean, noisy=bool(np.any(noise)), **more)


def exact(name: str, simulate: Callable, bounds: ArrayLike, budget: int, **more: Any) -> FrontProblem:
    return FrontProblem(name, simulate, bounds, (budget,), mean=partial(simulate, rng=None), **more)


# The formulas have the noise, budgets and reference points of BoTorch's tutorials. The simulators' reference points
# are round numbers a little beyond the ends of their fronts.
PROBLEMS = [
    formula("branin_currin", formulas.branin_currin, 2, 86, (15.19, 0.63), reference=(18.0, 6.0)),
    formula("c2_dtlz2", formulas.c2_dtlz2, 4, 50, reference=(1.1, 1.1), is_limited=True),
    exact("runoff", lazily(runoff.FloodAndDroughtErrors), runoff.BOUNDS, 60, reference=(8.5, 0.87), requires="spotpy"),
    exact(
        "steel_frame", frame.MassAndDrift(), frame.WIDTHS, 60, reference=(5.5, 10.0), requires="Pynite", held_back=True
    ),
]
