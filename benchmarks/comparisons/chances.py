"""The cheapest staffing of a queue under a limit on a chance: whether it truly holds, and what it costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats

import tmsk_dist as tmsk
from benchmarks.harness.files import RESULTS, whole_file
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown
from benchmarks.harness.trials import PRODUCT, Benchmark, Case, Figures, Problem
from benchmarks.problems.simulators import counter

SHIFTS = 40_000  # for a true chance, which leaves an error of 0.001 at 0.05
CHOSEN = {"clerks": range(1, 7), "speed": (0.6, 2.5), "variation": (0.3, 1.3)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Staffing(Problem):
    minutes: float
    chance: float

    def true_chance(self, clerks: int, speed: float, variation: float) -> float:
        demands = self.inputs["demand"].ppf((np.arange(SHIFTS) + 0.5) / SHIFTS)
        return float(np.mean(counter.mean_waits(clerks, speed, variation, demands, self.generator()) > self.minutes))


PROBLEMS = [
    Staffing(name, counter.staffed_shift, CHOSEN | {"demand": demand}, (600,), requires="ciw", **more)
    for name, demand, more in [
        ("even_demand", stats.uniform(0.3, 0.4), {"minutes": 10, "chance": 0.05}),
        ("skewed_demand", stats.lognorm(0.25, scale=0.6), {"minutes": 3, "chance": 0.1, "held_back": True}),
    ]
]


def least_cost(problem: Staffing) -> float:
    if not (path := RESULTS / "test_means" / f"{problem.name}_least_cost.txt").exists():
        with whole_file(path) as file:
            file.write(f"{searched_cost(problem):.4f}\n".encode())
    return float(path.read_text(encoding="utf-8"))


def searched_cost(problem: Staffing) -> float:
    def cost(variation: float, clerks: int) -> float:
        def excess(speed: float) -> float:
            return problem.true_chance(clerks, speed, variation) - problem.chance

        low, high = CHOSEN["speed"]
        if excess(high) > 0:
            return 1e3
        speed = low if excess(low) <= 0 else optimize.brentq(excess, low, high, xtol=1e-3)
        return counter.shift_cost(clerks, speed, variation)

    # On a coarse grid, as the cost is flat in the variation near its least.
    return min(cost(variation, clerks) for clerks in range(3, 7) for variation in (0.45, 0.6, 0.75, 0.9))


def default_search(case: Case) -> Figures:
    problem = case.problem
    asked = {
        "output": "cost",
        "subject_to": [f"P(wait > {problem.minutes}) <= {problem.chance}"],
        "uncertain": ["demand"],
    }
    with studied(case, tmsk.optimize, **asked) as (study, seconds):
        best = study.data["best/optimum"].to_dataset().load()
    chosen = best["x"].values[: len(CHOSEN)]
    said = {name: best[name].item() for name in ("confidence", "confirmed_confidence", "limit_lower", "limit_upper")}
    excess = counter.shift_cost(*chosen) / least_cost(problem) - 1
    return {"chance": problem.true_chance(*chosen), "excess_cost": excess, **said, "seconds": round(seconds, 2)}


def tables(rows: pd.DataFrame, problems: Sequence[Staffing]) -> dict[str, str]:
    lines = []
    for problem in (problem for problem in problems if problem.name in set(rows.problem)):
        own = rows[rows.problem == problem.name]
        line = [
            problem.name + " (held back)" * problem.held_back,
            f"{problem.chance:.0%}",
            f"{own.chance.median():.1%}",
        ]
        line += [f"{(own.chance <= problem.chance).sum()} of {len(own)}", f"{own.confidence.median():.0%}"]
        lines.append([*line, f"{own.excess_cost.median():.1%}", f"{own.excess_cost.max():.1%}"])
    head = ["Problem", "Limit", "True chance", "Truly met", "Stated confidence", "Cost above the best", "At worst"]
    return {"Chances": markdown(head, lines)}


BENCHMARK = Benchmark(PROBLEMS, {PRODUCT: product(default_search)}, tables, seeds=(10,))
