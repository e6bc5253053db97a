"""Score tmsk-dist's default on every problem, budget and seed. Rows already in the output are not computed again.

It calls the planner and the fit of `tmsk run`, with the same random numbers, but with no cluster and no store.
"""

import argparse
import csv
import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.problem import CACHE, Problem
from benchmarks.accuracy.problems import HELD_BACK, PROBLEMS
from benchmarks.accuracy.rows import append_row
from tmsk_dist import Space
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.experiment.runs import Runs
from tmsk_dist.fitting.outputs import Validated, fit_output, validated
from tmsk_dist.fitting.validation import Z_95
from tmsk_dist.planning.strategies import Plan, default_placement, plan_round
from tmsk_dist.simulators.spec import run_generator

COLUMNS = ["problem", "budget", "seed", "rmse", "coverage", "warned", "reported_rmse", "kernel", "grid_runs", "seconds"]


def run_study(problem: Problem, plan: Plan, nodes: str | None = None) -> Experiment:
    experiment = Experiment.start(Space(problem.lower, problem.upper), nodes or default_placement(plan))
    experiment.runs = Runs(["y"])
    while plan_round(experiment, plan):
        point, replication = experiment.pending()
        values = [
            [
                problem.simulate(
                    experiment.x(point[k : k + 1])[0], run_generator(plan.seed, int(key), int(replication[k]))
                )
            ]
            for k, key in enumerate(experiment.keys(point))
        ]
        experiment.runs.add(point, replication=replication, value=values)
    return experiment


def final_fit(experiment: Experiment, plan: Plan) -> Validated:
    statistics = experiment.statistics()
    return validated(experiment, statistics, fit_output(experiment, statistics, plan.model, 0), plan.model)


def score(problem: Problem, budget: int, seed: int, nodes: str | None = None) -> list[object]:
    start, plan = time.process_time(), Plan(budget, seed)
    experiment = run_study(problem, plan, nodes)
    surface, validation, _ = final_fit(experiment, plan)
    x, truth = problem.test_set()
    prediction, mse = surface.predict(problem.to_unit(x))
    error = prediction - truth
    return [
        f"{np.sqrt(np.mean(error**2)):.6g}",
        f"{np.mean(error**2 <= Z_95**2 * mse):.3f}",
        int(bool(validation.warning)),
        f"{validation.rmse:.6g}",
        type(surface.kernel).__name__,
        int(experiment.planned[experiment.grid_points].sum()),
        f"{time.process_time() - start:.1f}",
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    known = PROBLEMS | HELD_BACK
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=known, metavar="NAME", default=list(PROBLEMS))
    parser.add_argument("--held-back", action="store_true", help="add the held-back problems")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--budgets", nargs="+", type=int, help="in place of each problem's own")
    parser.add_argument("--nodes", choices=["dyadic", "wide"], help="in place of the default")
    parser.add_argument("--output", type=Path, default=CACHE / "product.csv")
    options = parser.parse_args(arguments)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    if not options.output.exists():
        append_row(options.output, COLUMNS)
    with options.output.open(newline="") as file:
        finished = {(row["problem"], int(row["budget"]), int(row["seed"])) for row in csv.DictReader(file)}
    problems = [known[name] for name in [*options.problems, *(HELD_BACK if options.held_back else ())]]
    with threadpool_limits(1):
        for seed, problem in product(options.seeds, problems):
            if not problem.available:
                print(f"{problem.name} needs the package {problem.requires}; skipped")
                continue
            for budget in options.budgets or problem.budgets:
                if (problem.name, budget, seed) not in finished:
                    append_row(
                        options.output, [problem.name, budget, seed, *score(problem, budget, seed, options.nodes)]
                    )


if __name__ == "__main__":
    main()
