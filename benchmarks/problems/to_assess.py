"""Events of known probability. The formulas are those of otbenchmark, under its names.

So are the truths, but where quadrature or ten million draws gave another third digit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.harness.trials import Array, Problem
from benchmarks.problems.simulators import lazily, power

NORMAL = stats.norm()
RUNS_PER_INPUT, MOST_RUNS = 50, 200


@dataclass(frozen=True, eq=False, kw_only=True)
class ReliabilityProblem(Problem):
    truth: float
    event: str = "y < 0"
    margin: Callable[[Array], Array] | None = None  # of many points at once, with the inputs as the first axis


def _one_point(margin: Callable[[Array], Array], x: Array, rng: np.random.Generator) -> float:
    return float(margin(x))


def formula(
    name: str, margin: Callable[[Array], Array], marginals: Sequence[Any], truth: float, runs: int = 0, **more: Any
) -> ReliabilityProblem:
    inputs = {f"x{j + 1}": marginal for j, marginal in enumerate(marginals)}
    budget = runs or min(RUNS_PER_INPUT * len(inputs), MOST_RUNS)
    return ReliabilityProblem(name, partial(_one_point, margin), inputs, (budget,), truth=truth, margin=margin, **more)


def _log_normal(mean: float, deviation: float) -> Any:
    ratio = 1 + (deviation / mean) ** 2
    return stats.lognorm(np.log(ratio) ** 0.5, scale=mean / ratio**0.5)


def _gumbel(mean: float, deviation: float) -> Any:
    scale = deviation * 6**0.5 / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def four_branches(x: Array) -> Array:
    across, along = x[0] - x[1], (x[0] + x[1]) / 2**0.5
    return np.minimum(3 + 0.1 * across**2 - abs(along), 7 / 2**0.5 - abs(across))


def rp35(x: Array) -> Array:
    return np.minimum(2 - x[1] + np.exp(-0.1 * x[0] ** 2) + (0.2 * x[0]) ** 4, 4.5 - x[0] * x[1])


def rp38(x: Array) -> Array:
    above = x[3] ** 2 - 4 * x[4] * x[5] * x[6] ** 2 + x[3] * (x[5] + 4 * x[4] + 2 * x[5] * x[6])
    return 15.59e4 - x[0] * x[1] ** 3 / (2 * x[2] ** 3) * above / (x[3] * x[4] * (x[3] + x[5] + 2 * x[5] * x[6]))


def rp57(x: Array) -> Array:
    return np.minimum(np.maximum(3 - x[0] ** 2 + x[1] ** 3, 2 - x[0] - 8 * x[1]), (x[0] + 3) ** 2 + (x[1] + 3) ** 2 - 4)


def rp60(x: Array) -> Array:
    parallel = np.maximum(np.minimum(x[1], x[2]), x[3]) - x[4]
    return np.minimum(x[0] - x[4], np.maximum(x[1:4].min(axis=0) - x[4] / 2, parallel))


def rp110(x: Array) -> Array:
    first, second = (
        np.where(x[0] <= 3.5, 0.85 - 0.1 * x[0], 4 - x[0]),
        np.where(x[1] <= 2, 2.3 - x[1], 0.5 - 0.1 * x[1]),
    )
    return np.minimum(first, second)


TWO, HELD_BACK = [NORMAL] * 2, {"held_back": True}
FORMULAS = [
    formula("four_branches", four_branches, TWO, 2.2228e-3),
    formula(
        "rp28", lambda x: x[0] * x[1] - 146.14, [stats.norm(78064, 11710), stats.norm(0.0104, 0.00156)], 1.4533e-7, 60
    ),
    formula("rp54", lambda x: x.sum(axis=0) - 8.951, [stats.expon()] * 20, float(stats.gamma(20).cdf(8.951)), 400),
    formula("rp63", lambda x: 0.1 * (x[1:] ** 2).sum(axis=0) - 4.5 - x[0], [NORMAL] * 100, 3.77e-4, 500),
    formula(
        "rp8",
        lambda x: np.tensordot([1, 2, 2, 1, -5, -5], x, 1),
        [*[_log_normal(120, 12)] * 4, _log_normal(50, 10), _log_normal(40, 8)],
        7.898e-4,
    ),
    formula(
        "rp14",
        lambda x: x[0] - 32 / (np.pi * x[1] ** 3) * np.hypot(x[2] * x[3] / 4, x[4]),
        [
            stats.uniform(70, 10),
            stats.norm(39, 0.1),
            _gumbel(1500, 350),
            stats.norm(400, 0.1),
            stats.norm(250000, 35000),
        ],
        7.7285e-4,
    ),
    formula("rp25", lambda x: np.maximum(x[0] ** 2 - 8 * x[1] + 16, 32 - 16 * x[0] + x[1]), TWO, 4.1486e-5),
    formula("rp31", lambda x: 2 - x[1] + 256 * x[0] ** 4, TWO, 3.2267e-3),
    formula(
        "rp53",
        lambda x: np.sin(2.5 * x[0]) + 2 - (x[0] ** 2 + 4) * (x[1] - 1) / 20,
        [stats.norm(1.5), stats.norm(2.5)],
        0.0313,
    ),
    formula("rp57", rp57, TWO, 0.02824),
    formula("rp110", rp110, TWO, 3.19e-5),
    formula("rp111", lambda x: 12.5 - abs(x[0] * x[1]), TWO, 8.035e-7),
    formula("rp35", rp35, TWO, 3.4789e-3, **HELD_BACK),
    formula(
        "rp38", rp38, [stats.norm(m, m / 10) for m in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)], 8.04e-3, **HELD_BACK
    ),
    formula(
        "rp60",
        rp60,
        [*(_log_normal(m, m / 10) for m in (2200, 2100, 2300, 2000)), _log_normal(1200, 480)],
        0.0448,
        **HELD_BACK,
    ),
    formula("rp89", lambda x: np.minimum(8 - x[0] ** 2 - x[1], 6 - x[0] / 5 - x[1]), TWO, 5.471e-3, **HELD_BACK),
]
# Its truth is by importance sampling about the design point, from 40,000 runs of the simulator.
LOSSES = ReliabilityProblem(
    "line_losses", lazily(power.LineLosses), {f"x{j + 1}": stats.norm(1, 0.08) for j in range(42)}, (200,),
    truth=1.08e-4, event="y > 43", requires="pypower", held_back=True,
)  # fmt: skip
PROBLEMS = [replace(FORMULAS[0], budgets=(30, 40, 100)), *FORMULAS[1:], LOSSES]
